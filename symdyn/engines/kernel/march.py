"""The stepping loop, over many parameter sets."""

import math

from symdyn.engines.contract import ON_TIME, SAME_INSTANT, Cause
from symdyn.engines.kernel.control import (
    error_norm,
    longest_step,
    opening_step,
    tick,
    update_floors,
)
from symdyn.engines.kernel.events import cross_undefined_edge, first_crossing, pole_passed, settle
from symdyn.engines.kernel.explicit import explicit_polynomial, explicit_step, limited_by_stability
from symdyn.engines.kernel.implicit import explicit_would_do, implicit_step
from symdyn.engines.kernel.layout import (
    DEGREES,
    ENV_PARAMETERS,
    FIRING_FIELDS,
    MEMORY_FULL,
    STEP_HEAD,
)
from symdyn.engines.kernel.past import interpolate, memory_is_full, rates, stored_step
from symdyn.engines.kernel.pointers import (
    Doubles,
    Space,
    call,
    compiled,
    copy,
    doubles,
    integers,
    offset,
    workspace,
)

_NOT_A_NUMBER, _BLOW_UP, _SINGULAR, _BUDGET, _CHATTER, _NEGATIVE_DELAY, _REFIRING = map(int, Cause)
_WORK_PER_CALL = 2_000_000  # then Python gets its turn, and with it Ctrl-C
_MAX_IDLE_EVENTS = 200


@compiled
def _begin(s: Space, parameters: Doubles) -> int:
    env, z = doubles(s.env), doubles(s.z)
    s.t = s.last_event = env[0] = 0.0
    s.next_stop = s.end
    s.steps = s.step_count = s.break_count = s.next_output = s.worst = 0
    s.stiff = s.evidence = s.overlapping = s.idle = s.holding = s.fired = 0
    s.last_fired = s.last_scheduled = -math.inf
    for i in range(FIRING_FIELDS * (s.guard_count - s.first_trigger)):
        doubles(s.firings)[i] = 0.0
    copy(offset(env, ENV_PARAMETERS), parameters, s.parameter_count)
    copy(offset(env, s.env_modes), doubles(s.first_modes), s.mode_count)
    call(s.start, z, doubles(s.stage), env)
    call(s.delays, doubles(s.delay_values), z, env)
    for lag in range(s.lag_count):
        integers(s.cursor)[lag] = integers(s.next_break)[lag] = 0
        if not doubles(s.delay_values)[lag] >= 0.0:
            return _NEGATIVE_DELAY
    for j in range(s.k):
        size = abs(parameters[integers(s.wrt)[j]])
        doubles(s.weight)[j] = 1.0 / size if size > 1e-200 else 1.0
    s.size_at_start = 1e-30
    for i in range(s.n):
        if not math.isfinite(z[i]):
            s.worst = i
            return _NOT_A_NUMBER
        s.size_at_start = max(s.size_at_start, abs(z[i]))
        doubles(s.peak)[i] = doubles(s.floor)[i] = doubles(s.k1)[i] = 0.0
        integers(s.signed)[i] = 0
    return 0


@compiled
def _attempt(s: Space, h: float) -> float:
    """One trial step. Where it is longer than a delay it reads itself, and is repeated to agree."""
    step, size = stored_step(s, s.step_count), s.size
    step[0], step[1] = s.t, h
    s.overlapping = 0
    for lag in range(s.lag_count):
        s.overlapping |= h > doubles(s.delay_values)[lag]
    previous, z_new = doubles(s.previous), doubles(s.z_new)
    if s.overlapping:
        for i in range(2 * size, DEGREES * size):
            step[STEP_HEAD + i] = 0.0
        for i in range(size):
            step[STEP_HEAD + i] = doubles(s.z)[i]
            step[STEP_HEAD + size + i] = h * doubles(s.k1)[i]
    for repeat in range(8):
        if s.overlapping:
            rates(s, doubles(s.k1), s.t, doubles(s.z))
        error = implicit_step(s, h) if s.stiff else explicit_step(s, h)
        if not s.overlapping or error == math.inf:
            return error
        if not s.stiff:
            explicit_polynomial(s, h)
        for i in range(size if repeat else 0):
            previous[i] -= z_new[i]
        if repeat and error_norm(s, previous) < 0.1:
            return error
        copy(previous, z_new, size)
    return 20.0


@compiled
def _emit(s: Space, out: Doubles, until: float, within_step: bool) -> None:
    """Write the values wanted up to a time. One wanted at a jump is the value before it."""
    times = doubles(s.times)
    while s.next_output < s.time_count and times[s.next_output] <= until:
        row, time = offset(out, s.next_output * s.size), times[s.next_output]
        if within_step:
            interpolate(row, stored_step(s, s.step_count), time, s.size, s.size)
        else:
            copy(row, doubles(s.z), s.size)
        s.next_output += 1


@compiled
def _accept(s: Space, out: Doubles, h: float, reached: float) -> bool:
    """Move on, as far as the first watched switch. Returns whether one was met."""
    wanted = doubles(s.times)[s.next_output] < reached
    if not s.stiff and (wanted or s.lag_count or s.watched_count):
        explicit_polynomial(s, h)
    crossing = first_crossing(s, h) if s.watched_count else math.inf
    if crossing < math.inf:
        reached = crossing
        interpolate(doubles(s.z_new), stored_step(s, s.step_count), reached, s.size, s.size)
    if wanted:
        _emit(s, out, reached * (1 - 2e-15), True)
    s.z, s.z_new = s.z_new, s.z
    s.k1, s.k7 = s.k7, s.k1
    s.t, s.overlapping = reached, 0
    s.step_count += 1
    update_floors(s, doubles(s.z_new))
    return crossing < math.inf


@compiled
def _judge_stiffness(s: Space, h: float) -> None:
    """Change method once the evidence has mounted, and while enough of the way is left."""
    if s.stiff:
        favours_change = explicit_would_do(s, h)
    else:
        favours_change = s.end - s.t > 100 * h and limited_by_stability(s, h)
    s.evidence = s.evidence + 1 if favours_change else max(s.evidence - 1, 0)
    if s.evidence > 20:
        s.evidence = -1


@compiled
def _diagnose(s: Space, error: float) -> int:
    """Why the step has shrunk to nothing."""
    z, slope, fastest = doubles(s.z), doubles(s.k1), 0.0
    for i in range(s.n):
        if z[i] != 0.0 and slope[i] / z[i] > fastest and abs(z[i]) == doubles(s.peak)[i]:
            fastest = slope[i] / z[i]
            if abs(z[i]) > 1e290 or (fastest * s.t > 1e8 and abs(z[i]) > 8 * s.size_at_start):
                s.worst = i
                return _BLOW_UP
    return _NOT_A_NUMBER if error == math.inf else _SINGULAR


@compiled
def _step_length(s: Space, h: float) -> tuple[float, float]:
    """The step to try, cut to land on the next stop, and the time that it reaches."""
    stop = s.next_stop
    if s.stiff:  # its dense output is of lower order
        stop = min(stop, doubles(s.times)[s.next_output])
    if s.watches_time:
        h = min(h, s.end / 64)
    for lag in range(s.lag_count):
        delay = doubles(s.delay_values)[lag]
        if delay < h < 4 * delay:  # cheaper than repeating a step that reads itself
            h = delay
    return (stop - s.t, stop) if s.t + h >= stop - 4 * tick(s) else (h, s.t + h)


@compiled
def _endless(s: Space) -> int:
    """Why events follow one another with no time between them."""
    if not s.t - s.last_fired < 1e-8 * s.end:
        return _CHATTER
    s.worst = integers(s.trigger_states)[s.last_trigger]
    return _REFIRING


@compiled
def _fire_at_end(s: Space, out: Doubles) -> int:
    """Coast an instant further, where a driver may have ended."""
    z, slope, coast = doubles(s.z), doubles(s.k1), SAME_INSTANT / 2 * s.t
    rates(s, slope, s.t, z)
    for i in range(s.size):
        z[i] += coast * slope[i] if math.isfinite(slope[i]) else 0.0
    s.t += coast
    cause = _endless(s) if settle(s, False) < 0 else 0
    for i in range(s.n):
        if not math.isfinite(out[(s.time_count - 1) * s.size + i]):
            cause, s.worst = _NOT_A_NUMBER, i
    s.t, s.next_output = s.end, s.time_count - (cause != 0)
    return cause


@compiled
def _march(s: Space, out: Doubles) -> int:
    h, due, starting, idle_events = s.end / 50, True, True, 0
    while True:
        _emit(s, out, s.t * (1 + ON_TIME), False)
        if s.next_output == s.time_count:
            return 0 if starting or s.first_trigger == s.guard_count else _fire_at_end(s, out)
        s.steps += 1
        if s.steps > s.max_steps:
            return _BUDGET
        if due:
            made = settle(s, starting)
            idle_events = idle_events + 1 if s.t - s.last_event < 1e-9 * s.end else 0
            if made < 0 or idle_events > _MAX_IDLE_EVENTS + 6 * s.guard_count:
                return _endless(s)
            s.last_event, due, starting = s.t, False, False
            update_floors(s, doubles(s.z))
            pole_passed(s)  # an event may change a sign by rights
            h = min(opening_step(s, h), longest_step(s, doubles(s.z), doubles(s.k1)) / 2)
            # A condition may turn false very briefly after its jump, as in a ball's last bounces.
            h = min(h, max(s.t - s.last_fired, 1e-11 * s.t, 1e-30 * s.end))
        if s.lag_count and memory_is_full(s):
            return MEMORY_FULL
        length, reached = _step_length(s, h)
        if reached - s.t <= 8 * tick(s) < h:
            s.t, due = reached, reached >= s.next_stop
            continue
        error = _attempt(s, length)
        factor = 0.9 * max(error, 1e-10) ** (-0.25 if s.stiff else -0.2)
        longest = longest_step(s, doubles(s.z_new), doubles(s.k7)) if error <= 1.0 else math.inf
        if error <= 1.0 and length <= longest:
            _judge_stiffness(s, length)
            began, emitted = s.t, s.next_output
            switched = _accept(s, out, length, reached)
            beyond = pole_passed(s) if s.pole_count and not switched else 0.0
            if beyond > 0.0:
                s.t, s.next_output = s.t - beyond * (s.t - began), emitted
                return _SINGULAR
            due = switched or reached >= s.next_stop
            if s.evidence < 0:
                s.stiff, s.evidence = 1 - s.stiff, 0
            grown = length * min(factor, 10.0)
            h = max(grown, h) if length < h and factor > 1.0 else grown
            h = min(h, longest / 2)
        else:
            s.overlapping, h = 0, length * max(min(factor, longest / length / 2), 0.2)
        if h <= 8 * tick(s):
            if not cross_undefined_edge(s):
                return _diagnose(s, error)
            h, due = 1e-6 * s.end, True


def solve_sets(address: int) -> None:
    """The entry point. It returns early when a ring is full or Python is due its turn."""
    s, work = workspace(address), 0
    s.end = doubles(s.times)[s.time_count - 1]
    while s.sets_done < s.set_count and work < _WORK_PER_CALL:
        out = offset(doubles(s.output), s.sets_done * s.time_count * s.size)
        cause = _begin(s, offset(doubles(s.parameters), s.sets_done * s.parameter_count))
        if cause == 0:
            cause = _march(s, out)
        outcome = offset(doubles(s.outcomes), 3 * s.sets_done)
        outcome[0], outcome[1], outcome[2] = cause, s.t, s.worst
        if cause == MEMORY_FULL:
            return
        for i in range(s.next_output * s.size, s.time_count * s.size):
            out[i] = math.nan
        s.sets_done += 1
        work += s.steps * s.size
