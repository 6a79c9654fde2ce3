"""A population that sinks below the smallest float cannot come back, though the model's would."""

import numpy as np
import sympy as sp

from symdyn.core.errors import warn
from symdyn.core.system import System
from symdyn.engines.contract import Array
from symdyn.engines.vectorised import Formulas

_SUNK = 1e-275  # of its peak


def report_underflow(system: System, times: Array, parameters: Array, values: Array) -> None:
    """`values` are by (time, state)."""
    if values.min() > 1e-200 or system.lags or system.jumps or system.kind == "curve":
        return
    sunk = np.abs(values) < _SUNK * np.abs(values).max(axis=0)
    symbols = (system.time, *system.states, *system.parameters)
    for index in np.flatnonzero(sunk.any(axis=0)):
        state, rate = system.states[index], system.rates[index]
        if any(x.has(state) for x in rate.atoms(sp.Rel, sp.Heaviside, sp.Min, sp.Max, sp.sign)):
            continue  # a switch may hold it at 0 by rights
        growth = Formulas([rate], symbols, [state], system.drivers)
        slopes = growth.with_gradient(times, *values.T, *parameters)[1][:, 0, 0]
        if (rising := sunk[:, index] & (slopes > (system.kind == "map"))).any():
            warn(
                f"By {system.time} = {times[rising.argmax()]:.6g}, '{state.name}' has fallen to 0 "
                "in floating point, although the least remnant would grow again. If one should "
                f"survive, write the model for the logarithm of {state.name}."
            )
            return
