"""A quantity followed over a span of time that grows until the system has shown what it does."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.system import System
from symdyn.derive.form import SWITCHES, obstacle
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Array, Batch, Cause, Engine, Failure
from symdyn.engines.observer import Observer

_ACCURACY = replace(FINE, rtol=1e-11, max_steps=300_000)
_POINTS, _MOST_POINTS = 256, 65_536  # in one window
_GROWTH = 4
_EARLIEST, _LATEST, _MOST_STEPS = 1e-15, 1e15, 2**18
_CALM = 1e-9
_ROUNDING = 1e-6  # the error of arithmetic, as a share of that of a solution


class Track:
    """One quantity at one vector of parameters."""

    def __init__(
        self, system: System, quantity: sp.Expr, parameters: Array, engine: Engine | None
    ) -> None:
        self.system, self.quantity = system, quantity
        self.parameters = np.asarray(parameters, dtype=float).reshape(1, -1)
        self._engine = engine or choose.prepare(system, choose.fastest(system))
        self._observer = Observer(system, [quantity])

    def run(self, times: Array) -> tuple[Array, Batch]:
        batch = self._engine.solve(times, self.parameters, _ACCURACY)
        batch = batch._replace(sensitivities=batch.sensitivities[..., :0])
        with np.errstate(all="ignore"):
            return self._observer(times, self.parameters, batch)[0][0, :, 0], batch

    def values(self, times: Array) -> Array:
        grid, places = np.unique(times, return_inverse=True)
        return self.run(grid)[0][places]

    def rates(self, times: Array) -> Array:
        """The rate of change on an even grid; for a map, the coming step."""
        if self.system.kind == "map":
            return self.values(times + 1) - self.values(times)
        step = 1e-4 * times[-1]
        ends = np.clip(np.concatenate([times - step, times + step]), 0, self.system.driven_until)
        (before, after), (early, late) = np.split(self.values(ends), 2), np.split(ends, 2)
        return (after - before) / (late - early)

    def exact_rates(self, times: Array) -> Array | None:
        """The rate, its slope and the scale of its error, if the present state gives them."""
        if self._derivatives is None:
            return None
        grid, places = np.unique(times, return_inverse=True)
        with np.errstate(all="ignore"):
            return self._derivatives(grid, self.parameters, self.run(grid)[1])[0][0, places].T

    @cached_property
    def _derivatives(self) -> Observer | None:
        system = self.system
        if system.kind not in ("ode", "curve") or obstacle(system):
            return None
        if sp.Tuple(self.quantity, *system.rates).has(*SWITCHES):
            return None
        rates = dict(zip(system.states, system.rates, strict=True))
        quantity = self.quantity.xreplace(rates) if system.kind == "curve" else self.quantity
        by_state = {x.diff(system.time): rate for x, rate in rates.items()}
        rate = quantity.diff(system.time).xreplace(by_state)
        slope = rate.diff(system.time).xreplace(by_state)
        if sp.Tuple(rate, slope).has(sp.Derivative, sp.Subs):
            return None
        size = sum(sp.Abs(x * rate.diff(x), evaluate=False) for x in system.states)
        return Observer(system, [rate, slope, size + _ROUNDING * _bulk(rate)])

    def grid(self, low: float, high: float, count: int) -> Array:
        times = np.linspace(low, high, count)
        return np.unique(np.round(times) if self.system.kind == "map" else times)

    def earlier(self, time: float, share: float) -> float:
        return time - 1 if self.system.kind == "map" else (1 - share) * time


class Survey:
    """Yields all the times so far and the values at them, once for each new window."""

    def __init__(self, track: Track, horizon: float | None) -> None:
        if horizon is not None and not 0 < horizon < math.inf:
            raise ModelError(f"The horizon is a positive, finite time, not {horizon!r}.")
        self.track, self.end, self.settled = track, 0.0, False
        self.failure: Failure | None = None
        system = track.system
        latest = horizon or (_MOST_STEPS if system.kind == "map" else _LATEST)
        self._limit = min(latest, system.driven_until)
        at_rest = dict.fromkeys((*system.states, *system.lags), sp.Dummy())
        timed = any(x.xreplace(at_rest).has(system.time) for x in (*system.rates, track.quantity))
        self._autonomous = not (timed or system.jumps or system.kind == "curve")
        self._watched = _upstream(system, track.quantity)
        known = dict(zip(system.parameters, track.parameters[0], strict=True))
        delays = [d.xreplace(known) for d in system.delays if not d.has(system.time)]
        self._memory = max(map(float, delays), default=0.0)

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        times, values = np.empty(0), np.empty(0)
        states, points = np.empty((0, len(self.track.system.states))), _POINTS
        while self.end < self._limit and not self.settled and self.failure is None:
            window = self._window(points)
            found, batch = self.track.run(window)
            turns = _turns(batch.values[0])
            if turns > len(window) / 24 and self.track.system.kind != "map" and self.end:
                if points >= _MOST_POINTS:
                    return
                points *= 4
                continue
            self.failure, states_now = batch.failures.get(0), batch.values[0]
            if self.failure is not None:
                window, found, states_now = self._up_to_failure(window, found, states_now)
            kept = np.isfinite(found)
            times, values = np.append(times, window[kept]), np.append(values, found[kept])
            states, self.end = np.vstack([states, states_now[kept]]), float(window[-1])
            if self.failure is not None and self._autonomous and _has_faded(states):
                self.failure, self._limit = None, self.end  # it failed only for underflow
            yield times, values
            if _has_faded(states) and self._autonomous:
                self.settled = True
                return
            with np.errstate(all="ignore"):
                self.settled = self.failure is None and self._has_settled(
                    times, states[:, self._watched]
                )

    def _window(self, points: int) -> Array:
        if self.track.system.kind == "map":
            last = min(max(_GROWTH * self.end, _POINTS), math.ceil(self._limit))
            return np.arange(self.end + bool(self.end), last + 1.0)
        if not self.end:
            last = min(1e-4, self._limit / _GROWTH**4)
            return np.append(0, np.geomspace(min(_EARLIEST, 1e-9 * last), last, 8 * _POINTS))
        return np.linspace(self.end, min(_GROWTH * self.end, self._limit), points + 1)[1:]

    def _up_to_failure(self, window: Array, found: Array, states: Array) -> tuple[Array, ...]:
        """The window up to its failure, with more points where things move fast."""
        assert self.failure is not None
        last = self.failure.time
        if self.track.system.kind in ("map", "curve") or last <= self.end:
            kept = (window < last) | (window == window[0])
            return window[kept], found[kept], states[kept]
        closing = last - (last - self.end) * np.geomspace(1e-9, 0.1, _POINTS // 4)
        window = np.union1d(
            window[window < last], closing[: len(closing) * (self.failure.cause != Cause.BUDGET)]
        )
        window = window if len(window) else np.array([last])
        found, batch = self.track.run(window)
        return window, found, batch.values[0]

    def _has_settled(self, times: Array, states: Array) -> bool:
        """Whether every state is at rest or fading away, and nothing can disturb it."""
        recent = times >= self.end / 2
        final = self.end >= (_MOST_STEPS if self.track.system.kind == "map" else _LATEST)
        if not (self._autonomous or final) or self.end < 4 * self._memory or not recent.any():
            return False
        before = (times >= self.end / 4) & ~recent
        whole, lately = np.ptp(states, axis=0), np.ptp(states[recent], axis=0)
        sizes = abs(states[recent])
        resting = lately <= _CALM * np.minimum(sizes[-1], 1e3 * whole)
        half = len(sizes) // 2
        fading = (lately <= _CALM * whole) & (
            sizes[half:].max(axis=0) <= sizes[: half + 1].max(axis=0)
        )
        slowing = (
            lately <= np.ptp(states[before], axis=0) + 1e-10 * sizes[-1] if before.any() else False
        )
        # A state that has not moved yet may be too slow to show it, unless its rate is 0.
        moved = whole > 1e3 * _CALM * sizes[-1]
        return bool(((resting | fading) & slowing).all() and (moved.any() or final))


def _bulk(expression: sp.Expr) -> sp.Expr:
    """The size that it would have if no terms cancelled."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(_bulk, expression.args))
    return abs(expression) if expression.is_number else sp.Abs(expression, evaluate=False)


def _upstream(system: System, quantity: sp.Expr) -> list[int]:
    """The states that can influence the quantity."""
    if system.jumps or system.kind == "curve":
        return list(range(len(system.states)))
    found: set[int] = set()
    waiting = [quantity]
    while waiting:
        names = {call.name for call in waiting.pop().atoms(AppliedUndef)} & {*system.state_names}
        new = set(map(system.state_index, names)) - found
        found |= new
        waiting += [system.rates[index] for index in new]
    return sorted(found)


def _has_faded(states: Array) -> bool:
    """Whether every state has decayed to the edge of floating point."""
    sizes = abs(states)
    return len(states) > 1 and bool((sizes[-1] < 1e-250 * sizes.max(axis=0)).all())


def _turns(states: Array) -> int:
    """The most changes of direction that any state makes."""
    with np.errstate(all="ignore"):
        steps = np.diff(states, axis=0)
        real = np.where(abs(steps) > 1e-7 * abs(states[1:]), np.sign(steps), 0)
    return int((real[1:] * real[:-1] < 0).sum(axis=0).max())
