"""Observed quantities, and their gradients, from trajectories of the states."""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import FINE, Array, Batch
from symdyn.engines.earlier_times import Paths, Solve, looking_back
from symdyn.engines.inputs import Inputs, inputs_of, once_per_model

_ORDER, _MOST_OPERATIONS = 3, 120  # beyond these, a Taylor series is slow to derive


class Observer:
    """Gives values by (set, time, quantity) and gradients by (set, time, quantity, wrt)."""

    def __init__(
        self, system: System, quantities: Sequence[sp.Expr], wrt: Sequence[sp.Symbol] = ()
    ) -> None:
        self._count, self._own = len(system.states), inputs_of(system)
        self._question = system, tuple(quantities), tuple(wrt)
        self._formulas: Formulas | None = None
        self._columns: slice | list[int] = slice(None)
        self._lags = system.lags_in(quantities)
        if self._lags:
            self._looking_back = looking_back(*self._question)
        elif any(quantity not in system.states for quantity in quantities):
            self._formulas = _formulas(*self._question)
        elif tuple(quantities) != system.states:
            self._columns = [system.states.index(quantity) for quantity in quantities]

    def __call__(
        self,
        times: Array,
        parameters: Array,
        batch: Batch,
        inputs: Inputs | None = None,
        *,
        solve: Solve | None = None,
        rtol: float = FINE.rtol,
    ) -> tuple[Array, Array]:
        """Windows and earlier states ask `solve`, which is good to `rtol`, for further times."""
        if self._lags:
            system, _, wrt = self._question
            if solve is None:
                lag = text(system.in_own_time(self._lags[0]))
                raise ModelError(f"The earlier value {lag} cannot be observed here.")
            paths = Paths(system, wrt, parameters, solve, rtol, inputs or self._own)
            return self._from_further_times(paths, times, batch)
        if self._formulas is None:
            return batch.values[:, :, self._columns], batch.sensitivities[:, :, self._columns]
        states = batch.values.transpose(2, 0, 1)
        values, slopes = self._formulas.with_gradient(
            times, *states, *parameters.T[:, :, None], inputs=inputs or self._own
        )
        by_state, direct = slopes[..., : self._count], slopes[..., self._count :]
        if np.isfinite(values).all() and np.isfinite(by_state).all():
            return values, by_state @ batch.sensitivities + direct
        # N*log(N) is infinitely steep at 0, but a state that no parameter moves adds nothing.
        moved = batch.sensitivities[:, :, None]
        with np.errstate(invalid="ignore"):
            gradient = np.where(moved == 0, 0, by_state[..., None] * moved).sum(axis=3) + direct
        if len(times) and times[0] == 0:
            started = np.isfinite(batch.values[:, 0]).all(axis=1, keepdims=True)
            undefined = ~np.isfinite(values[:, 0]) & started
            for column in np.flatnonzero(undefined.any(axis=0)).tolist():
                rows = undefined[:, column]
                if found := self._at_outset(column, parameters[rows]):
                    values[rows, 0, column], gradient[rows, 0, column] = found
        return values, gradient

    def _from_further_times(self, paths: Paths, times: Array, batch: Batch) -> tuple[Array, Array]:
        count, shape = len(batch.values), batch.values.shape[:2]
        sets, every = np.arange(count).repeat(len(times)), np.tile(times, count)
        now = batch.values.reshape(len(sets), self._count)
        slopes = batch.sensitivities.reshape(*now.shape, len(paths.wrt))
        with np.errstate(all="ignore"):
            values, gradient = self._looking_back(paths, sets, every, (now, slopes))
        values[np.isnan(now).all(axis=1)] = np.nan  # after a failure
        return values.reshape(*shape, -1), gradient.reshape(*shape, *gradient.shape[1:])

    def _at_outset(self, column: int, parameters: Array) -> tuple[Array, Array] | None:
        """The limit along the trajectory, as for deaths/cases when both start at 0."""
        system, quantities, wrt = self._question
        if (formulas := _near_outset(system, quantities[column], wrt)) is None:
            return None
        values, gradient = formulas.with_gradient(0.0, *parameters.T)
        agreed = np.isclose(values[:, 0], values[:, 1], rtol=1e-9, atol=0)
        return np.where(agreed, values[:, 1], np.nan), gradient[:, 1]


@once_per_model
def _near_outset(system: System, quantity: sp.Expr, wrt: tuple[sp.Symbol, ...]) -> Formulas | None:
    """The quantity with the states as their Taylor series in time, to two successive orders."""
    from symdyn.derive.closed_forms.form import obstacle  # which loads every solving rule

    if system.kind != "ode" or obstacle(system) or sp.count_ops(system.rates) > _MOST_OPERATIONS:
        return None
    time = system.time
    rates = {x.diff(time): rate for x, rate in zip(system.states, system.rates, strict=True)}
    start = {time: sp.S.Zero, **dict(zip(system.states, system.initial, strict=True))}
    series = {}
    for state in filter(quantity.has, system.states):
        derivatives = [state]
        for _ in range(_ORDER):
            derivatives.append(derivatives[-1].diff(time).xreplace(rates))
        terms = [x.xreplace(start) * time**n / math.factorial(n) for n, x in enumerate(derivatives)]
        if not any(terms) or sp.Tuple(*terms).has(sp.nan, sp.zoo, sp.Derivative):
            return None
        series[state] = terms
    orders = [
        quantity.xreplace({state: sp.Add(*terms[:count]) for state, terms in series.items()})
        for count in (_ORDER, _ORDER + 1)
    ]
    if sp.Tuple(*orders).has(sp.nan, sp.zoo):
        return None
    return Formulas(orders, (time, *system.parameters), wrt, variables=1)


@once_per_model
def _formulas(
    system: System, quantities: tuple[sp.Expr, ...], wrt: tuple[sp.Symbol, ...]
) -> Formulas:
    symbols = (system.time, *system.states, *system.parameters)
    return Formulas(
        quantities, symbols, (*system.states, *wrt), system.drivers, 1 + len(system.states)
    )
