"""The formulas of a noise model, evaluated at each observation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import FitError
from symdyn.core.system import System
from symdyn.core.traversal import calls_in
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.infer.likelihood.noise_choice import Choice
from symdyn.tables.observations.data import Indices, Observations

_ORDINARY = {"lognormal": 0.5, "negbin": 2.0, "betabinomial": 0.1}


class NoiseFormulas:
    """`own` holds each quantity's formula, or None. The model is asked for their `inputs`.

    `of_noise` are the fitted parameters that act on the noise alone. `trials` is, for each
    observation, the number by which the model's value is multiplied to give its mean.
    """

    def __init__(self, data: Observations, unknowns: Unknowns, choices: tuple[Choice, ...]) -> None:
        self.data, self.unknowns, self.choices, system = data, unknowns, choices, unknowns.system
        self.own = [_read(system, x.own) if x.own else None for x in choices]
        self._own = tuple(sp.S.Zero if x is None else x for x in self.own)
        self._given = {x.name: x.values for x in data.given}
        self.inputs = self._inputs_of(self._own)
        acting = sp.Tuple(*system.expressions, *data.quantities).free_symbols
        self.of_noise = (sp.Tuple(*self._own).free_symbols - acting) & set(unknowns.wrt)
        self.of_trials = [_read(system, x.trials) if x.trials else None for x in choices]
        self.trials = self._trials() if any(x.trials for x in choices) else np.ones(len(data))

    def _inputs_of(self, formulas: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return tuple(x for x in series_in(formulas) if not self._is_given(x))

    def _is_given(self, part: sp.Expr) -> bool:
        is_present = part.args in ((), (self.unknowns.system.time,))
        return is_present and part.name in self._given

    def _trials(self) -> Array:
        unknowns = self.unknowns
        formulas = tuple(sp.S.One if x is None else x for x in self.of_trials)
        for choice, formula in zip(self.choices, formulas, strict=True):
            fitted = sorted(formula.free_symbols & set(unknowns.wrt), key=str)
            for name in (x.name for x in (*self._inputs_of((formula,)), *fitted)):
                raise FitError(
                    f"In noise='{choice}' the number of trials must be known, but '{name}' is not. "
                    "Take the trials from a column, with given=, or hold them with fixed=."
                )
        nothing = np.zeros((1, len(self.data), 0))
        values = self._evaluated(formulas, np.ones((1, len(unknowns))), nothing)[0][0]
        return np.round(values, 9)

    def fitted(self, quantity: int) -> set[sp.Symbol]:
        """The fitted parameters that a quantity's formula names."""
        return set(self.unknowns.wrt) & self._own[quantity].free_symbols

    def is_one_scale(self, quantity: int) -> bool:
        """Whether the formula is a fitted parameter of its own, times what is known."""
        formula, fitted = self._own[quantity], self.fitted(quantity)
        if len(fitted) != 1 or not fitted <= self.of_noise or self._inputs_of((formula,)):
            return False
        return not (formula / next(iter(fitted))).has(*fitted)

    def __call__(self, theta: Array, inputs: Array, gradient: Array) -> tuple[Array, Array]:
        """Values and gradients in blocks, from `inputs` by (member, observation, input)."""
        values, slopes = self._evaluated(self._own, theta, inputs)
        count = len(self.inputs)
        if not gradient.shape[-1]:
            return values, slopes[..., :0]
        # A state that no parameter moves adds nothing, however steep the formula is there.
        through = np.where(gradient == 0, 0.0, slopes[..., :count, None] * gradient)
        return values, through.sum(-2) + slopes[..., count:]

    def _evaluated(
        self, formulas: tuple[sp.Expr, ...], theta: Array, inputs: Array
    ) -> tuple[Array, Array]:
        data, unknowns, system = self.data, self.unknowns, self.unknowns.system
        compiled, symbols = _compiled(system, formulas, self._inputs_of(formulas), unknowns.wrt)
        parameters = unknowns.parameters(theta, range(len(data.groups)))
        parameters = parameters.reshape(len(theta), -1, len(system.parameters))
        groups = data.group if parameters.shape[1] > 1 else np.zeros_like(data.group)
        columns = [
            self._given[x.name]
            if self._is_given(x)
            else parameters[:, groups, system.parameters.index(x)]
            for x in symbols
        ]
        times = np.broadcast_to(data.time, (len(theta), len(data)))
        values, slopes = compiled.with_gradient(times, *np.moveaxis(inputs, -1, 0), *columns)
        rows = np.arange(len(data))
        return values[:, rows, data.quantity], slopes[:, rows, data.quantity]

    def with_inputs(self) -> tuple[Observations, Indices]:
        """The data with a row more for each input, and the places by (observation, 1 + input)."""
        data = self.data
        extra = [(x, np.arange(len(data)), np.zeros(len(data))) for x in self.inputs]
        joined, places = _beside(data, extra)
        return joined, places.reshape(-1, len(data)).T

    def of_quantity(self, index: int) -> Observations:
        data, own = self.data.take(self.data.quantity == index), slice(index, index + 1)
        names = {name: getattr(data, name)[own] for name in ("quantities", "labels", "columns")}
        return replace(data, quantity=data.quantity * 0, **names)

    def on_model_scale(self) -> Observations:
        """Successes are proportions."""
        return replace(self.data, value=self.data.value / np.maximum(self.trials, 1.0))

    def for_starts(self) -> Observations:
        """As if each formula had been observed at an ordinary size, which its names then follow."""
        data, extra = self.on_model_scale(), []
        for index, (choice, formula) in enumerate(zip(self.choices, self._own, strict=True)):
            rows = np.flatnonzero(data.quantity == index)
            if len(rows) and formula.free_symbols & self.of_noise:
                spread = data.value[rows].std() or np.abs(data.value[rows]).max() or 1.0
                size = _ORDINARY.get(choice.name, spread / 2)
                extra.append((formula, rows, np.full(len(rows), size)))
        return _beside(data, extra)[0]


def along(
    formulas: tuple[sp.Expr, ...],
    system: System,
    times: Array,
    known: Mapping[Any, Array | float],
) -> Array:
    """By (formula, time), from the values of their inputs and, by name, of the parameters."""
    inputs = series_in(formulas)
    compiled, symbols = _compiled(system, formulas, inputs, ())
    return compiled(times, *(known[x] for x in inputs), *(known[x.name] for x in symbols)).T


def _beside(
    data: Observations, extra: Sequence[tuple[sp.Expr, Indices, Array]]
) -> tuple[Observations, Indices]:
    """With more quantities, each at some rows with its values; and where each entry has gone."""
    rows = np.concatenate([np.arange(len(data)), *(x[1] for x in extra)])
    numbers = (np.full(len(x[1]), i) for i, x in enumerate(extra, len(data.labels)))
    quantity = np.concatenate([data.quantity, *numbers])
    order, names = np.lexsort((data.time[rows], quantity, data.group[rows])), ("",) * len(extra)
    joined = replace(
        data.take(rows[order]),
        value=np.concatenate([data.value, *(x[2] for x in extra)])[order],
        quantity=quantity[order],
        quantities=(*data.quantities, *(x[0] for x in extra)),
        labels=data.labels + names,
        columns=data.columns + names,
    )
    return joined, np.argsort(order)


@lru_cache(maxsize=64)
def _read(system: System, written: str) -> sp.Expr:
    return system.quantity(written)


@lru_cache(maxsize=64)
def series_in(formulas: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
    """The states and drivers that they read."""
    found = {call for formula in formulas for call in calls_in(formula, AppliedUndef)}
    return tuple(sorted(found, key=sp.default_sort_key))


@lru_cache(maxsize=64)
def _compiled(
    system: System,
    formulas: tuple[sp.Expr, ...],
    inputs: tuple[sp.Expr, ...],
    wrt: tuple[sp.Symbol, ...],
) -> tuple[Formulas, list[sp.Expr]]:
    """Of the time, the inputs, and then the other things that are listed."""
    names = {call: sp.Dummy(real=True) for call in series_in(formulas)}
    rest = [*(x for x in names if x not in inputs), *system.parameters]
    symbols = [system.time, *(names.get(x, x) for x in (*inputs, *rest))]
    by = [*(names[x] for x in inputs), *wrt]
    return Formulas([x.xreplace(names) for x in formulas], symbols, by), rest
