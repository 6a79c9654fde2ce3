"""One step for stiff stretches: the L-stable five-stage SDIRK 4(3) of Hairer and Wanner."""

import math

import numpy as np

from symdyn.engines.kernel.control import error_norm, set_tolerances
from symdyn.engines.kernel.layout import STEP_HEAD
from symdyn.engines.kernel.past import look_back, rates, stored_step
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

_STAGES = 5
_DIAGONAL = 0.25
_NODES = np.array([1 / 4, 3 / 4, 11 / 20, 1 / 2, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0],
        [1 / 2, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12],
    ]
).ravel()
_ERROR = np.array([-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])
_DENSE = np.array(
    [
        [11 / 3, 11 / 2, -125 / 18, 0, -11 / 9],
        [-463 / 72, -385 / 16, 20125 / 432, -85 / 4, 557 / 108],
        [217 / 36, 661 / 24, -8875 / 216, 85 / 6, -359 / 54],
        [-20 / 9, -10, 250 / 27, 0, 80 / 27],
    ]
).ravel()


@compiled
def _stage_rate(s: Space, stage: int) -> Doubles:
    """The stages use k2 to k6, which lie one after another."""
    return doubles(s.k2 + stage * (s.k3 - s.k2))


@compiled
def _add(target: Doubles, factor: float, source: Doubles, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@compiled
def _fill(target: Doubles, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@compiled
def _factorise(s: Space, h: float) -> None:
    """LU of I - h J/4. Pivots are chosen in units of each state's tolerance."""
    n, a, allowed = s.n, doubles(s.matrix), doubles(s.tolerance)
    look_back(s, s.t, doubles(s.z))
    call(s.jacobian, doubles(s.entries), doubles(s.z), doubles(s.env))
    _fill(a, n * n)
    for entry in range(s.entry_count):
        a[integers(s.entry_places)[entry]] = -h * _DIAGONAL * doubles(s.entries)[entry]
    weight = doubles(s.stage)
    for i in range(n):
        a[i * n + i] += 1.0
        weight[i] = 1.0 / allowed[i]
    for column in range(n):
        best = column
        for row in range(column + 1, n):
            if abs(a[row * n + column]) * weight[row] > abs(a[best * n + column]) * weight[best]:
                best = row
        integers(s.pivots)[column] = best
        weight[best] = weight[column]
        for j in range(n):
            a[best * n + j], a[column * n + j] = a[column * n + j], a[best * n + j]
        for row in range(column + 1, n):
            if a[row * n + column] != 0.0:
                a[row * n + column] /= a[column * n + column]
                source, target = offset(a, column * n + column + 1), offset(a, row * n + column + 1)
                _add(target, -a[row * n + column], source, n - column - 1)


@compiled
def _back_substitute(s: Space, b: Doubles, width: int) -> None:
    n, a = s.n, doubles(s.matrix)
    for row in range(n):
        other = integers(s.pivots)[row]
        for j in range(width):
            b[row * width + j], b[other * width + j] = b[other * width + j], b[row * width + j]
        for column in range(row):
            if a[row * n + column] != 0.0:
                _add(offset(b, row * width), -a[row * n + column], offset(b, column * width), width)
    for row in range(n - 1, -1, -1):
        for column in range(row + 1, n):
            if a[row * n + column] != 0.0:
                _add(offset(b, row * width), -a[row * n + column], offset(b, column * width), width)
        for j in range(width):
            b[row * width + j] /= a[row * n + row]


@compiled
def _solve(s: Space, b: Doubles) -> None:
    """The sensitivities obey the states' own Jacobian, so one factorisation serves all."""
    for part in range(2 if s.k else 1):
        _back_substitute(s, offset(b, part * s.n), s.k if part else 1)


@compiled
def _solve_stage(s: Space, h: float, stage: int) -> bool:
    """Newton's method for the stage's rate; `s.z_new` ends as the stage's state."""
    size, rate = s.size, _stage_rate(s, stage)
    y, base, change = doubles(s.z_new), doubles(s.increment), doubles(s.stage)
    copy(base, doubles(s.z), size)
    for earlier in range(stage):
        weight = h * _WEIGHTS[4 * stage + earlier]
        _add(base, weight, _stage_rate(s, earlier), size)
    copy(rate, _stage_rate(s, stage - 1) if stage else doubles(s.k1), size)
    copy(y, base, size)
    _add(y, h * _DIAGONAL, rate, size)
    for _ in range(10):
        rates(s, change, s.t + h * _NODES[stage], y)
        for i in range(size):
            change[i] = h * _DIAGONAL * (change[i] - rate[i])
        _solve(s, change)
        _add(y, 1.0, change, size)
        _add(rate, 1.0 / (h * _DIAGONAL), change, size)
        set_tolerances(s, y)
        norm = error_norm(s, change)
        if norm < 0.02 or norm == math.inf:
            return norm < 0.02
    return False


@compiled
def implicit_step(s: Space, h: float) -> float:
    """Like `explicit_step`, and stores the step's polynomial too."""
    size, error = s.size, doubles(s.stage)
    copy(doubles(s.k7), doubles(s.k1), size)
    set_tolerances(s, doubles(s.z))
    _factorise(s, h)
    for stage in range(_STAGES):
        if not _solve_stage(s, h, stage):
            return math.inf
    copy(doubles(s.k7), doubles(s.k6), size)
    set_tolerances(s, doubles(s.z_new))  # by the rate at the end: at the start it may be 0
    c = offset(stored_step(s, s.step_count), STEP_HEAD)
    copy(c, doubles(s.z), size)
    _fill(offset(c, size), 4 * size)
    _fill(error, size)
    for stage in range(_STAGES):
        _add(error, h * _ERROR[stage], _stage_rate(s, stage), size)
        for power in range(4):
            weight = h * _DENSE[power * _STAGES + stage]
            _add(offset(c, (power + 1) * size), weight, _stage_rate(s, stage), size)
    # Errors that die within the step are filtered out, but a reader of its polynomial sees them.
    unfiltered = error_norm(s, error) if s.lag_count or s.watched_count else 0.0
    _solve(s, error)
    return max(error_norm(s, error), unfiltered / 100)


@compiled
def explicit_would_do(s: Space, h: float) -> bool:
    """Whether the step is shorter than every time scale in the Jacobian."""
    n, allowed, fastest = s.n, doubles(s.tolerance), 0.0
    for entry in range(s.entry_count):
        row = integers(s.entry_places)[entry] // n
        column = integers(s.entry_places)[entry] - row * n
        fastest = max(fastest, abs(doubles(s.entries)[entry]) * allowed[column] / allowed[row])
    return h * fastest < 0.3
