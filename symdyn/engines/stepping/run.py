"""One trajectory in progress: its modes, its past, and the events that change them.

This is the scheme of the kernel's `past` and `events`, written again on purpose: a fit is only
checked if the second engine shares no numerical code with the first.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from symdyn.engines.codegen.narrow_features import STEEP
from symdyn.engines.contract import SAME_INSTANT, Array, Cause, Failure
from symdyn.engines.inputs import Inputs
from symdyn.engines.stepping.functions import Arguments, Functions
from symdyn.engines.stepping.missed_features import Trail, is_leap

Segment = Callable[[float], Array]
_ECHO_ORDERS, _VARYING_ECHO_ORDERS = 5, 2
_MAX_AT_ONCE = 1000
_ERROR_GROWTH = 1000  # the error of a whole run, over that of a step
_PILE_UP = 1e-5  # how far the gaps between a jump's firings may shrink


class Stopped(Exception):
    def __init__(self, cause: Cause, time: float, state: int = 0) -> None:
        self.failure = Failure(cause, float(time), int(state))


@dataclass
class Break:
    time: float
    order: int  # of the first derivative that jumps
    segment: int
    shift: Array  # how its time moves with the parameters


@dataclass
class Firings:
    """The times of one jump on a condition. Rounding would lose the last of endlessly many."""

    time: float = 0.0
    gap: float = 0.0
    ratio: float = 0.0  # of the last gap to the one before it
    top: float = 0.0  # the second gap since they last widened

    def pile_up(self, time: float) -> bool:
        gap, self.time = time - self.time, time
        if gap > 2 * self.gap:
            self.gap, self.top = gap, 0.0
        elif gap > 0:
            ratios = self.ratio, gap / self.gap
            self.gap, self.ratio, self.top = gap, ratios[1], self.top or gap
            return gap < self.top and gap * max(ratios) < _PILE_UP * self.top
        return False


class Run:
    """`z` holds the states, then their sensitivities row by row.

    A `wary` run examines every step. Any other leaves a trail, if the model may have a feature.
    """

    def __init__(
        self,
        functions: Functions,
        parameters: list[float],
        inputs: Inputs,
        wrt: list[int],
        end: float,
        rtol: float,
        wary: bool,
    ) -> None:
        self.functions, self.program = functions, functions.program
        self.parameters, self.inputs, self.wrt, self.end = parameters, inputs, wrt, end
        self.rtol, self.wary = rtol, wary
        self.n, self.k = len(self.program.states), len(wrt)
        self.weights = [1 / (abs(parameters[column]) or 1.0) for column in wrt]  # of sensitivities
        self.t, self.modes = 0.0, list(self.program.modes.values())
        self.gap = 1e-13 * end  # breaks closer than this are one
        self.varying = self.program.system.has_varying_delay
        self.starts: list[float] = []
        self.segments: list[tuple[float, Segment]] = []  # each with its length
        self.breaks: list[Break] = []
        self.upcoming = [0] * len(self.program.lags)  # the next break that each delay will echo
        self._no_lags = [0.0] * (self.n * len(self.upcoming))
        self.no_slopes = [0.0] * self.n + self._no_lags
        self.written = 0  # outputs
        self._idle = 0
        self._firings = {jump: Firings() for jump in self.program.triggered}
        self._last_fired, self._last_scheduled = (-math.inf, 0), -math.inf
        self.after_firing: Array | None = None  # what outputs at this instant are to be
        blank, nothing = (
            self.bare_point(0.0, [0.0] * self.n),
            np.zeros((len(self.no_slopes), self.k)),
        )
        self.z = np.array(functions.start.values(*blank), dtype=float)
        self.delay_slopes = np.zeros((len(self.upcoming), self.k))
        if self.k:
            self.z = np.append(self.z, functions.start.tangents(blank, nothing, wrt))
            self.delay_slopes = functions.delays.tangents(blank, nothing, wrt)
        self.delays = self.delays_at(0.0, self.z[: self.n].tolist(), checked=not self.varying)
        self.trail = Trail() if self.program.levels and not wary and self._is_steep() else None

    def _is_steep(self) -> bool:
        """Whether a feature may be narrow, if the states go on as they start."""
        states = self.z[: self.n].tolist()
        speeds = self.functions.rates.values(*self._resting_point(0.0, states))
        far = [abs(x) + abs(speed) * self.end for x, speed in zip(states, speeds, strict=True)]
        point = self._resting_point(self.end, far)
        return not all(abs(x) < STEEP for x in self.functions.steepness.values(*point))

    def _resting_point(self, t: float, states: list[float]) -> Arguments:
        lags = states * len(self.delays)
        return (t, 0.0), states, self.parameters, self.modes, lags, (), self.inputs

    def tick(self) -> float:
        return 4e-16 * self.t + 1e-40 * self.end

    def longest_opening(self) -> float:
        """A condition may turn false very briefly after its jump, as in a ball's last bounces."""
        return max(self.t - self._last_fired[0], 1e-11 * self.t, 1e-30 * self.end)

    def endless(self) -> Stopped:
        """The failure for events that follow one another with no time between them."""
        time, jump = self._last_fired
        if self.t - time < 1e-8 * self.end:
            return Stopped(Cause.REFIRING, self.t, self.program.triggered[jump])
        return Stopped(Cause.CHATTER, self.t)

    def bare_point(self, t: float, states: list[float]) -> Arguments:
        return (
            (t, 0.0),
            states,
            self.parameters,
            self.modes,
            self._no_lags,
            self.no_slopes,
            self.inputs,
        )

    def delays_at(self, t: float, states: list[float], checked: bool = True) -> list[float]:
        delays = self.functions.delays.values(*self.bare_point(t, states))
        if checked and not all(delay >= -self.gap for delay in delays):
            # One that only touches 0 is taken below it by the error in the states that set it.
            slopes = self.functions.delays.slopes(self.bare_point(t, states))[:, : self.n]
            doubt = min(_ERROR_GROWTH * self.rtol, 1e-3) * np.abs(slopes * states).sum(axis=1)
            if not (delays >= -self.gap - np.nan_to_num(doubt, posinf=0)).all():
                raise Stopped(Cause.NEGATIVE_DELAY, t)
        return [max(delay, 10 * self.gap) for delay in delays]

    def piece(self, lag: int) -> tuple[float, float]:
        """The smooth stretch of the past that a delay is reading."""
        upcoming = self.upcoming[lag]
        first = self.breaks[upcoming - 1].time if upcoming else 0.0
        return first, self.breaks[upcoming].time if upcoming < len(self.breaks) else math.inf

    def point(self, t: float, z: Array) -> tuple[Arguments, Array]:
        """The arguments of the model's functions, and the sensitivities that they carry."""
        n, states = self.n, z[: self.n].tolist()
        delays = self.delays_at(t, states, checked=False) if self.varying else self.delays
        lags, slopes, carried = [], [0.0] * n, [z[n:].reshape(n, self.k)]
        for lag, delay in enumerate(delays):
            earlier, slope = self._earlier(lag, t, delay, z)
            lags += earlier[:n].tolist()
            slopes += slope.tolist()
            if self.k:
                carried.append(earlier[n:].reshape(n, -1) - np.outer(slope, self.delay_slopes[lag]))
        point = (t, 0.0), states, self.parameters, self.modes, lags, slopes, self.inputs
        return point, np.concatenate(carried) if len(carried) > 1 else carried[0]

    def rates(self, t: float, z: Array) -> Array | list[float]:
        if not (self.k or self.delays):
            return self.functions.rates.values(*self.bare_point(t, z.tolist()))
        point, carried = self.point(t, z)
        values = self.functions.rates.values(*point)
        if not self.k:
            return values
        return np.append(values, self.functions.rates.tangents(point, carried, self.wrt))

    def _earlier(self, lag: int, t: float, delay: float, z: Array) -> tuple[Array, Array]:
        upcoming, count, then = self.upcoming[lag], len(self.segments), max(t - delay, 0.0)
        first = self.breaks[upcoming - 1].segment if upcoming else 0
        last = self.breaks[upcoming].segment if upcoming < len(self.breaks) else count
        if last <= first:
            return z, np.zeros(self.n)
        index = max(bisect_right(self.starts, then, first, last) - 1, first)
        length, segment = self.segments[index]
        value, slope = segment(then), np.zeros(self.n)
        if self.k:
            step = 1e-3 * length
            slope = (segment(then + step) - segment(then - step))[: self.n] / (2 * step)
        if then > self.t:  # within the step: extrapolate only the change over the delay
            value = z + (value - segment(t))
        return value, slope

    def remember(self, start: float, length: float, segment: Segment) -> None:
        self.starts.append(start)
        self.segments.append((length, segment))

    def forget_last_step(self) -> None:
        del self.starts[-1:], self.segments[-1:]

    def leaps(self, end: float, segment: Segment) -> bool:
        """Whether a step from now to `end` may have passed over a narrow smooth feature."""
        if end - self.t < 1024 * self.tick() + 1e-15 * self.end:
            return False
        times = self.t, (self.t + end) / 2, end
        levels = [self.functions.levels.values(*self.point(t, segment(t))[0]) for t in times]
        return bool(is_leap(np.array(levels)).any())

    def margins(self, t: float, z: Array) -> list[float]:
        margins = self.functions.watched.values(*self.point(t, z)[0])
        for lag, then in enumerate(self._times_read(t, z)):
            low, high = self.piece(lag)
            margins.append(then - low + self.gap if self.upcoming[lag] else self.end)
            margins.append(min(high - then + self.gap, self.end))
        return margins

    def _times_read(self, t: float, z: Array) -> list[float]:
        """Where in the past each varying delay is. Its echoes are watched for, not foreseen."""
        delays = self.delays_at(t, z[: self.n].tolist(), checked=False) if self.varying else []
        return [t - delay for delay in delays]

    def _follow_varying_delays(self) -> None:
        for lag, then in enumerate(self._times_read(self.t, self.z)):
            before, now = self.upcoming[lag], bisect_left(self.breaks, then, key=lambda x: x.time)
            self.upcoming[lag] = now
            if passed := self.breaks[min(before, now) : max(before, now)]:
                self._record_break(min(x.order for x in passed) + 1, np.zeros(self.k))

    def settle(self, starting: bool) -> float:
        """Make every event that is due, and return the time of the next one known."""
        guards, count = self.program.guards, len(self.program.guards)
        if not count:
            return self.end
        point, carried, table = self._inspect()
        own = {guard for guard in range(count) if table[guard] < 0}
        shift, made, held, fired = np.zeros(self.k), 0, None, False
        while True:
            violated = [guard for guard in range(count) if table[guard] < 0]
            echoes = [j for j in range(len(self.delays)) if self._echo(j) <= self.t + self.gap]
            if not (violated or echoes):
                self.after_firing = self.z if fired else self.after_firing
                return self._next_stop(table, made)
            made += 1
            if made > _MAX_AT_ONCE + count and not starting:
                raise self.endless()
            jump = 0
            if violated:  # one that an event has just tripped shares that event's timing
                guard = min(violated, key=lambda guard: self._rank(guard, own))
                if violated[-1] < self.program.first_trigger:
                    held = None
                elif guard >= self.program.first_trigger:
                    shift, held = shift if held is None else held, None
                elif held is None:  # the timing of the switch that made a condition true
                    held = shift
                if guard in own and self.k and table[count + guard]:
                    moves = self.functions.crossing.tangents(point, carried, self.wrt)[guard]
                    shift = -moves / table[count + guard]
                own.discard(guard)
                jump = 0 if starting else guards[guard].jump
                order = 0 if jump else 1
                if jump in self._firings:
                    self._note_firing(jump)
                    fired = self._last_scheduled < self.t * (1 - SAME_INSTANT)
                elif jump:  # a value at the time of a scheduled jump is the one before it
                    self.after_firing = self.z if fired else self.after_firing
                    fired, self._last_scheduled = False, self.t
            else:
                source = self.breaks[self.upcoming[echoes[0]]]
                shift = (source.shift + self.delay_slopes[echoes[0]]) * (source.order == 0)
                order = source.order + 1
            rates_before = self._jump(point, carried, jump)
            if violated:
                self.modes[guards[guard].mode] = table[2 * count + guard]
            else:
                self.upcoming[echoes[0]] += 1
            if not starting:
                self._record_break(order, shift)
                if shift.any():
                    rates_after = self.functions.rates.values(*self.point(self.t, self.z)[0])
                    drop = np.nan_to_num(np.subtract(rates_before, rates_after))
                    self.z[self.n :] += np.outer(drop, shift).ravel()
            point, carried, table = self._inspect()

    def _rank(self, guard: int, own: set[int]) -> int:
        """A condition is judged once all the switches of an instant have flipped."""
        if guard >= self.program.first_trigger:
            return 2
        return 0 if guard not in own else 3 if self.program.guards[guard].jump else 1

    def _note_firing(self, jump: int) -> None:
        self._last_fired = self.t, jump
        if self._firings[jump].pile_up(self.t):
            raise self.endless()

    def _inspect(self) -> tuple[Arguments, Array, list[float]]:
        self._follow_varying_delays()
        point, carried = self.point(self.t, self.z)
        if self.k:
            point[5][: self.n] = self.functions.rates.values(*point)
        return point, carried, self.functions.crossing.values(*point)

    def _jump(self, point: Arguments, carried: Array, jump: int) -> list[float]:
        """Make a jump, if any. Returns how the state after it changes with the event's time."""
        if not jump:
            self.z = self.z.copy()
            return list(point[5][: self.n])
        point = ((self.t, float(jump)), *point[1:])
        after = self.functions.jump.values(*point)
        moved: Any = self.functions.jump.tangents(point, carried, self.wrt) if self.k else []
        self.z = np.append(after[: self.n], moved)
        return after[self.n :]

    def _echo(self, lag: int) -> float:
        if self.varying or self.upcoming[lag] == len(self.breaks):
            return math.inf
        return self.breaks[self.upcoming[lag]].time + self.delays[lag]

    def _record_break(self, order: int, shift: Array) -> None:
        if not self.delays or order > (_VARYING_ECHO_ORDERS if self.varying else _ECHO_ORDERS):
            return
        if not self.breaks or self.t - self.breaks[-1].time > self.gap:
            self.breaks.append(Break(self.t, order, len(self.segments), shift))
        elif order <= self.breaks[-1].order:
            self.breaks[-1].order, self.breaks[-1].shift = order, shift

    def _next_stop(self, table: list[float], made: int) -> float:
        count = len(self.program.guards)
        self._idle = 0 if made else min(self._idle + 1, 60)
        least = self.tick() * 2.0 ** (self._idle - 1)  # doubles until rounding is overcome
        timed = [
            self.t + max(-table[guard] / table[count + guard], least)
            for guard in range(len(self.program.watched.plain), count)
            if table[count + guard] < 0
        ]
        return min([self.end, *timed, *map(self._echo, range(len(self.delays)))])
