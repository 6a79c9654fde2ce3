"""Finding and making events: switches, jumps, and their echoes through the delays."""

import math

from symdyn.engines.kernel.control import tick
from symdyn.engines.kernel.layout import BREAK_HEAD, ENV_FIRING, GUARD_SAMPLES
from symdyn.engines.kernel.past import interpolate, look_back, rates, stored_break, stored_step
from symdyn.engines.kernel.pointers import (
    Doubles,
    Space,
    call,
    compiled,
    copy,
    doubles,
    integers,
    offset,
)
from symdyn.engines.kernel.triggers import note_firing, rewrite, with_triggers

_ECHO_ORDERS = 5  # a smoother break no longer disturbs a fifth-order step
_MAX_AT_ONCE = 1000


@compiled
def _violated(s: Space, time: float, z: Doubles, margins: Doubles) -> bool:
    look_back(s, time, z)
    call(s.watched, margins, z, doubles(s.env))
    found = False
    for guard in range(s.watched_count):
        found |= margins[guard] < 0.0
    return found


@compiled
def _violated_in_step(s: Space, time: float, sample: int) -> bool:
    interpolate(doubles(s.stage), stored_step(s, s.step_count), time, s.size, s.size)
    margins = offset(doubles(s.margins), sample * s.watched_count)
    return _violated(s, time, doubles(s.stage), margins)


@compiled
def first_crossing(s: Space, h: float) -> float:
    """The first time in the step just made at which a watched guard is negative, or infinity."""
    count, spare, width = s.watched_count, GUARD_SAMPLES + 1, h / GUARD_SAMPLES
    low, high = s.t, math.inf
    for sample in range(GUARD_SAMPLES + 1):
        time = s.t + sample * width
        if _violated_in_step(s, time, sample) and sample > 0:
            low, high = time - width, time
        for guard in range(count if sample > 1 else 0):
            margins = offset(doubles(s.margins), (sample - 2) * count + guard)
            left, middle, right = margins[0], margins[count], margins[2 * count]
            bend = left - 2 * middle + right
            if bend > 0.0 and abs(left - right) < 2 * bend:  # it may dip below 0 between samples
                lowest = time - width + width * (left - right) / (2 * bend)
                if lowest < high and _violated_in_step(s, lowest, spare):
                    low, high = time - 2 * width, lowest
        if high < math.inf:
            break
    while high < math.inf and high - low > 1e-15 * max(high, h):
        middle = (low + high) / 2
        if _violated_in_step(s, middle, spare):
            high = middle
        else:
            low = middle
    return high


@compiled
def cross_undefined_edge(s: Space) -> bool:
    """Coast over a switch beyond which the present rates are undefined, as sqrt(N) is at 0."""
    z, y, coast = doubles(s.z), doubles(s.stage), tick(s)
    while s.watched_count and coast < 1e-9 * s.end:
        for i in range(s.size):
            y[i] = z[i] + coast * doubles(s.k1)[i]
        if _violated(s, s.t + coast, y, doubles(s.margins)):
            copy(z, y, s.size)
            s.t += coast
            return True
        coast *= 2
    return False


@compiled
def pole_passed(s: Space) -> float:
    """The share of the last step that lay beyond a zero of a denominator; 0 for none.

    `env` is taken as the last evaluation of the rates left it, at the step's end.
    """
    before, now, share = doubles(s.denominators), offset(doubles(s.denominators), s.pole_count), 0.0
    call(s.poles, now, doubles(s.z), doubles(s.env))
    for pole in range(s.pole_count):
        state, change = integers(s.pole_states)[pole], now[pole] - before[pole]
        resolved = abs(change) > s.depth * doubles(s.peak)[state]
        if resolved and min(before[pole], now[pole]) < 0.0 < max(before[pole], now[pole]):
            share, s.worst = now[pole] / change, state
        before[pole] = now[pole]
    return share


@compiled
def _record_break(s: Space, order: int) -> None:
    if not s.lag_count or order > _ECHO_ORDERS:
        return
    if s.break_count == 0 or stored_break(s, s.break_count - 1)[2] != s.step_count:
        fresh = stored_break(s, s.break_count)
        fresh[0], fresh[1], fresh[2] = s.t, order, s.step_count
        s.break_count += 1
    latest = stored_break(s, s.break_count - 1)
    if order <= latest[1]:
        latest[1] = order
        copy(offset(latest, BREAK_HEAD), doubles(s.shift), s.k)


@compiled
def _echo_time(s: Space, lag: int) -> float:
    upcoming = integers(s.next_break)[lag]
    if upcoming == s.break_count:
        return math.inf
    return stored_break(s, upcoming)[0] + doubles(s.delay_values)[lag]


@compiled
def _inspect(s: Space) -> None:
    """Evaluate the rates and the guards at the present."""
    env, fresh = doubles(s.env), doubles(s.k7)
    rates(s, fresh, s.t, doubles(s.z))
    copy(offset(env, s.env_slopes), fresh, s.n)
    for i in range(s.n):
        if not math.isfinite(fresh[i]):  # just past an undefined edge, the last rate serves
            env[s.env_slopes + i] = doubles(s.k1)[i]
    copy(doubles(s.k1), fresh, s.size)
    call(s.crossing, doubles(s.crossings), doubles(s.z), env)


@compiled
def _next_guard(s: Space) -> int:
    """A violated guard, or -1. One that an event has just tripped shares that event's timing."""
    margins, own, chosen = doubles(s.crossings), integers(s.own), -1
    for guard in range(s.first_trigger):
        if margins[guard] < 0.0 and (chosen < 0 or own[guard] < own[chosen]):
            chosen = guard
    chosen = with_triggers(s, chosen)
    if chosen >= 0 and own[chosen]:
        own[chosen] = 0
        speed = margins[s.guard_count * (s.k + 1) + chosen]
        for j in range(s.k):
            by_parameter = margins[s.guard_count + chosen * s.k + j]
            doubles(s.shift)[j] = -by_parameter / speed if speed != 0.0 else 0.0
    return chosen


@compiled
def _next_echo(s: Space) -> int:
    for lag in range(s.lag_count):
        if _echo_time(s, lag) <= s.t + 4 * tick(s):
            source = stored_break(s, integers(s.next_break)[lag])
            for j in range(s.k):
                moved = (
                    source[BREAK_HEAD + j] + doubles(s.delay_values)[s.lag_count + lag * s.k + j]
                )
                doubles(s.shift)[j] = moved if source[1] == 0 else 0.0
            return lag
    return -1


@compiled
def _make_event(s: Space, guard: int, lag: int, starting: bool) -> None:
    """Moving an event by `shift` changes the state after it by the drop in its rate."""
    n, k, z, env, after = s.n, s.k, doubles(s.z), doubles(s.env), doubles(s.after)
    jump = integers(s.guard_jumps)[guard] if guard >= 0 and not starting else 0
    env[ENV_FIRING] = jump
    call(s.jump, after, z, env)
    copy(z, after, s.size)
    if guard >= 0:
        target = doubles(s.crossings)[s.guard_count * (k + 2) + guard]
        env[s.env_modes + integers(s.guard_modes)[guard]] = target
        order = 0 if jump else 1
    else:
        order = int(stored_break(s, integers(s.next_break)[lag])[1]) + 1
        integers(s.next_break)[lag] += 1
    if not starting:
        _record_break(s, order)
    _inspect(s)
    moved = False
    for j in range(0 if starting else k):
        shift = doubles(s.shift)[j]
        if shift != 0.0:
            moved = True
            for i in range(n):
                z[n + i * k + j] += (after[s.size + i] - env[s.env_slopes + i]) * shift
    if moved:
        _inspect(s)


@compiled
def settle(s: Space, starting: bool) -> int:
    """Make every event that is due and plan the next stop. Returns their number, or -1."""
    _inspect(s)
    crossings, made = doubles(s.crossings), 0
    for guard in range(s.guard_count):
        integers(s.own)[guard] = crossings[guard] < 0.0
    while True:
        guard = _next_guard(s)
        lag = _next_echo(s) if guard < 0 else -1
        if guard < 0 and lag < 0:
            break
        made += 1
        if made > (10_000_000 if starting else _MAX_AT_ONCE + s.guard_count):
            return -1
        if guard >= 0 and integers(s.guard_jumps)[guard] and not starting:
            if guard < s.first_trigger:  # a value at a scheduled jump is the one before it
                rewrite(s)
                s.last_scheduled = s.t
            elif note_firing(s, guard):
                return -1
        _make_event(s, guard, lag, starting)
    rewrite(s)
    # Rounding may leave a guard just short of negative; the overshoot then doubles until it is.
    s.idle = 0 if made else min(s.idle + 1, 60)
    stop = s.end
    for guard in range(s.watched_count, s.guard_count):
        speed = crossings[s.guard_count * (s.k + 1) + guard]
        if speed < 0.0:
            stop = min(stop, s.t + max(-crossings[guard] / speed, tick(s) * (1 << s.idle) / 2))
    for lag in range(s.lag_count):
        stop = min(stop, _echo_time(s, lag))
    s.next_stop = stop
    return made
