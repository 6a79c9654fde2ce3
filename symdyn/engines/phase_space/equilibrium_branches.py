"""Equilibria followed across the values of a parameter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symdyn.derive.stability.spectrum import delayed_roots, lagged_map_roots
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.vector_field import Flow

_NEAR = 0.12  # of the window: the furthest that a branch moves from one value to the next


class Point(NamedTuple):
    column: int
    state: Array
    stability: str
    frequency: float  # of the leading mode


def points_of(sweep: Flow, seeds: Array, scale: Array) -> list[list[Point]]:
    """The equilibria that Newton's method reaches from `seeds`, by (value, seed, state)."""
    system = sweep.system
    states = _newton(sweep, seeds, scale)
    slopes = sweep.linearised(list(np.moveaxis(states, -1, 0)))[1]
    lags = [*(0 * system.time for _ in system.states), *map(system.delay_of, system.lags)]
    delays = sweep.evaluate(lags, list(np.moveaxis(states, -1, 0)))
    columns = []
    for column, found in enumerate(states):
        points, left = [], np.flatnonzero(np.isfinite(found).all(axis=1))
        while len(left):
            first = left[0]
            verdict = _judge(sweep, slopes[column, first], delays[column, first])
            points.append(Point(column, found[first], *verdict))
            left = left[np.abs((found[left] - found[first]) / scale).max(axis=1) > 1e-5]
        columns.append(points)
    return columns


def _newton(sweep: Flow, states: Array, scale: Array) -> Array:
    """NaN where it does not settle."""
    count, is_map = len(scale), sweep.system.is_discrete
    merge = np.eye(count)[sweep.reads]
    with np.errstate(all="ignore"):
        for _ in range(50):
            rates, slopes = sweep.linearised(list(np.moveaxis(states, -1, 0)))
            miss, matrix = (
                rates - is_map * states,
                (slopes @ merge - is_map * np.eye(count)) * scale,
            )
            regular = np.abs(np.linalg.det(matrix)) > 0
            matrix[~regular] = np.eye(count)
            step = np.linalg.solve(matrix, miss[..., None])[..., 0]
            size = np.where(regular, np.abs(step).max(axis=-1), np.nan)
            states = states - scale * step / np.maximum(size, 1)[..., None]
            if not (size > 1e-9).any():
                break
    # Beside a pole the steps are small too, but the rate is not.
    usual = np.nanmedian(np.abs(matrix).max(axis=-1), axis=1, keepdims=True)
    settled = (size < 1e-7) & (np.abs(miss) <= 1e-4 * usual).all(axis=-1)
    return np.where(settled[..., None], states, np.nan)


def _judge(sweep: Flow, slopes: Array, delays: Array) -> tuple[str, float]:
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
        growth, frequency, size = leading.real, abs(leading.imag), abs(leading)
    if abs(growth) <= 1e-9 * size:
        return "neutral", frequency
    return "stable" if growth < 0 else "unstable", frequency


def chains(columns: list[list[Point]], scale: Array) -> list[list[Point]]:
    """The points joined into branches, each going on to where its slope points."""
    finished: list[list[Point]] = []
    running: list[list[Point]] = []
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


def _ahead(chain: list[Point]) -> Array:
    return chain[-1].state if len(chain) < 2 else 2 * chain[-1].state - chain[-2].state


def _gap(one: Array, other: Array, scale: Array) -> float:
    return float(np.abs((one - other) / scale).max())


def _with_folds(found: list[list[Point]], scale: Array, last: int) -> list[list[Point]]:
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


def stretches(chain: list[Point]) -> Iterator[tuple[str, list[Point]]]:
    """The parts of a branch with one stability each; neighbours share a point."""
    first = 0
    for place, point in enumerate(chain):
        if point.stability != chain[first].stability or place == len(chain) - 1:
            if place - first > 1:
                yield chain[first].stability, chain[first : place + 1]
            first = place
