"""Warnings about a run that is accurate, but may not mean what it seems to."""

import numpy as np
import sympy as sp

from symdyn.core.errors import warn
from symdyn.core.system import System
from symdyn.engines.contract import Array
from symdyn.engines.simulation.unstable_states import linearised

_SUNK = 1e-275  # of its peak so far


def report_missed_jumps(system: System, parameters: Array) -> None:
    for time in (time for jump in system.jumps for time in jump.at if not time.is_nonnegative):
        if (first := time.xreplace(dict(zip(system.parameters, parameters, strict=True)))) < 0:
            warn(
                f"The jump at {system.when(float(first))} comes before the start, at "
                f"{system.when(0)}, so it is not made. Give its time as the model counts it."
            )


def report_negatives(system: System, times: Array, values: Array) -> None:
    """`values` are by (time, state), from time 0. What only underflow made negative becomes 0."""
    if values.min() >= 0 or system.kind == "curve":
        return
    values[(values < 0) & (values > -1e-24 * values.max(axis=0))] = 0.0
    below = (values < -1e-7 * np.abs(values).max(axis=0)) & (values[0] >= 0)
    for state in system.populations:
        if below[:, state].any():
            name = system.state_names[state]
            warn(
                f"'{name}' is negative by {system.when(times[below[:, state].argmax()])}. "
                "If it is a population, the model has stopped making sense there. If it may be "
                f"negative, add the line 'real: {name}', or make it a Function with real=True."
            )
            return


def report_underflow(system: System, times: Array, parameters: Array, values: Array) -> None:
    """A remnant too small for a float cannot grow again, though the model's would."""
    if values.min() > 1e-200 or system.lags or system.jumps or system.kind == "curve":
        return
    sunk = np.abs(values) < _SUNK * np.maximum.accumulate(np.abs(values))
    if not sunk.any() or (rates := linearised(system)) is None:
        return
    rows = np.flatnonzero(sunk.any(axis=1))
    slopes = rates(times[rows], *values[rows].T, *parameters)[1]
    rising = sunk[rows] & (slopes.diagonal(axis1=1, axis2=2) > (system.kind == "map"))
    for index in np.flatnonzero(rising[:, : len(system.visible)].any(axis=0)):
        state, rate = system.states[index], system.rates[index]
        if any(x.has(state) for x in rate.atoms(sp.Rel, sp.Heaviside, sp.Min, sp.Max, sp.sign)):
            continue  # a switch may hold it at 0 by rights
        warn(
            f"By {system.when(times[rows[rising[:, index].argmax()]])}, '{state.name}' has "
            "fallen to 0 in floating point, although the least remnant would grow again. If one "
            f"should survive, write the model for the logarithm of {state.name}."
        )
        return
