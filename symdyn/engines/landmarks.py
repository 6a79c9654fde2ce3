"""Peaks, fastest growth and first crossings at one vector of parameters, by simulation.

Time is searched in ever longer windows, until the event is found or the system has settled. If the
search has to stop before either, a warning says how far it went.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.errors import warn
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.engines.contract import Array, Cause, Engine
from symdyn.engines.survey import Survey, Track

_NOISE = 1e-8  # the relative change that is taken to be real
_ZOOM = 65  # points in each refinement


class Event(NamedTuple):
    """When something happens, and the quantity then. If it does not: infinity, NaN and a reason."""

    time: float
    value: float
    reason: str = ""


def peak(
    system: System,
    quantity: sp.Expr,
    parameters: Array,
    horizon: float | None = None,
    engine: Engine | None = None,
) -> Event:
    """The first maximum after time 0."""
    track = Track(system, quantity, parameters, engine)

    def look(times: Array, values: Array) -> Event | None:
        bracket = _first_maximum(values, _NOISE * abs(values))
        return bracket and _summit(track, track.values, *times[list(bracket)])

    return _search(Survey(track, horizon), look, f"{text(quantity)} has no peak")


def fastest_growth(
    system: System,
    quantity: sp.Expr,
    parameters: Array,
    horizon: float | None = None,
    engine: Engine | None = None,
) -> Event:
    """The first maximum after time 0 of the rate of growth, at which that rate is positive."""
    track = Track(system, quantity, parameters, engine)

    def look(times: Array, values: Array) -> Event | None:
        exact = track.exact_rates(times)
        if exact is not None and np.isfinite(exact[:, 1:]).all():
            return _top_of_rate(track, times, exact)
        steps = np.diff(times)
        rates = np.maximum(np.diff(values) / steps, 0)
        bracket = _first_maximum(rates, _NOISE * (abs(values[1:]) / steps / 10 + rates))
        return bracket and _summit(track, track.rates, times[bracket[0]], times[bracket[1] + 1])

    return _search(Survey(track, horizon), look, f"The growth of {text(quantity)} has no peak")


def crossing(
    system: System,
    quantity: sp.Expr,
    level: float,
    parameters: Array,
    horizon: float | None = None,
    engine: Engine | None = None,
) -> Event:
    """The first time from 0 on at which the quantity is at the level or past it."""
    track = Track(system, quantity, parameters, engine)
    survey = Survey(track, horizon)

    def look(times: Array, values: Array) -> Event | None:
        if values[0] == level:
            return Event(float(times[0]), level)
        side = np.sign(values[0] - level)
        gaps = side * (values - level)
        # Rounding can carry a quantity onto a level that it only approaches.
        exactly = level == 0 and quantity in system.states
        noise = _NOISE * (abs(level) or gaps.max() * (1e-190 if exactly else 1))
        bracket = _first_dip(track, times, gaps, lambda at: side * (track.values(at) - level))
        if bracket is None:
            return _dying(survey, level, noise)
        time = _root(track, lambda at: side * (track.values(at) - level), *bracket)
        before, then = track.values(np.array([track.earlier(time, 1e-4 if exactly else 0.1), time]))
        if min(gaps.min(), side * (then - level)) < -noise or abs(before - level) > 10 * noise:
            return Event(time, float(then))
        return None

    return _search(survey, look, f"{text(quantity)} does not reach {level:g}")


def extinction(
    system: System,
    quantity: sp.Expr,
    parameters: Array,
    horizon: float | None = None,
    engine: Engine | None = None,
) -> Event:
    """The first time at which the quantity is 0; a decay that only tends to 0 does not count."""
    return crossing(system, quantity, 0.0, parameters, horizon, engine)


def _search(survey: Survey, look: Callable[[Array, Array], Event | None], absent: str) -> Event:
    for times, values in survey:
        with np.errstate(all="ignore"):
            event = look(times, values) if len(times) > 1 else None
        if event is not None:
            return event
    system, failure = survey.track.system, survey.failure
    if survey.settled:
        return Event(math.inf, math.nan, f"{absent}: the system settles first.")
    if failure is None or failure.cause == Cause.BUDGET:
        reason = f"{absent} up to {system.time} = {survey.end:.6g}, where the search stopped."
        warn(f"{reason} The system has not settled by then, so it may yet happen later.")
    elif failure.cause == Cause.BLOW_UP or _dying(survey, 0.0, 0.0):
        what = "grows without bound" if failure.cause == Cause.BLOW_UP else "dies out"
        name = system.state_names[failure.state] if failure.cause == Cause.BLOW_UP else "it"
        reason = f"{absent} before {name} {what}, near {system.time} = {failure.time:.6g}."
    else:
        raise failure.error(system)
    return Event(math.inf, math.nan, reason)


def _first_maximum(values: Array, noise: Array) -> tuple[int, int] | None:
    """The indices on either side of the first real rise that is followed by a real fall."""
    risen = values - noise > np.minimum.accumulate(values + noise)
    if not risen.any():
        return None
    start = int(np.argmax(risen))
    later, blur = values[start:], noise[start:]
    fallen = later + blur < np.maximum.accumulate(later - blur)
    if not fallen.any():
        return None
    top = start + int(np.argmax(later[: np.argmax(fallen)]))
    return max(top - 2, 0), min(top + 2, len(values) - 1)


def _summit(track: Track, height: Callable[[Array], Array], low: float, high: float) -> Event:
    """Zooms in until the top is a parabola or a corner."""
    for _ in range(8):
        grid = track.grid(low, high, _ZOOM)
        heights = np.nan_to_num(height(grid), nan=-np.inf)
        top = int(np.argmax(heights))
        time, near = grid[top], heights[max(top - 1, 0) : top + 2]
        if len(grid) < _ZOOM:
            break
        if len(near) == 3 and 0 < 2 * near[1] - near[0] - near[2] < 1e-7 * abs(near[1]):
            time += (
                (grid[1] - grid[0]) * (near[2] - near[0]) / (4 * near[1] - 2 * (near[0] + near[2]))
            )
            break
        low, high = grid[max(top - 3, 0)], grid[min(top + 3, len(grid) - 1)]
    return Event(float(time), float(track.values(np.array([time]))[0]))


def _top_of_rate(track: Track, times: Array, exact: Array) -> Event | None:
    """Where the equations give the rate and its slope, no digits are lost to differences."""
    rates, _, sizes = exact[:, 1:]  # at time 0 they may be infinite
    bracket = _first_maximum(np.maximum(rates, 0), _NOISE * (abs(rates) + sizes))
    if bracket is None:
        return None

    def slope(at: Array) -> Array:
        found = track.exact_rates(at)
        assert found is not None
        return found[1]

    low, high = times[1:][list(bracket)]
    time = _root(track, slope, low, high)
    return Event(time, float(track.values(np.array([time]))[0]))


def _first_dip(
    track: Track, times: Array, gaps: Array, gap: Callable[[Array], Array]
) -> tuple[float, float] | None:
    """Two times that bracket the first zero, even one that is passed and left between samples."""
    reached = int(np.argmax(gaps <= 0)) if (gaps <= 0).any() else len(gaps)
    left, middle, right = gaps[: reached - 2], gaps[1 : reached - 1], gaps[2:reached]
    if reached > 2 and track.system.kind != "map":
        grazing = (middle < left) & (middle <= right) & (3 * middle < left + right)
        for index in np.nonzero(grazing)[0][:20]:
            lowest = _summit(track, lambda at: -gap(at), times[index], times[index + 2]).time
            if gap(np.array([lowest]))[0] < 0:
                return times[index], lowest
    return (times[reached - 1], times[reached]) if reached < len(gaps) else None


def _root(track: Track, gap: Callable[[Array], Array], low: float, high: float) -> float:
    while high - low > 1e-11 * high:
        grid = track.grid(low, high, 4 * _ZOOM)
        past = ~(gap(grid)[1:] > 0)
        first = 1 + int(np.argmax(past)) if past.any() else len(grid) - 1
        if (grid[first - 1], grid[first]) == (low, high):
            break
        low, high = grid[first - 1], grid[first]
    return float(high)


def _dying(survey: Survey, level: float, noise: float) -> Event | None:
    """The level, if it is passed or approached as a power just before the solution ends."""
    failure, track = survey.failure, survey.track
    if failure is None or failure.cause == Cause.BUDGET or track.system.kind == "map":
        return None
    times = failure.time * (1 - np.array([1e-5, 1e-6, 1e-7]))
    a, b, c = abs(track.values(times) - level)
    if not a > b > c or a - b <= b - c:
        return None
    limit = c - (b - c) ** 2 / (a - 2 * b + c)  # Aitken's extrapolation
    return Event(failure.time, level) if abs(limit) < 0.1 * a and a > noise else None
