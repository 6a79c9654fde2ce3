"""Sensitivities by central differences, for delays that vary with time or state."""

import numpy as np
import sympy as sp

from symdyn.core.system import System
from symdyn.engines.contract import Accuracy, Array, Batch, Engine


class Differenced:
    def __init__(self, engine: Engine, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        self.name = engine.name
        self._engine = engine
        self._columns = [system.parameters.index(parameter) for parameter in wrt]

    def solve(self, times: Array, parameters: Array, accuracy: Accuracy) -> Batch:
        centre = self._engine.solve(times, parameters, accuracy)
        failures, slopes = dict(centre.failures), []
        for column in self._columns:
            value = parameters[:, column]
            step = np.cbrt(accuracy.rtol) / 2 * np.where(value == 0, 1e-2, np.abs(value))
            above, below = parameters.copy(), parameters.copy()
            above[:, column] += step
            below[:, column] -= np.where(value == 0, 0, step)  # 0 may be the edge of the domain
            high, low = (self._engine.solve(times, moved, accuracy) for moved in (above, below))
            slopes.append((high.values - low.values) / (above - below)[:, column, None, None])
            failures = high.failures | low.failures | failures
        return Batch(centre.values, np.stack(slopes, axis=-1), failures)
