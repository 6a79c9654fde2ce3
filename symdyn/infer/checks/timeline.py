"""Signs that the model's time is not what its user takes it for."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.totals import counters_in
from symdyn.infer.concern import Concern
from symdyn.infer.experiment.given_values import OnClock
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.observations.clock import Clock, date_text
from symdyn.tables.observations.data import Observations
from symdyn.tables.wording import option

_SAME_PHASE = 0.003  # of a cycle: a day in a year
_TURNS = {sp.sin: 2 * sp.pi, sp.cos: 2 * sp.pi, sp.tan: sp.pi, sp.floor: sp.S.One}


def late_start(fit: Estimate) -> Iterator[Concern]:
    """Initial values fitted long before the data can be too extreme to find."""
    system, data = fit.system, fit.data
    first, last = float(data.time.min()), float(data.time.max())
    if system.is_explicit or not first > last - first > 0:
        return
    initial = {symbol for value in system.initial for symbol in value.free_symbols}
    unknowns = fit.unknowns
    fitted = [i for i, name in enumerate(unknowns.names) if unknowns.symbols[name] in initial]
    if fitted:
        remedy = "give t0=" if system.start is None else "state its initial values at "
        yield Concern(
            "early-start" if np.isfinite(fit.errors[fitted]).all() else "lost-start",
            f"The model starts at {data.clock.text(0.0)}, long before the first observation, so "
            "its initial values are fitted far from any data and a better fit may be out of reach. "
            f"To start it with the data, {remedy}{data.clock.text(first)}.",
        )


def idle_events(fit: Estimate) -> Iterator[Concern]:
    """Jumps and switches after the data, which may have been written in the data's time."""
    system, data = fit.system, fit.data
    if not (system.jumps or _switch_times(system)):
        return
    parameters = fit.unknowns.parameters(fit.theta[None])[0]
    values, last = dict(zip(system.parameters, parameters, strict=True)), data.time.max()
    events = [("jump", jump.at) for jump in system.jumps] + [("switch", _switch_times(system))]
    first, end = _own_range(data)
    for kind, formulas in events:
        times = [sp.S(time.subs(values)) for time in formulas]
        if late := [float(time) for time in times if time.is_real and time >= last]:
            message = (
                f"The {kind} at {system.when(min(late))} comes after the last observation, at "
                f"{system.when(last)}, so it plays no part in the fit. Its time is the "
                f"model's. {data.clock.sentence(system.time.name)}"
            )
            if _is_shifted(fit) and any(first <= time < end for time in late):
                yield Concern("calendar-event", f"{message} {_own_time(fit)}")
            else:
                yield Concern("idle-event", message)


def after_reset(fit: Estimate) -> Iterator[Concern]:
    """Counts whose rounded times, such as 2014.17, fall just after the reset that they end at."""
    system, data = fit.system, fit.data
    for index, quantity in enumerate(fit.quantities):
        counters = counters_in(system, quantity)
        for jump in (x for x in system.jumps if counters.keys() & dict(x.changes).keys()):
            if jump.every is None or sp.Tuple(jump.every, *jump.at).free_symbols:
                continue
            times, period = data.time[data.quantity == index], float(jump.every)
            since = times[:, None] - np.array(jump.at, dtype=float)
            lag = np.where(since > 0, since % period, 0)
            late = times[((lag > 1e-13 * times[:, None]) & (lag < 0.07 * period)).any(axis=1)]
            near = np.minimum(since % period, -since % period).min(axis=1) < 0.07 * period
            if len(late) and near.all():
                yield Concern(
                    "after-reset",
                    f"{len(late)} of the counts, as at {data.clock.text(late[0])}, come just after "
                    "a jump has set their state to 0, so they are compared with almost nothing. "
                    "Give the times with all their digits, or observe an Integral over the period.",
                )
                return


def calendar_year(fit: Estimate) -> Iterator[Concern]:
    """A term such as `t - 1990`, where the clock has taken 1990 off already."""
    system, data = fit.system, fit.data
    (first, end), last = _own_range(data), float(data.time.max())
    if not (_is_shifted(fit) and first > last):
        return
    unknowns = fit.unknowns
    known = {name: low for name, (low, _) in unknowns.bounds.items() if math.isfinite(low)}
    for part in _timed_parts(system, data.quantities):
        part = part.xreplace(_by_symbol(fit, known | unknowns.held_in(0)))
        # Whole cycles make no difference.
        cycles = (x for x, period, _ in _cycles(part, system.time) if _is_whole(first, period))
        for year in _zeros(part.xreplace({x: sp.Dummy() for x in cycles}), system.time):
            if year > last and 0.9 * first <= year <= 1.1 * end:
                yield Concern(
                    "calendar-year",
                    f"The model has {system.time} - {year:.10g}, which looks like the data's own "
                    f"time, but that has been taken off already. "
                    f"{data.clock.sentence(system.time.name)} So it is taken off twice, and the "
                    f"estimates do not mean what they seem to. {_own_time(fit)}",
                )
                return


def moved_drivers(fit: Estimate) -> Iterator[Concern]:
    """A driver counted from 0 begins wherever the observations happen to."""
    data, given = fit.data, {x.name for x in fit.data.given}
    if data.t0_rule == "kept" or not _is_shifted(fit):
        return
    for name in (x for x, driver in fit.system.drivers if not isinstance(driver, OnClock)):
        if name not in given:
            yield Concern(
                "driver-start",
                f"The times of the driver '{name}' are counted from the first observation. "
                f"{data.clock.sentence(fit.system.time.name)} If the driver begins at another "
                "time, the estimates are wrong. Give that time as t0 (--t0), write the driver's "
                "times as the data have them, or take it from a column with given=.",
            )


def moved_phase(fit: Estimate) -> Iterator[Concern]:
    """A cycle with no fitted phase, which begins wherever the data happen to."""
    system, data, unknowns = fit.system, fit.data, fit.unknowns
    is_chosen = data.t0_rule == "kept" and not (system.is_explicit and data.time.min() == 0)
    if is_chosen or not _is_shifted(fit):
        return
    clock, t, free = data.clock, system.time, set(unknowns.wrt)
    values = _by_symbol(fit, unknowns.held_in(0) | dict(fit.values))
    for part in _timed_parts(system, data.quantities):
        cycles = _cycles(part, t)
        for cycle, period, phase in cycles:
            # A sine beside a cosine of the same period is a fitted phase too.
            kin = {x.func for x, other, _ in cycles if other == period}
            if phase.free_symbols & free or {sp.sin, sp.cos} <= kin:
                continue
            length = period.xreplace(values)
            if not (length.is_number and length.is_positive and length.is_finite):
                continue
            # A fitted period has no place in the calendar, but a year's start is still a choice.
            step = 1.0 if period.free_symbols & free else float(length)
            elapsed, start = _cycle_start(clock, step)
            if not _is_whole(elapsed, sp.Float(step)):
                yield Concern(
                    "phase",
                    f"The phase of {text(cycle)} is counted from the first observation. "
                    f"{clock.sentence(t.name)} If its cycle follows the calendar or the clock, the "
                    f"estimates are wrong. Give the time at which it begins, such as "
                    f"{option('t0', start)}, which is then the time of the initial values too; or "
                    "fit the phase.",
                )
                return


def _is_shifted(fit: Estimate) -> bool:
    """Whether the model's time differs from the data's."""
    clock = fit.data.clock
    return fit.system.start is None and bool(clock.t0 or clock.origin)


def _own_range(data: Observations) -> tuple[float, float]:
    """From t0 to the last observation, as numbers in the data's time. Dates give their years."""
    clock, last = data.clock, float(data.time.max())
    if clock.origin is None:
        return clock.t0, clock.t0 + last
    return float(clock.origin[:4]), float(clock.text(last)[:4]) + 1


def _own_time(fit: Estimate) -> str:
    """How to write the model in the data's time."""
    system, data = fit.system, fit.data
    if data.clock.origin is not None:
        return f"With dates, write the model's times in {data.clock.unit} since t0."
    index = next((i for i, state in enumerate(system.visible) if state in data.quantities), 0)
    return (
        f"To have {system.time} in the data's own time, state when the model starts: write "
        f"{system.state_names[index]}({data.clock.t0:.10g}) = {text(system.initial[index])}"
        + ", with any other initial values at that time" * (len(system.visible) > 1)
        + (", and leave t0 out." if data.t0_rule == "kept" else ".")
    )


def _by_symbol(fit: Estimate, values: dict[str, float]) -> dict[sp.Symbol, sp.Float]:
    return {fit.unknowns.symbols[name]: sp.Float(x) for name, x in values.items()}


@lru_cache(maxsize=64)
def _timed_parts(system: System, observed: tuple[sp.Expr, ...]) -> list[sp.Expr]:
    """The expressions in which time appears by itself, with states and drivers as symbols."""
    changes = (value for jump in system.jumps for _, value in jump.changes)
    parts = (
        part.xreplace({call: sp.Symbol(call.name) for call in part.atoms(AppliedUndef)})
        for part in (*system.rates, *changes, *observed)
    )
    return [part for part in parts if part.has(system.time)]


@lru_cache(maxsize=64)
def _zeros(part: sp.Expr, t: sp.Symbol) -> list[float]:
    """Each number `year` for which the expression holds `t - year`, even multiplied out."""
    zeros = set()
    for total in part.atoms(sp.Add):
        terms = total.as_coefficients_dict()
        for term, weight in terms.items():
            factor, rest = term.as_independent(t, as_Add=False)
            if rest == t and factor in terms:
                zeros.add(float(-terms[factor] / weight))
    return sorted(zeros)


@lru_cache(maxsize=64)
def _cycles(part: sp.Expr, t: sp.Symbol) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """The terms that repeat in time, each with its period and its argument at time 0."""
    found = []
    for term in sorted(part.atoms(sp.sin, sp.cos, sp.tan, sp.Mod, sp.floor), key=str):
        speed = term.args[0].diff(t)
        if speed == 0 or speed.has(t):
            continue
        turn = term.args[-1] if isinstance(term, sp.Mod) else _TURNS[term.func]
        found.append((term, abs(turn / speed), term.args[0].subs(t, 0)))
    return found


def _is_whole(time: float, period: sp.Expr) -> bool:
    if not (period.is_number and period.is_positive):
        return False
    return abs(math.remainder(time / float(period), 1)) < _SAME_PHASE


def _cycle_start(clock: Clock, period: float) -> tuple[float, float | str]:
    """The time from the calendar's own zero to t0, and the latest t0 that would keep the phase.

    With dates that zero is midnight for a cycle of a day or less, and otherwise New Year.
    """
    if clock.origin is None:
        start = float(f"{period * math.floor(clock.t0 / period):.10g}")
        return clock.t0, int(start) if start.is_integer() else start
    origin = np.datetime64(clock.origin, "us")
    is_daily = clock.to_data(period) - origin <= np.timedelta64(25, "h")
    zero = origin.astype("M8[D]" if is_daily else "M8[Y]")
    return -float(clock.measure(np.array([zero], dtype=origin.dtype))[0]), date_text(zero)


@lru_cache(maxsize=64)
def _switch_times(system: System) -> tuple[sp.Expr, ...]:
    """When the switches that depend on time alone, and linearly, are thrown."""
    gaps, triggers = [], [x for jump in system.jumps for x in jump._trigger]
    for rate in (*system.rates, *triggers) if not system.is_explicit else ():
        for node in rate.atoms(sp.Rel, sp.Heaviside, sp.Min, sp.Max):
            gaps.append(node.args[0] - (0 if isinstance(node, sp.Heaviside) else node.args[1]))
    slopes = {gap: gap.diff(system.time) for gap in gaps if not gap.atoms(AppliedUndef, sp.Mod)}
    return tuple(
        -gap.subs(system.time, 0) / slope
        for gap, slope in slopes.items()
        if slope != 0 and not slope.has(system.time)
    )
