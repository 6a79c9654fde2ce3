"""A curve is its own closed form."""

import numpy as np
import sympy as sp

from symdyn.core.system import System
from symdyn.engines.contract import Accuracy, Array, Batch, failures_in
from symdyn.engines.vectorised import Formulas


class CurveEngine:
    name = "exact"

    def __init__(self, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        symbols = (system.time, *system.parameters)
        self._formulas = Formulas(system.rates, symbols, wrt, system.drivers)

    def solve(self, times: Array, parameters: Array, accuracy: Accuracy) -> Batch:
        grid = np.broadcast_to(times, (len(parameters), len(times)))
        values, gradient = self._formulas.with_gradient(grid, *parameters.T[:, :, None])
        return Batch(values, gradient, failures_in(times, values))
