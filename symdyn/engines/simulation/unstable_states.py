"""Beside an unstable equilibrium, errors grow that two tolerances may both miss."""

from collections.abc import Callable
from functools import partial

import numpy as np

from symdyn.core.errors import ModelError
from symdyn.core.system import System
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array
from symdyn.engines.inputs import inputs_of, once_per_model

_STILL = 1e-6  # of its size


def linearised(system: System) -> Callable[..., tuple[Array, Array]] | None:
    """The rates and their Jacobian, from the time, the states and the parameters."""
    formulas = _formulas(system)
    return None if formulas is None else partial(formulas.with_gradient, inputs=inputs_of(system))


@once_per_model
def _formulas(system: System) -> Formulas | None:
    symbols = (system.time, *system.states, *system.parameters)
    try:
        return Formulas(system.rates, symbols, system.states, system.drivers)
    except ModelError:  # a function without a derivative
        return None


def unstable_rest(
    system: System, times: Array, parameters: Array, values: Array
) -> tuple[int, int] | None:
    """The time and state from which a run that ends at rest should perhaps have left it.

    With nothing to resolve, a solver takes steps so long that no tolerance shows the growth.
    """
    if system.kind != "ode" or len(times) < 2:
        return None
    sizes = np.abs(values[-1])
    resting = np.abs(values[-2] - values[-1]) < _STILL * sizes
    if not resting.any() or (rates := linearised(system)) is None:
        return None
    speeds, slopes = rates(times[-1], *values[-1], *parameters)
    if (np.abs(slopes).sum(axis=0) + 2 * np.minimum(slopes.diagonal(), 0) <= 0).all():
        return None  # stable by Gershgorin's theorem, as most rests are
    resting &= np.abs(speeds) * (times[-1] - times[-2]) < 100 * _STILL * sizes
    if (speeds == 0).any():  # one that starts exactly on an equilibrium stays there
        resting &= (speeds != 0) | (values != values[0]).any(axis=0)
    last, state = _growth(slopes, sizes, resting)
    if not last:
        return None
    moving = np.flatnonzero(np.abs(values[:, state] - values[-1, state]) > _STILL * sizes[state])
    first = moving.max(initial=-1) + 1
    speeds, slopes = rates(times[first:], *values[first:].T, *parameters)
    growth = np.array([_growth(matrix, sizes, resting)[0] for matrix in slopes])
    distance = abs(speeds[(growth > 0).argmax(), state]) / last / sizes[state]
    folds = np.append(0, np.cumsum((growth[1:] + growth[:-1]) / 2 * np.diff(times[first:])))
    left = folds > np.log(2 * _STILL / np.clip(distance, 1e-16, _STILL))
    return (int(first + left.argmax()), state) if left.any() else None


def unstable_start(
    system: System, times: Array, parameters: Array, values: Array, rtol: float
) -> tuple[int, int] | None:
    """The time and state at which the first steps' error has grown to matter.

    Beside an unstable equilibrium that error is a large share of the distance from it.
    """
    if system.kind != "ode" or (rates := linearised(system)) is None:
        return None
    sizes = np.abs(values[0])
    speeds, slopes = rates(times[0], *values[0], *parameters)
    near = np.abs(speeds) * _STILL < rtol * sizes * np.abs(slopes).max()
    growth, state = _growth(slopes, sizes, near & (speeds != 0))
    if not growth or (distance := abs(speeds[state]) / growth / sizes[state]) * _STILL > rtol:
        return None
    left = growth * (times - times[0]) > np.log(_STILL / min(distance, rtol))
    return (int(left.argmax()), state) if left.any() else None


def _growth(slopes: Array, sizes: Array, resting: Array) -> tuple[float, int]:
    """The fastest growth, or 0, of a disturbance that moves a resting state most; and the state."""
    present = np.flatnonzero(sizes > 1e-200)  # an absent species cannot invade
    slopes = slopes[present][:, present]
    if not resting[present].any() or not np.isfinite(slopes).all():
        return 0.0, 0
    rates, shapes = np.linalg.eig(slopes)
    states = present[(np.abs(shapes) / sizes[present, None]).argmax(axis=0)]
    growth = np.where(resting[states] & (rates.real > 1e-12 * np.abs(slopes).max()), rates.real, 0)
    return float(growth.max()), int(states[growth.argmax()])
