"""The stored steps of a delayed system, and the rates that read them.

Steps and breaks lie in rings. Each delay reads only between the two breaks that its echoes have
reached, so that a look-up at a discontinuity gets the right side whatever the rounding.
"""

from symdyn.engines.kernel.layout import BREAK_HEAD, DEGREES, ENV_TIME, STEP_HEAD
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


@compiled
def stored_step(s: Space, index: int) -> Doubles:
    """The step in progress is the one numbered `s.step_count`."""
    return offset(doubles(s.past), (index & s.past_mask) * (STEP_HEAD + DEGREES * s.size))


@compiled
def stored_break(s: Space, index: int) -> Doubles:
    return offset(doubles(s.breaks), (index & s.past_mask) * (BREAK_HEAD + s.k))


@compiled
def interpolate(out: Doubles, step: Doubles, time: float, size: int, count: int) -> None:
    x = min(max((time - step[0]) / step[1], 0.0), 1.0)
    c = offset(step, STEP_HEAD)
    for i in range(count):
        high = c[2 * size + i] + x * (c[3 * size + i] + x * c[4 * size + i])
        out[i] = c[i] + x * (c[size + i] + x * high)


@compiled
def _differentiate(out: Doubles, step: Doubles, time: float, size: int, count: int) -> None:
    per_time = 1.0 / step[1]
    x = min(max((time - step[0]) * per_time, 0.0), 1.0)
    c = offset(step, STEP_HEAD)
    for i in range(count):
        high = 2 * c[2 * size + i] + x * (3 * c[3 * size + i] + x * 4 * c[4 * size + i])
        out[i] = (c[size + i] + x * high) * per_time


@compiled
def _step_at(s: Space, lag: int, time: float) -> int:
    """The stored step that holds this time, or -1 while the lag's piece has none."""
    upcoming = integers(s.next_break)[lag]
    first = int(stored_break(s, upcoming - 1)[2]) if upcoming > 0 else 0
    last = int(stored_break(s, upcoming)[2]) if upcoming < s.break_count else s.step_count
    if last <= first:
        return -1
    index = min(max(integers(s.cursor)[lag], first), last - 1)
    while index + 1 < last and stored_step(s, index + 1)[0] <= time:
        index += 1
    while index > first and stored_step(s, index)[0] > time:
        index -= 1
    integers(s.cursor)[lag] = index
    return index


@compiled
def look_back(s: Space, time: float, z: Doubles) -> None:
    """Fill `env` with the time, and with the earlier states as seen from it."""
    n, k, size = s.n, s.k, s.size
    env, delays = doubles(s.env), doubles(s.delay_values)
    env[ENV_TIME] = time
    for lag in range(s.lag_count):
        out = offset(env, s.env_lags + lag * (size + n))
        then, current = time - delays[lag], stored_step(s, s.step_count)
        within = s.overlapping and current[1] > delays[lag]
        index = s.step_count if within and then >= s.t else _step_at(s, lag, then)
        if index < 0:
            copy(out, z, size)
            for i in range(n):
                out[size + i] = 0.0
            continue
        interpolate(out, stored_step(s, index), then, size, size)
        _differentiate(offset(out, size), stored_step(s, index), then, size, n)
        if within:
            # Only the change over the delay is taken from the guessed polynomial, so its error
            # shrinks with the delay, and a delay of 0 gives the ODE exactly.
            guess = doubles(s.after)
            interpolate(guess, current, time, size, size)
            for i in range(size):
                out[i] = z[i] + (out[i] - guess[i])
        by_parameter = offset(delays, s.lag_count + lag * k)
        for j in range(k):
            if by_parameter[j] != 0.0:
                for i in range(n):
                    out[n + i * k + j] -= out[size + i] * by_parameter[j]


@compiled
def rates(s: Space, out: Doubles, time: float, z: Doubles) -> None:
    if s.lag_count:
        look_back(s, time, z)
    else:
        doubles(s.env)[ENV_TIME] = time
    call(s.rates, out, z, doubles(s.env))


@compiled
def memory_is_full(s: Space) -> bool:
    """Whether the next step would overwrite one that a delay has yet to read."""
    for lag in range(s.lag_count):
        if s.break_count - integers(s.next_break)[lag] + 4 > s.past_mask:
            return True
        needed = s.t - doubles(s.delay_values)[lag]
        if s.step_count + 2 > s.past_mask and stored_step(s, s.step_count + 3)[0] > needed:
            return True
    return False
