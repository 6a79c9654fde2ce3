"""Where oscillations set in along a parameter that no sweep of frequencies can handle."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import combinations, pairwise

import numpy as np

from symdyn.derive.stability.spectrum.characteristic_matrix import Arrays
from symdyn.derive.stability.spectrum.delay_switches import Crossing
from symdyn.derive.stability.spectrum.roots import delayed_roots

DECADES = 16
_STEPS = 12  # in a decade over which the system changes
_SIZE = 120  # of the collocation

LinearAt = Callable[[float], list[Arrays]]  # the linear part of each equilibrium


class _Lost(Exception):
    """The equilibrium, or its leading root, is not to be found at this value."""


def scanned_crossings(
    linear_at: LinearAt, side: int, is_delay: bool
) -> Iterator[tuple[int, Crossing]]:
    """Where an equilibrium, told by its place in the list, starts or stops oscillating."""
    from scipy.optimize import brentq, minimize_scalar

    @cache
    def leading(value: float, index: int) -> complex:
        systems = linear_at(value)
        roots = delayed_roots(systems[index], _SIZE)[0] if index < len(systems) else np.zeros(0)
        if not roots.any():
            raise _Lost
        return complex(roots[roots != 0][0])

    def growth(value: float, index: int) -> float:
        return leading(value, index).real

    def shared(values: Sequence[float]) -> range:
        """The places in the list of equilibria, if it is equally long at all these values."""
        counts = {len(linear_at(value)) for value in values}
        return range(counts.pop() if len(counts) == 1 else 0)

    def peak(low: float, high: float, index: int) -> float:
        found = minimize_scalar(
            lambda share: -growth(low + share * (high - low), index), bounds=(0, 1)
        )
        return float(low + found.x * (high - low))

    grid = list(_grid(linear_at, side))
    for three in list(zip(grid, grid[1:], grid[2:], strict=False)):
        for index in shared(three):  # a brief spell of instability may lie between points
            with suppress(_Lost):
                before, middle, after = (growth(value, index) for value in three)
                if max(before, after) < middle < 0 and min(before, after) < 1.5 * middle:
                    grid.append(peak(three[0], three[2], index))
    grid.sort(key=abs)
    for index in shared([0.0, grid[0]]) if is_delay else ():
        with suppress(_Lost):  # a centre may be unsettled by the least delay
            growths = (growth(value, index) for value in grid)
            if growth(0.0, index) == 0 and next(filter(None, growths), 0) > 0:
                yield index, (0.0, abs(leading(0.0, index)))
    for low, high in pairwise(grid):
        for index in shared([low, high]):
            with suppress(_Lost):
                if np.sign(growth(low, index)) * np.sign(growth(high, index)) < 0:
                    value = brentq(growth, low, high, (index,), xtol=1e-13 * abs(low), disp=False)
                    root = leading(value, index)
                    if abs(root.real) < 1e-6 * abs(root.imag):
                        yield index, (value, abs(root.imag))


def _grid(linear_at: LinearAt, side: int) -> Iterator[float]:
    """Fine wherever the parameter matters, whatever its unit, and coarse elsewhere."""
    # Off the round numbers, which tend to be bifurcations themselves.
    decades = side * 1.01 * np.logspace(-DECADES, DECADES, 2 * DECADES + 1)
    shapes = [[x for terms in linear_at(value) for x in _shape(terms)] for value in decades]
    for (low, high), (old, new) in zip(pairwise(decades), pairwise(shapes), strict=True):
        alike = len(old) == len(new) and np.allclose(old, new, rtol=0, atol=0.02)
        yield from np.geomspace(low, high, 1 if alike else _STEPS, endpoint=False)
    yield decades[-1]


def _shape(terms: Arrays) -> Iterator[float]:
    """Numbers without a unit: the damping of the modes, and their rates against the delays."""
    delays = [delay for delay, _ in terms if delay]
    ratios = [one / other for one, other in combinations(delays, 2)]
    matrices = [matrix for _, matrix in terms]
    for matrix in (matrices[0], sum(matrices), sum(map(np.abs, matrices))):
        rates = np.linalg.eigvals(matrix)
        rates[np.abs(rates) < 1e-14 * np.abs(rates).max()] = 0
        yield from np.sort(np.abs(np.angle(rates)))
        ratios += list(np.outer(delays, np.sort(np.abs(rates))).flat)
    yield from np.log(np.clip(ratios, 1e-2, 1e3))
