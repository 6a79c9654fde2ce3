"""Sensitivities by differences, for delays that vary with time or state."""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from symdyn.core.system import System
from symdyn.engines.contract import Accuracy, Array, Batch, Engine
from symdyn.engines.inputs import Inputs

_MOST_RESCALINGS = 6


class Differenced:
    def __init__(self, engine: Engine, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        self.name = engine.name
        self._engine = engine
        self._columns = [system.parameters.index(parameter) for parameter in wrt]

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        solve = partial(self._engine.solve, times, accuracy=accuracy, inputs=inputs)
        centre = solve(parameters)
        failures, slopes = dict(centre.failures), []
        for column in self._columns:
            value = parameters[:, column]
            step = np.cbrt(accuracy.rtol) / 2 * np.abs(value)
            for row in np.flatnonzero(value == 0).tolist():
                step[row] = _step_from_zero(solve, parameters[row], column, accuracy.rtol)
            moved = partial(_moved, solve, parameters, column)
            # At the edge of its domain, as at 0 or where a delay touches 0, one side must serve.
            sides = np.where(value == 0, 1.0, 0.0)
            high, far = moved(step), moved(np.where(sides, 2 * step, -step))
            if edges := (high.failures.keys() ^ far.failures.keys()) - failures.keys():
                for row in edges:
                    sides[row] = -1 if row in high.failures and value[row] else 1
                step *= np.where(sides < 0, -1, 1)
                high, far = moved(step), moved(np.where(sides, 2 * step, -step))
            onwards = 4 * high.values - far.values - 3 * centre.values
            rise = np.where(sides[:, None, None], onwards, high.values - far.values)
            slopes.append(rise / (2 * step[:, None, None]))
            failures = high.failures | far.failures | failures
        return Batch(centre.values, np.stack(slopes, axis=-1), failures)


def _moved(solve: Callable[[Array], Batch], parameters: Array, column: int, step: Array) -> Batch:
    moved = parameters.copy()
    moved[:, column] += step
    return solve(moved)


def _step_from_zero(solve: Callable[[Array], Batch], row: Array, column: int, rtol: float) -> float:
    """A parameter at 0 has no size of its own, so its step is set by its effect."""
    pair, wanted = np.array([row, row]), float(np.cbrt(rtol)) / 4
    pair[1, column] = wanted / 100
    for _ in range(_MOST_RESCALINGS):
        before, after = solve(pair).values
        with np.errstate(all="ignore"):
            sizes = np.maximum(np.abs(before), np.abs(after)).max(0) + 1e-300
            effect = (np.abs(after - before) / sizes)[:, np.abs(before).max(0) > 0].max(initial=0)
        if effect == 0 or wanted / 3 < effect < 3 * wanted:
            break
        pair[1, column] *= np.clip(wanted / effect, 0, 1e4) if effect < 0.3 else 1e-4
    return float(pair[1, column])
