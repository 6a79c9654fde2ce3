"""A quantity followed over a span of time that grows until the system has shown what it does."""

import math
from collections.abc import Iterator

import numpy as np

from symdyn.core.errors import ModelError
from symdyn.engines.contract import Array, Cause, Failure
from symdyn.engines.landmarks.finer_samples import (
    Mask,
    is_instant,
    on_both_sides,
    uneven,
    wanted_times,
)
from symdyn.engines.landmarks.sampler import Sampler, Samples
from symdyn.engines.landmarks.signals import VALUE

_POINTS, _GROWTH = 256, 6  # of each window, before it is refined
_MOST_POINTS, _MOST_VALUES = 50_000, 2_000_000  # in one window; a search may fill three
_MOST_JUMPS, _MOST_ROUNDS = 2_000, 40  # in one window
_EARLIEST, _LATEST, _MOST_STEPS = 1e-15, 1e15, 2**18
_CALM = 1e-9


class GrowingSpan:
    """Yields all the samples so far, once for each new window.

    They lie on both sides of every jump and switch, and resolve every signal in between.
    """

    def __init__(self, sampler: Sampler, horizon: float | None) -> None:
        if horizon is not None and not 0 < horizon < math.inf:
            raise ModelError(f"The horizon is a positive, finite time, not {horizon!r}.")
        self.sampler, self.end, self.settled = sampler, 0.0, False
        self.failure: Failure | None = None
        system, signals = sampler.system, sampler.signals
        self._is_map = system.kind == "map"
        self._jumps, knots, flips = signals.schedule(sampler.parameters, sampler.inputs)
        if signals.lags and not system.has_varying_delay:  # each jump comes back after each delay
            starts = sampler.earlier(np.array(0.0), np.zeros(len(signals.upstream)))
            self._jumps = np.vstack([self._jumps - (x, 0) for x in np.unique([0, *starts])])
        self._breaks = np.concatenate([knots, flips])
        self.is_endless = bool((self._jumps[:, 1] > 0).any())
        self._last_event = np.append(flips, self._jumps[:, 0]).max(initial=0.0)
        self._final = _MOST_STEPS if self._is_map else max(_LATEST, 16 * self._last_event)
        self._limit = min(horizon or self._final, system.driven_until)
        self._first = self._limit / _GROWTH if horizon else min(1e-3, self._limit / _GROWTH)
        self._has_horizon = horizon is not None
        self._most = int(np.clip(_MOST_VALUES // signals.count, 16 * _POINTS, _MOST_POINTS))
        self._kept = slice(signals.states.stop)
        self.samples = Samples(np.empty(0), *np.empty((2, signals.states.stop, 0)))

    def __iter__(self) -> Iterator[Samples]:
        sampler, states = self.sampler, self.sampler.signals.states
        while self.end < self._limit and not self.settled and self.failure is None:
            if len(self.samples.times) > 3 * self._most and not self._is_map:
                return
            found = self._resolved(self._window())
            new = found.at(found.times > self.end) if len(self.samples.times) else found
            if not len(new.times):
                return
            self.end = float(new.times[-1])
            sampler.remember(new.values[states])
            new = Samples(new.times, new.values[self._kept], new.errors[self._kept])
            self.samples = Samples(*map(np.hstack, zip(self.samples, new, strict=True)))
            faded = self._is_left_alone() and _has_faded(self.samples.values[states])
            if faded:
                self.failure = None  # if it failed, that was only for underflow
            yield self.samples
            self.settled = faded or (self.failure is None and self._has_settled(found))

    def _window(self) -> Array:
        """The first times to try. They begin with the last of the window before."""
        if self._is_map:
            last = min(max(4 * self.end, _POINTS), math.ceil(self._limit))
            return np.arange(self.end, last + 1.0)
        if self.end:
            times = uneven(self.end, min(_GROWTH * self.end, self._limit), _POINTS)
        else:
            times = uneven(self._earliest(), self._first, 2 * _POINTS)
        last, breaks = times[-1], [self._breaks]
        for first, period in self._jumps:
            if period > 0:
                made = max(math.floor((self.end - first) / period), 0)
                breaks.append(first + period * np.arange(made, made + _MOST_JUMPS))
                last = min(last, breaks[-1][-1] + period / 2)
            else:
                breaks.append(np.array([first]))
        times = np.concatenate([times, [last], on_both_sides(np.concatenate(breaks))])
        return np.append(self.end, np.unique(times[(times > self.end) & (times <= last)]))

    def _earliest(self) -> float:
        """Where sampling begins: earlier than usual if, in these units, much is over by then."""
        usual = min(_EARLIEST, 1e-9 * self._first)
        if self._has_horizon:
            return usual
        probes = np.append(0, np.geomspace(1e-45, self._first, 43))
        times, values, errors = self.sampler.sample(probes)[0].at(slice(1, None))
        change = abs(values[VALUE] - values[VALUE, :1]) - errors[VALUE] - errors[VALUE, :1]
        whole = change.max(initial=0)
        if not (change[times < usual] > 1e-4 * whole).any():
            return usual
        calm = int(np.argmax(change > 1e-9 * whole)) - 1  # none is, beside a pole at 0
        return min(usual, float(times[calm])) if calm > 0 else usual

    def _resolved(self, times: Array) -> Samples:
        """Samples again and again, more closely where needed. A crowded window is cut short."""
        sampler = self.sampler
        for _ in range(_MOST_ROUNDS):
            found, failure = sampler.sample(times)
            times, more = found.times, np.empty(0)
            if failure is not None and sampler.system.kind == "curve":
                self.failure = failure
                if not is_instant(times[-1], np.array(failure.time)):
                    more = np.linspace(times[-1], failure.time, 64)
            elif failure is not None and self.failure is None:
                self.failure = failure
                if failure.cause != Cause.BUDGET:
                    more = failure.time - (failure.time - self.end) * np.geomspace(1e-9, 0.5, 96)
            if self._is_map or not len(times):
                break
            if len(times) > 1:
                wanted = np.append(
                    wanted_times(sampler.signals, sampler.order, *found), self._echoes(found)
                )
                more = np.append(more, wanted[(wanted > times[0]) & (wanted < times[-1])])
            times = np.union1d(times, more)
            if len(times) == len(found.times):
                break
            if len(times) > self._most:
                times, self.failure = times[: self._most // 2], None
        return found

    def _echoes(self, found: Samples) -> Array:
        """The times at which a delay brings back a turn or a break too brief for the samples."""
        sampler, past = self.sampler, self.samples
        if not sampler.signals.lags:
            return np.empty(0)
        rows = sampler.signals.states
        times = np.append(past.times[:-1], found.times)
        values = np.hstack([past.values[rows, :-1], found.values[rows]])
        errors = np.hstack([past.errors[rows, :-1], found.errors[rows]])
        steps, echoes = np.diff(values), []
        signs = np.sign(steps) * (abs(steps) > errors[:, 1:] + errors[:, :-1])
        looks = sampler.earlier(found.times, found.values[rows])
        for state, then in zip(sampler.signals.lags, looks, strict=True):
            moving = np.flatnonzero(sign := signs[sampler.signals.upstream.index(state)])
            turns = moving[1:][np.diff(sign[moving]) != 0]  # the first cell in a new direction
            then = np.fmax.accumulate(then + 0 * found.times)
            turns = turns[(times[turns] > then[0]) & (times[turns] < then[-1])]
            cells = np.searchsorted(then, times[turns]) - 1
            low, high = found.times[cells], found.times[cells + 1]
            spans = times[np.minimum(turns + 4, len(times) - 1)] - times[np.maximum(turns - 4, 0)]
            jumped = is_instant(times[turns - 1], times[turns])
            near = np.minimum(times[turns] - then[cells], then[cells + 1] - times[turns])
            hidden = (near > spans) & ~is_instant(low, high)
            echo = np.interp(times[turns], then, found.times)
            echoes += [echo[hidden & ~jumped], on_both_sides(echo[hidden & jumped])]
        return np.concatenate(echoes)

    def _is_left_alone(self) -> bool:
        """Whether nothing from outside has disturbed the system lately, or ever will again."""
        forced = self.sampler.signals.is_forced or self.is_endless
        return not forced and self.end >= 4 * self._last_event

    def _has_settled(self, latest: Samples) -> bool:
        """Whether the quantity and every state are at rest or fading away, for good."""
        final = self.end >= self._final
        if not (self._is_left_alone() or final):
            return False
        times, rows = self.samples.times, self.sampler.signals.states
        recent = times >= self.end / 2
        before = (times >= self.end / 4) & ~recent
        if not before.any():
            return False
        watched = np.r_[VALUE, rows]
        values, noise = self.samples.values[watched], self.samples.errors[watched, -1]
        values[0] += self.sampler.level
        whole, lately, earlier = (_range(x) for x in (values, values[:, recent], values[:, before]))
        sizes = abs(values[:, recent])
        size, half = sizes[:, -1], sizes.shape[1] // 2
        # A state that has not moved yet may be too slow to show it.
        moved = whole > 100 * noise
        resting = (lately <= _CALM * np.minimum(size, 1e3 * whole)) | (lately <= noise / 10) & (
            moved | final
        )
        fading = (lately <= _CALM * whole) & (sizes[:, half:].max(1) <= sizes[:, : half + 1].max(1))
        calm = (resting | fading) & (lately <= earlier + noise / 30)
        calm[0] |= not lately[0] > noise[0]
        if not (calm.all() and (moved.any() or final)):
            return False
        return final or not self._fades_past_an_edge(latest, (fading & ~resting)[1:])

    def _fades_past_an_edge(self, latest: Samples, fading: Mask) -> bool:
        """Whether a switch, or the level, lies between the fading states and 0."""
        signals, now = self.sampler.signals, latest.values[:, -1]
        limits, errors = self.sampler.at_rest(self.end, np.where(fading, 0.0, now[signals.states]))
        rows = np.r_[slice(int(self.sampler.order == 0)), signals.signs]
        return bool(
            ((np.sign(now) * limits < -errors) | np.isinf(limits) & (now * limits < 0))[rows].any()
        )


def _range(values: Array) -> Array:
    return np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)  # type: ignore[no-any-return]


def _has_faded(states: Array) -> bool:
    """Whether every state has decayed to the edge of floating point."""
    sizes = abs(states)
    return sizes.size > 0 and bool((sizes[:, -1] < 1e-250 * sizes.max(axis=1)).all())
