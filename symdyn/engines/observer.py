"""Observed quantities, and their gradients, from trajectories of the states."""

from collections.abc import Sequence
from functools import lru_cache

import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.engines.contract import Array, Batch
from symdyn.engines.vectorised import Formulas


class Observer:
    """Gives values by (set, time, quantity) and gradients by (set, time, quantity, wrt)."""

    def __init__(
        self, system: System, quantities: Sequence[sp.Expr], wrt: Sequence[sp.Symbol] = ()
    ) -> None:
        if lags := system.lags_in(quantities):
            raise ModelError(
                f"An observed quantity uses the earlier state {text(lags[0])}, which is not "
                "supported. For new cases per period, add a state that counts them, and reset it: "
                "new' = ...; new(0) = 0; jump: new = 0 every 1."
            )
        self._count = len(system.states)
        self._formulas: Formulas | None = None
        self._columns: slice | list[int] = slice(None)
        if any(quantity not in system.states for quantity in quantities):
            self._formulas = _formulas(system, tuple(quantities), tuple(wrt))
        elif tuple(quantities) != system.states:
            self._columns = [system.states.index(quantity) for quantity in quantities]

    def __call__(self, times: Array, parameters: Array, batch: Batch) -> tuple[Array, Array]:
        if self._formulas is None:
            return batch.values[:, :, self._columns], batch.sensitivities[:, :, self._columns]
        states = batch.values.transpose(2, 0, 1)
        values, slopes = self._formulas.with_gradient(times, *states, *parameters.T[:, :, None])
        by_state, direct = slopes[..., : self._count], slopes[..., self._count :]
        return values, by_state @ batch.sensitivities + direct


@lru_cache(maxsize=256)
def _formulas(
    system: System, quantities: tuple[sp.Expr, ...], wrt: tuple[sp.Symbol, ...]
) -> Formulas:
    symbols = (system.time, *system.states, *system.parameters)
    return Formulas(quantities, symbols, (*system.states, *wrt), system.drivers)
