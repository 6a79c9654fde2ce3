"""Error control that does not depend on units."""

import math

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

_SMALLEST = 1e-300
_SENSITIVITY_SLACK = 4.0


@compiled
def tick(s: Space) -> float:
    """The least time that the clock can resolve."""
    return 4e-16 * s.t + 1e-40 * s.end


@compiled
def set_tolerances(s: Space, z_new: Doubles) -> None:
    """The error allowed in each entry, over a step from `s.z` to `z_new`."""
    n, k, rtol = s.n, s.k, s.rtol
    z, allowed, weight = doubles(s.z), doubles(s.tolerance), doubles(s.weight)
    blur = 8 * tick(s)  # no value is known better than its rate times the clock's resolution
    for i in range(n):
        level = rtol * max(abs(z[i]), abs(z_new[i]), doubles(s.floor)[i]) + s.atol + _SMALLEST
        level += blur * abs(doubles(s.k7)[i])
        allowed[i] = level
        for j in range(k):
            place = n + i * k + j
            own = rtol * max(abs(z[place]), abs(z_new[place]))
            allowed[place] = _SENSITIVITY_SLACK * (own + level * weight[j])


@compiled
def error_norm(s: Space, error: Doubles) -> float:
    """The largest error in units of its tolerance; infinite for a NaN. Sets `s.worst`."""
    allowed, largest, worst = doubles(s.tolerance), 0.0, 0
    for i in range(s.size):
        if not abs(error[i]) <= largest * allowed[i]:
            largest, worst = abs(error[i]) / allowed[i], i
            if not largest < math.inf:
                largest = math.inf
                break
    s.worst = worst
    return largest


@compiled
def update_floors(s: Space, before: Doubles) -> None:
    """A state is controlled relative to itself, or to its range once it has changed sign."""
    z, floor, peak, signed = doubles(s.z), doubles(s.floor), doubles(s.peak), integers(s.signed)
    age = s.t - s.last_event
    for i in range(s.n):
        size = abs(z[i])
        peak[i] = max(peak[i], size)
        if (z[i] < 0.0) != (before[i] < 0.0) and min(size, abs(before[i])) > floor[i]:
            signed[i] = 1
        if signed[i]:
            floor[i] = peak[i]
        elif size == 0.0:
            if age == 0.0 or peak[i] == 0.0:  # not one that has merely decayed to underflow
                floor[i] = s.birth * (peak[i] if peak[i] > 0.0 else s.size_at_start)
        elif size > floor[i] or age * abs(doubles(s.k1)[i]) < 3.5 * size:
            # Only a state that rises from 0 as a high power of time still needs its birth floor.
            floor[i] = s.depth * peak[i]


@compiled
def longest_step(s: Space, z: Doubles, slope: Doubles) -> float:
    """The longest step to or from this state that cannot pass over a narrow smooth feature.

    `env` is taken as the evaluation of the rates there left it.
    """
    env, pace = doubles(s.env), doubles(s.after)
    copy(offset(env, s.env_slopes), slope, s.n)
    pace[0] = 0.0
    call(s.pace, pace, z, env)
    if not 0.0 < pace[0] < math.inf:
        return math.inf
    return max(1.0 / pace[0], 1024 * tick(s), 1e-15 * s.end)


@compiled
def opening_step(s: Space, proposed: float) -> float:
    """A step short enough for the rates that hold after the start or an event."""
    z, slope = doubles(s.z), doubles(s.k1)
    for i in range(s.n):
        if z[i] == 0.0:
            proposed = min(proposed, 1e-6 * s.end)
        elif abs(slope[i]) * proposed > 0.25 * doubles(s.peak)[i]:
            proposed = 0.25 * doubles(s.peak)[i] / abs(slope[i])
    return max(proposed, 64 * tick(s))
