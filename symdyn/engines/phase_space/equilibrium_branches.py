"""Equilibria followed across the values of a parameter.

Where the leading root is clear of the border of stability its side decides, as it does in
`equilibria()`. Every other point gets its verdict from `equilibria()` itself.
"""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.derive.stability.spectrum.roots import delayed_roots, lagged_map_roots
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.vector_field import RestPoint, VectorField

_NEAR = 0.12  # of the window: the furthest that a branch moves from one value to the next
_CLOSE = 1e-5  # of the window: points nearer than this are one


class BranchPoint(NamedTuple):
    column: int
    state: Array
    stability: str
    frequency: float  # of the leading mode


def points_of(sweep: VectorField, seeds: Array, scale: Array) -> list[list[BranchPoint]]:
    """The equilibria that Newton's method reaches from `seeds`, by (value, seed, state)."""
    system = sweep.system
    states = _newton(sweep, seeds, scale)
    slopes = sweep.linearised(list(np.moveaxis(states, -1, 0)))[1]
    slopes[_is_degenerate(sweep, states, scale)] = np.nan
    lags = [*(0 * system.time for _ in system.states), *map(system.delay_of, system.lags)]
    delays = sweep.evaluate(lags, list(np.moveaxis(states, -1, 0)))
    columns = []
    for column, found in enumerate(states):
        points, left = [], np.flatnonzero(np.isfinite(found).all(axis=1))
        while len(left):
            first = left[0]
            verdict = _by_leading_root(sweep, slopes[column, first], delays[column, first])
            points.append(BranchPoint(column, found[first], *verdict))
            left = left[np.abs((found[left] - found[first]) / scale).max(axis=1) > _CLOSE]
        columns.append(points)
    return columns


def _steady(sweep: VectorField, states: Array, scale: Array) -> tuple[Array, Array]:
    """What is 0 at an equilibrium, and its slopes by the states in their `scale`."""
    identity, is_map = np.eye(len(scale)), sweep.system.is_discrete
    rates, slopes = sweep.linearised(list(np.moveaxis(states, -1, 0)))
    return rates - is_map * states, (slopes @ identity[sweep.reads] - is_map * identity) * scale


def _is_degenerate(sweep: VectorField, states: Array, scale: Array) -> NDArray[np.bool_]:
    """Whether the slopes change within Newton's error, as at a double root or on a switch."""
    nudge = 1e-7 * scale / np.sqrt(1 + np.arange(len(scale)))
    with np.errstate(all="ignore"):
        here, *beside = (
            np.linalg.det(_steady(sweep, states + side * nudge, scale)[1]) for side in (0, -1, 1)
        )
        return np.asarray((np.abs(beside - here) > np.abs(here) / 2).any(axis=0))


def _newton(sweep: VectorField, states: Array, scale: Array) -> Array:
    """NaN where it does not settle."""
    with np.errstate(all="ignore"):
        for _ in range(50):
            miss, matrix = _steady(sweep, states, scale)
            regular = np.abs(np.linalg.det(matrix)) > 0
            matrix[~regular] = np.eye(len(scale))
            step = np.linalg.solve(matrix, miss[..., None])[..., 0]
            size = np.where(regular, np.abs(step).max(axis=-1), np.nan)
            states = states - scale * step / np.maximum(size, 1)[..., None]
            if not (size > 1e-9).any():
                break
    # Beside a pole the steps are small too, but the rate is not.
    usual = np.nanmedian(np.abs(matrix).max(axis=-1), axis=1, keepdims=True)
    settled = (size < 1e-7) & (np.abs(miss) <= 1e-4 * usual).all(axis=-1)
    return np.where(settled[..., None], states, np.nan)


def _by_leading_root(sweep: VectorField, slopes: Array, delays: Array) -> tuple[str, float]:
    if not np.isfinite(slopes).all():
        return "undecided", 0.0
    merge = np.eye(len(slopes))[sweep.reads]
    terms = [(delay, slopes * (delays == delay) @ merge) for delay in np.unique(delays).tolist()]
    if sweep.system.is_discrete:
        growth, frequency, size = np.abs(lagged_map_roots(terms)).max() - 1, 0.0, 1.0
    else:
        roots = delayed_roots(terms, 120)[0] if delays.any() else np.linalg.eigvals(terms[0][1])
        if not len(roots):
            return "undecided", 0.0
        leading = roots[np.argmax(roots.real)]
        growth, frequency = leading.real, abs(leading.imag)
        size = max(abs(leading), 1e-6 * np.abs(roots).max())
    if abs(growth) <= 1e-6 * size:  # rounding moves a double root by its square root
        return "undecided", frequency
    return "stable" if growth < 0 else "unstable", frequency


def judged(
    chain: list[BranchPoint], rests_at: Callable[[int], list[RestPoint]], scale: Array
) -> list[BranchPoint]:
    """The branch with the verdicts of `equilibria()` where the roots gave none.

    It is asked at the ends of each such run, which is halved for as long as the two differ.
    """

    def verdict(point: BranchPoint) -> str:
        gaps = [(_gap(x.point, point.state, scale), x.stability) for x in rests_at(point.column)]
        gap, stability = min(gaps, default=(np.inf, ""))
        return stability if gap < 100 * _CLOSE and stability != "conditional" else "undecided"

    def filled(run: list[BranchPoint]) -> list[BranchPoint]:
        if (first := verdict(run[0])) == verdict(run[-1]):
            return [point._replace(stability=first) for point in run]
        return filled(run[: len(run) // 2]) + filled(run[len(run) // 2 :])

    runs = groupby(chain, lambda point: point.stability == "undecided")
    return [point for is_open, run in runs for point in (filled(list(run)) if is_open else run)]


def chains(columns: list[list[BranchPoint]], scale: Array) -> list[list[BranchPoint]]:
    """The points joined into branches, each going on to where its slope points."""
    finished: list[list[BranchPoint]] = []
    running: list[list[BranchPoint]] = []
    for points in columns:
        pairs = sorted(
            (_gap(_ahead(chain), point.state, scale), i, j)
            for i, chain in enumerate(running)
            for j, point in enumerate(points)
        )
        owner: dict[int, int] = {}
        for gap, i, j in pairs:
            if gap < _NEAR and j not in owner and i not in owner.values():
                owner[j] = i
        finished += [chain for i, chain in enumerate(running) if i not in owner.values()]
        running = [running[owner[j]] if j in owner else [] for j in range(len(points))]
        for chain, point in zip(running, points, strict=True):
            chain.append(point)
    return _with_folds(finished + running, scale, len(columns) - 1)


def _ahead(chain: list[BranchPoint]) -> Array:
    return chain[-1].state if len(chain) < 2 else 2 * chain[-1].state - chain[-2].state


def _gap(one: Array, other: Array, scale: Array) -> float:
    return float(np.abs((one - other) / scale).max())


def _with_folds(found: list[list[BranchPoint]], scale: Array, last: int) -> list[list[BranchPoint]]:
    """Two branches that end side by side have met between two values: close the gap."""
    for end in (0, -1):
        tips = [(chain, chain[end]) for chain in found if 0 < chain[end].column < last]
        for chain, tip in tips:
            twins = [x.state for _, x in tips if x is not tip and x.column == tip.column]
            twins = [state for state in twins if _gap(state, tip.state, scale) < _NEAR]
            if twins:
                meeting = tip._replace(state=np.mean([tip.state, *twins], axis=0))
                chain.insert(len(chain) if end else 0, meeting)
    return found


def stretches(chain: list[BranchPoint]) -> Iterator[tuple[str, list[BranchPoint]]]:
    """The parts of a branch with one stability each; neighbours share a point."""
    first = 0
    for place, point in enumerate(chain):
        if point.stability != chain[first].stability or place == len(chain) - 1:
            if place - first > 1:
                yield chain[first].stability, chain[first : place + 1]
            first = place
