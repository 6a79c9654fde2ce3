"""Where more samples are needed, so that no signal does anything unseen between two of them.

Every test compares a signal with its own nearby variation and its own error, never with its size.
"""

import numpy as np
from numpy.typing import NDArray

from symdyn.engines.contract import Array
from symdyn.engines.landmarks.signals import Signals

Mask = NDArray[np.bool_]
INSTANT = 1e-13  # a break is sampled this share of its time before and after
_ROUGH = 0.07  # a cell's bend over the variation in seven cells: ten samples to a cycle
# Uneven, so that no cycle can keep step with the samples.
_SPLITS = np.array([0.15, 0.34, 0.5, 0.69, 0.84])
_AROUND = np.array([-1e-2, -1e-5, 1e-5, 1e-2])


def uneven(low: float, high: float, count: int) -> Array:
    """Times after `low`, up to `high`, in a roughly constant ratio."""
    places = np.arange(1, count) + 0.6 * (np.arange(1, count) ** 2 * 0.6180339887 % 1 - 0.5)
    return np.append(low * (high / low) ** (places / count), high)


def on_both_sides(times: Array) -> Array:
    return np.concatenate([times * (1 - INSTANT), times * (1 + INSTANT)])


def is_instant(low: Array, high: Array) -> Mask:
    """Whether a cell is too short to divide. The one that starts at time 0 is."""
    return (high - low <= 4 * INSTANT * high) | (low == 0)  # type: ignore[no-any-return]


def wanted_times(
    signals: Signals, sought: int, times: Array, values: Array, errors: Array
) -> Array:
    """New times at which to sample. `sought` is the signal whose zeros are looked for."""
    widths, breaks = np.diff(times), is_instant(times[:-1], times[1:])
    switches, split, blurred = _switches(signals, times, values, errors, breaks)
    breaks = breaks | blurred
    steps = np.diff(values)
    slopes, doubts = steps / widths, (errors[:, 1:] + errors[:, :-1]) / widths
    bends = (abs(np.diff(slopes)) - doubts[:, 1:] - doubts[:, :-1]) / (widths[1:] + widths[:-1])
    joined = ~(breaks[1:] | breaks[:-1] | split[1:] | split[:-1])
    bends = np.where(joined & np.isfinite(bends) & ~_tails(values, breaks), bends, 0.0)
    sags = either_side(bends) * widths**2
    sags[~(sags > errors[:, 1:] + errors[:, :-1])] = 0.0
    moves = abs(steps)
    moves[~np.isfinite(moves) | breaks] = 0.0
    rough = (sags > _ROUGH * _nearby(moves, 3)).sum(axis=0)

    # A signal that turns within a cell may touch 0 there, however smooth it is.
    nearest = np.minimum(abs(values[:, 1:]), abs(values[:, :-1]))
    grazing = (2 * sags > moves) & (2 * sags > nearest)
    grazing[signals.exponents] &= sags[signals.exponents] > 0.1
    inner = slice(signals.signs.start, signals.bases.stop)
    exponents = values[signals.exponents]
    leaping = (exponents[:, 1:] * exponents[:, :-1] <= 0) & (moves[signals.exponents] > 4)
    unsure = grazing[sought] | grazing[inner].any(axis=0) | leaping.any(axis=0)
    alone = either_side(joined) == 0  # between two breaks, with no neighbour to be checked against
    cells = ((_nearby(rough, 1) > 0) | unsure | alone | split) & ~breaks
    inside = times[:-1][cells, None] + widths[cells, None] * _SPLITS
    return np.append(inside, switches)


def _tails(values: Array, breaks: Mask) -> Mask:
    """Inner samples far down a steep slope to 0, which could be followed for 300 decades."""
    sizes, starts = np.nan_to_num(abs(values), posinf=0.0), np.append(0, np.flatnonzero(breaks) + 1)
    tops = np.maximum.reduceat(sizes, starts, axis=1)[:, np.cumsum(breaks)[:-1]]
    left, middle, right = sizes[:, :-2], sizes[:, 1:-1], sizes[:, 2:]
    low, high = np.minimum(left, right), np.maximum(left, right)
    return (1.5 * low < high) & (low <= middle) & (middle <= high) & (middle < 1e-4 * tops)  # type: ignore[no-any-return]


def _switches(
    signals: Signals, times: Array, values: Array, errors: Array, breaks: Mask
) -> tuple[Array, Mask, Mask]:
    """Times close to each switch; the cells that hold one; those where errors hide its place."""
    rows = slice(signals.signs.start, signals.floors.stop)
    margins, doubts, count = values[rows], errors[rows], signals.signs.stop - signals.signs.start
    pieces = np.vstack([margins[:count] > 0, np.floor(margins[count:])])
    row, cell = np.nonzero((np.diff(pieces) != 0) & np.isfinite(np.diff(margins)) & ~breaks)
    split, blurred = np.zeros((2, len(breaks)), dtype=bool)
    if not len(cell):
        return np.empty(0), split, blurred
    before, after = margins[row, cell], margins[row, cell + 1]
    edge = np.where(row < count, 0.0, np.floor(before) + (after > before))
    clear = abs(after - before) > doubts[row, cell] + doubts[row, cell + 1]
    split[cell[clear]], blurred[cell] = True, True
    low, width = times[cell][clear], np.diff(times)[cell][clear]
    guess = low + width * ((edge - before) / (after - before))[clear]
    around = guess[:, None] + width[:, None] * _AROUND
    return np.append(on_both_sides(guess), around), split, blurred & ~split


def either_side(between: NDArray[np.generic]) -> Array:
    """One entry more, each the greater of its two neighbours: from samples to cells, or back."""
    found = np.zeros((*between.shape[:-1], between.shape[-1] + 1), dtype=between.dtype)
    found[..., 1:] = between
    found[..., :-1] = np.maximum(found[..., :-1], between)
    return found  # type: ignore[return-value]


def _nearby(cells: NDArray[np.generic], reach: int) -> Array:
    """The sum over each cell and its neighbours."""
    total = cells.astype(float)
    for shift in range(1, reach + 1):
        total[..., shift:] += cells[..., :-shift]
        total[..., :-shift] += cells[..., shift:]
    return total
