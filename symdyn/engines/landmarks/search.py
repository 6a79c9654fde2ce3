"""Peaks, fastest growth and first crossings at one vector of parameters, by simulation.

Time is searched in ever longer windows, until the event is found or the system has settled. If the
search has to stop before either, a warning says how far it went.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import brentq, minimize_scalar

from symdyn.core.errors import warn
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.engines.contract import Array, Cause, Engine, name_shown
from symdyn.engines.landmarks.finer_samples import INSTANT, either_side, is_instant
from symdyn.engines.landmarks.growing_span import GrowingSpan
from symdyn.engines.landmarks.sampler import FINEST, USUAL, Sampler, Samples
from symdyn.engines.landmarks.signals import VALUE

_WELL_SEEN = 1e5  # a quantity that varies by fewer errors than this is solved again, more finely


class Occurrence(NamedTuple):
    """When something happens, and the quantity then. If it does not: infinity, NaN and a reason."""

    time: float
    value: float
    reason: str = ""
    is_plain: bool = False  # a coarse grid would find it, at nearby parameters too


Look = Callable[[Sampler, Samples], Occurrence | None]


def peak(
    system: System,
    quantity: sp.Expr,
    parameters: Array,
    horizon: float | None = None,
    engine: Engine | None = None,
    quietly: bool = False,
) -> Occurrence:
    """The first maximum after time 0."""
    sampler = partial(Sampler, system, quantity, parameters, engine, 1, 0.0)
    return _search(
        sampler, horizon, _first_maximum, f"{_named(system, quantity)} has no peak", quietly
    )


def fastest_growth(
    system: System, quantity: sp.Expr, parameters: Array, horizon: float | None = None
) -> Occurrence:
    """The first maximum after time 0 of the rate of growth, at which that rate is positive."""
    sampler = partial(Sampler, system, quantity, parameters, None, 2, 0.0)
    return _search(
        sampler, horizon, _first_maximum, f"The growth of {_named(system, quantity)} has no peak"
    )


def crossing(
    system: System,
    quantity: sp.Expr,
    level: float,
    parameters: Array,
    horizon: float | None = None,
    engine: Engine | None = None,
    quietly: bool = False,
) -> Occurrence:
    """The first time from 0 on at which the quantity is at the level or past it."""
    sampler = partial(Sampler, system, quantity, parameters, engine, 0, level)
    absent = f"{_named(system, quantity)} does not reach {level:.12g}"
    return _search(sampler, horizon, _first_crossing, absent, quietly)


def _named(system: System, quantity: sp.Expr) -> str:
    if system.hidden:
        names = {formula: name for name, formula in system.definitions if not formula.is_Atom}
        quantity = system.in_own_time(names.get(quantity, quantity))
    return text(quantity)


def _search(
    sampler: Callable[[float], Sampler],
    horizon: float | None,
    look: Look,
    absent: str,
    quietly: bool = False,
) -> Occurrence:
    def attempt(rtol: float) -> tuple[GrowingSpan, Occurrence | None]:
        span = GrowingSpan(sampler(rtol), horizon)
        for samples in span:
            known = samples.at(np.isfinite(samples.values[VALUE]))
            if len(known.times) and (event := look(span.sampler, known)):
                return span, event
        return span, _dying(span) if span.sampler.order == 0 else None

    with np.errstate(all="ignore"):
        span, event = attempt(USUAL)
        if _is_faint(span, look, event):
            finer, found = attempt(FINEST)
            if found or finer.settled or finer.end >= (event.time if event else span.end):
                span, event = finer, found
        if event and span.sampler.order and _is_pole(span.sampler, event):
            where = span.sampler.system.when(event.time)
            return Occurrence(math.inf, math.nan, f"{absent} before its pole at {where}.")
        return event or Occurrence(math.inf, math.nan, _why_not(span, absent, quietly))


def _is_faint(span: GrowingSpan, look: Look, event: Occurrence | None) -> bool:
    """Whether the solver's errors blur the event or may hide one, as on a high baseline."""
    sampler, samples = span.sampler, span.samples
    count = np.searchsorted(samples.times, event.time if event else math.inf)
    if not sampler.system.is_differential or count < 2:
        return False
    _, values, errors = samples.at(slice(count + 1))
    variation = np.ptp(values[VALUE] if sampler.order else np.append(values[VALUE], 0))
    if variation < _WELL_SEEN * errors[VALUE, -1]:
        return True
    earlier = samples.at(np.flatnonzero(np.isfinite(samples.values[VALUE, :count])))
    hopeful = earlier._replace(errors=earlier.errors / 100)
    return len(earlier.times) > 1 and look(sampler, hopeful) is not None


def _is_pole(sampler: Sampler, event: Occurrence) -> bool:
    """Whether a curve's height grows as a power as the event is approached."""
    if sampler.system.kind != "curve":
        return False
    shares = 1 + np.array([-1e-9, -1e-10, -1e-11, 1e-11, 1e-10, 1e-9])
    heights = abs(sampler.values(event.time * shares, max(sampler.order - 1, VALUE)))
    return any(b > 1.5 * a and 0.5 < a * c / b**2 < 2 for a, b, c in (heights[:3], heights[:2:-1]))


def _why_not(span: GrowingSpan, absent: str, quietly: bool) -> str:
    system, failure = span.sampler.system, span.failure
    if span.settled:
        return f"{absent}: the system settles first."
    if failure is None or failure.cause == Cause.BUDGET:
        reason = f"{absent} up to {system.when(span.end)}, where the search stopped."
        why = "The jumps go on" if span.is_endless else "The system has not settled by then"
        if span.end >= system.driven_until:
            why = "A driver's measurements end there"
        if not quietly:
            warn(f"{reason} {why}, so it may yet happen later.")
        return reason
    near = f"near {system.when(failure.time)}"
    if failure.cause == Cause.BLOW_UP:
        name = "it" if system.kind == "curve" else name_shown(system, failure.state)
        return f"{absent} before {name} grows without bound, {near}."
    if _dying(span, -span.sampler.level):
        return f"{absent} before it dies out, {near}."
    raise failure.error(system)


def _first_maximum(sampler: Sampler, samples: Samples) -> Occurrence | None:
    """Of the quantity, or with an `order` of 2 of its rate: a real rise, then a real fall."""
    signal, is_map = sampler.order - 1, sampler.system.kind == "map"
    times, values, errors = samples
    height, blur, slope, doubt = (
        values[signal],
        errors[signal],
        values[signal + 1],
        errors[signal + 1],
    )
    if signal and is_map:  # the coming step
        height, blur = np.diff(values[VALUE]), errors[VALUE, 1:] + errors[VALUE, :-1]
        slope = doubt = np.full(len(height), np.nan)
    if signal:
        height, slope = np.maximum(height, 0), np.where(height > blur, slope, np.nan)
    # The slope shows a turn too slight for the heights. They show jumps, and serve where the
    # slope is a small difference of large terms.
    rising, falling = slope > doubt, slope < -doubt
    risen = rising | (height - blur > np.fmin.accumulate(height + blur))
    if not risen.any():
        return None
    start = int(risen.argmax())
    fallen = falling[start:] | (
        (height + blur)[start:] < np.fmax.accumulate((height - blur)[start:])
    )
    fallen[0] &= not rising[start]
    if not fallen.any():
        return None
    end = start + int(fallen.argmax())
    top = start + int(np.nanargmax(height[start : end + 1]))
    if is_map:
        return Occurrence(float(times[top]), float(values[VALUE, top]))
    # The last sign of a rise, then the first sample from there on that does not rise.
    stepped = np.diff(height[: end + 1], prepend=np.nan) > blur[: end + 1] + np.roll(
        blur[: end + 1], 1
    )
    last = start + int(
        np.flatnonzero(np.append(True, (rising[: end + 1] | stepped)[start + 1 :]))[-1]
    )
    if not rising[last] and height[top] - blur[top] > height[last] + blur[last]:
        last = top
    breaks = is_instant(times[:-1], times[1:])
    turn = last + int(np.argmax(np.append(~(slope[last:end] > 0), True)))
    if breaks[turn - 1]:
        cell = turn - 1
    elif slope[turn - 1] > 0 >= slope[turn] and (rising[turn - 1] or rising[last] or falling[turn]):
        return _smooth(
            sampler, samples, _root(sampler, signal + 1, 0.0, *times[turn - 1 : turn + 1])
        )
    elif breaks[top - 1] or breaks[min(top, len(breaks) - 1)]:
        cell = top - int(breaks[top - 1])
    else:
        return _smooth(
            sampler, samples, _summit(sampler, signal, times[top - 1], times[min(top + 1, end)])
        )
    side = cell + int(height[cell + 1] > height[cell])
    return Occurrence(_instant(*times[cell : cell + 2]), float(values[VALUE, side]))


def _smooth(sampler: Sampler, samples: Samples, time: float) -> Occurrence:
    value = float(sampler.values(np.array([time]))[0]) + sampler.level
    return Occurrence(
        time, value, is_plain=_is_plain(sampler, samples.at(samples.times < time), time)
    )


def _is_plain(sampler: Sampler, earlier: Samples, time: float) -> bool:
    """Whether no jump, brief switch or near miss could become an earlier event unnoticed."""
    signals, times = sampler.signals, earlier.times
    sought = earlier.values[sampler.order] * (
        1 if sampler.order else np.sign(earlier.values[VALUE, 0])
    )
    before, after = np.fmax.accumulate(sought), np.fmax.accumulate(sought[::-1])[::-1]
    around = np.minimum(before, after)
    if (
        sampler.system.jumps
        or ((around > earlier.errors[sampler.order]) & (2 * sought < around)).any()
    ):
        return False
    switches = signals.floors.stop - signals.signs.start > signals.histories  # each is one
    breaks = times[1:][is_instant(times[:-1], times[1:])]
    return not (switches and (np.diff(breaks) < time / 32).any())


def _summit(sampler: Sampler, signal: int, low: float, high: float) -> float:
    """The top of a signal whose slope is of no use."""

    def depth(share: float) -> float:
        return -float(sampler.values(np.array([low + share * (high - low)]), signal)[0])

    best = minimize_scalar(depth, bounds=(0, 1), method="bounded", options={"xatol": 1e-7})
    return float(low + best.x * (high - low))


def _first_crossing(sampler: Sampler, samples: Samples) -> Occurrence | None:
    """A curve that changes sides through a pole has not met the level."""
    while (event := _first_change_of_side(sampler, samples)) and _is_pole(sampler, event):
        samples = samples.at(samples.times > event.time * (1 + 1e-9))
        if len(samples.times) < 2:
            return None
    return event


def _first_change_of_side(sampler: Sampler, samples: Samples) -> Occurrence | None:
    times, blur = samples.times, samples.errors[VALUE]
    side = np.sign(samples.values[VALUE, 0])
    if side == 0:
        return Occurrence(float(times[0]), sampler.level) if times[0] <= 1e-14 else None
    gaps = side * samples.values[VALUE]
    # The samples beside a break are an instant away from it.
    speeds = np.where(is_instant(times[:-1], times[1:]), 0.0, abs(np.diff(gaps)) / np.diff(times))
    blur = blur + 2 * INSTANT * times * either_side(np.nan_to_num(speeds))
    past = int(np.argmax(np.append(gaps < -blur, True)))
    # Rounding can carry a quantity onto a level that it only approaches.
    close = gaps[:past] <= blur[:past]
    for first in np.flatnonzero(close[1:] & ~close[:-1])[:20] + 1:
        if (time := _arrival(sampler, times, gaps, side, first, blur[first])) is not None:
            return Occurrence(time, sampler.level)
    if past == len(gaps):
        return None
    cell = int(np.flatnonzero(gaps[:past] > 0)[-1])
    low, high = times[cell : cell + 2]
    if sampler.system.kind == "map" or is_instant(low, high):
        time = high if sampler.system.kind == "map" else _instant(low, high)
        return Occurrence(float(time), float(samples.values[VALUE, cell + 1]) + sampler.level)
    return _smooth(sampler, samples, _root(sampler, VALUE, 0.0, low, high))


def _arrival(
    sampler: Sampler, times: Array, gaps: Array, side: float, first: int, blur: float
) -> float | None:
    """When the gap closes, if it does: each hundredfold narrowing must take far less time."""
    if sampler.system.kind == "map":
        return float(times[first]) if gaps[first - 1] > 1e4 * blur else None
    passed = []
    for gap in (1e4 * blur, 1e2 * blur, blur):
        if not (wider := np.flatnonzero(gaps[:first] > gap)).size:
            return None
        passed.append(_root(sampler, VALUE, side * gap, *times[wider[-1] : wider[-1] + 2]))
    slow, quick = np.diff(passed)
    if quick <= 1e-10 * passed[2]:
        return passed[2]
    return passed[2] + float(quick**2 / (slow - quick)) if quick < 0.4 * slow else None


def _root(sampler: Sampler, signal: int, target: float, low: float, high: float) -> float:
    if is_instant(np.array(low), np.array(high)):
        return _instant(low, high)

    def gap(time: float) -> float:
        return float(sampler.values(np.array([time]), signal)[0]) - target

    try:
        return float(brentq(gap, low, high, xtol=1e-300, rtol=10 * INSTANT, disp=False))
    except ValueError:  # a second solution puts the root a rounding error outside
        return float(min(low, high, key=lambda time: abs(gap(time))))


def _instant(low: float, high: float) -> float:
    """The time of a break between these two: a round number, if one is there."""
    middle = float(low + high) / 2 if low else 0.0
    rounded = float(f"{middle:.11g}")
    return rounded if low <= rounded <= high else middle


def _dying(span: GrowingSpan, target: float = 0.0) -> Occurrence | None:
    """The target, if it is approached as a power just before the solution ends."""
    failure, sampler = span.failure, span.sampler
    if failure is None or failure.cause == Cause.BUDGET or sampler.system.kind == "map":
        return None
    a, b, c = abs(sampler.values(failure.time * (1 - np.array([1e-5, 1e-6, 1e-7]))) - target)
    if not a > b > c or a - b <= b - c:
        return None
    limit = c - (b - c) ** 2 / (a - 2 * b + c)  # Aitken's extrapolation
    real = a > 1e-8 * abs(sampler.level + target) + 1e-190 * abs(span.samples.values[VALUE]).max()
    return Occurrence(failure.time, sampler.level) if abs(limit) < 0.1 * a and real else None
