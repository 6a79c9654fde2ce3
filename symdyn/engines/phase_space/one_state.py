"""One equation: its rate over a range of the state, and its solutions or its orbit."""

from typing import Any

import numpy as np

from symdyn.core.errors import ModelError
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.spans import Span, checked_span, padded, window
from symdyn.engines.phase_space.vector_field import VectorField

_MAX_STEPS = 10_000
_POINTS = 801


def state_span(field: VectorField, limits: Any, starts: Array | None) -> Span:
    if limits is not None:
        return checked_span(limits, "limits")
    levels = sorted((rest.point[0] for rest in field.rests), key=abs)[:7] or _bottleneck(field)
    return padded(window([*levels, *(() if starts is None else starts.flat)]))


def _bottleneck(field: VectorField) -> list[float]:
    """Without equilibria, the scale shows in where the flow is slowest."""
    sizes = np.geomspace(1e-15, 1e15, 601)
    speeds = np.abs(field.rates([sizes])[:, 0])
    place = int(np.nan_to_num(speeds, nan=np.inf).argmin())
    return [1.6 * sizes[place]] if speeds[place] < 0.999 * min(speeds[0], speeds[-1]) else []


def rests_within(field: VectorField, span: Span) -> list[tuple[float, str]]:
    return [(x.point[0], x.stability) for x in field.rests if span[0] <= x.point[0] <= span[1]]


def _crossing_time(field: VectorField, span: Span) -> Span:
    """Long enough to cross the window at a usual speed."""
    speeds = np.abs(field.rates([np.linspace(*span, 101)]))
    speeds = speeds[np.isfinite(speeds) & (speeds > 0)]
    return 0.0, 1.3 * (span[1] - span[0]) / float(np.median(speeds)) if len(speeds) else 10.0


def solution_curves(
    field: VectorField, times: Any, limits: Any, starts: Any
) -> tuple[Span, Span, Array, Array]:
    """The spans of time and of the state, then times and the solutions at them."""
    given = field.given_starts(starts)
    span = state_span(field, limits, given)
    origin = field.system.origin
    during = _crossing_time(field, span) if times is None else checked_span(times, "times", origin)
    if during[0] < 0:
        raise ModelError(f"Solutions start at {origin:.12g}, so times cannot begin before it.")
    clock = np.linspace(*during, 500)
    if starts is None or given is None:
        spread = span[0] + (span[1] - span[0]) * np.array([[0.08], [0.3], [0.52], [0.74], [0.96]])
        given = spread if given is None else np.vstack([given, spread])
    solutions = field.solutions(given, clock)[..., 0]
    if limits is None and not field.is_autonomous:  # nothing else says where the solutions go
        span = padded(
            window([*span, *np.nanmedian(solutions[:, :: len(clock) // 10], axis=0)], 0.1)
        )
    return during, span, clock, solutions


def rate_curve(field: VectorField, span: Span) -> tuple[Array, Array]:
    """NaN beside a pole, which would set the scale and be drawn as a crossing of the axis."""
    x = np.linspace(*span, _POINTS)
    rate = field.rates([x])[:, 0]
    sizes = np.abs(rate[np.isfinite(rate)])
    if not len(sizes):
        raise ModelError("The equation has no real value in this range. Choose other limits.")
    usual = np.quantile(sizes, 0.95)
    return x, np.where(np.abs(rate) > 4 * usual, np.nan, rate) if usual else rate


def directions(field: VectorField, span: Span) -> list[tuple[float, float]]:
    """The middle of each stretch over which the state moves one way, with the rate there."""
    x = np.linspace(*span, _POINTS)
    turns = x[1:][np.abs(np.diff(np.sign(field.rates([x])[:, 0]))) == 2]
    edges = np.unique([*span, *(level for level, _ in rests_within(field, span)), *turns])
    middles = ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > 0.03 * (span[1] - span[0])]
    pairs = zip(middles, field.rates([middles])[:, 0], strict=True)
    return [(middle, speed) for middle, speed in pairs if abs(speed) > 0]


def cobweb_orbit(field: VectorField, start: Any, steps: int, limits: Any) -> tuple[Array, Span]:
    if not (isinstance(steps, int | np.integer) and 0 < steps <= _MAX_STEPS):
        raise ModelError(f"steps is a whole number from 1 to {_MAX_STEPS:,}, not {steps!r}.")
    first = field.given_starts(start)
    if first is None:
        first = np.array([[0.1 * state_span(field, limits, None)[1]]])
    orbit = field.solutions(first[:1], np.arange(steps + 1.0))[0, :, 0]
    orbit = orbit[np.isfinite(orbit)]
    runs_away = len(orbit) <= steps or abs(orbit[-1]) > 2 * np.abs(orbit[: steps // 2 + 1]).max()
    return orbit, state_span(field, limits, orbit[:6] if runs_away else orbit)
