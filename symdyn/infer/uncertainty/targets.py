"""Things that depend on the fitted parameters: one of them, an expression, a value at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import DataError, ModelError
from symdyn.core.names import entries_of, name_of, split_entry, suggestion
from symdyn.core.printing import text
from symdyn.core.text.expressions import Scope
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import FINE, Array
from symdyn.infer.experiment.experiment import Experiment
from symdyn.infer.experiment.scenario import check_reach
from symdyn.infer.experiment.space import Space

Measure = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Target:
    """`measure` takes (member, unknown) to values and gradients. `index` marks an unknown."""

    label: str
    measure: Measure
    domain: tuple[float, float] = (-math.inf, math.inf)
    index: int | None = None
    is_time: bool = False
    values: Callable[[Array], Array] | None = None  # where they cost less without gradients
    shown: Callable[[Array], Array] | None = None  # how a map's times are made whole
    is_held: bool = False
    formula: sp.Expr | None = None  # what the label spells, for typesetting

    def values_at(self, theta: Array) -> Array:
        return self.values(theta) if self.values else self.measure(theta)[0]


def quantity_text(experiment: Experiment, quantity: sp.Expr) -> str:
    system = experiment.system
    if system.hidden:
        names = {formula: name for name, formula in system.definitions if not formula.is_Atom}
        if quantity not in system.visible:
            quantity = system.in_own_time(names.get(quantity, quantity))
    return str(quantity.name) if isinstance(quantity, AppliedUndef) else text(quantity)


def parameter_target(space: Space, index: int) -> Target:
    direction = (np.arange(len(space)) == index) * 1.0
    low, high = space.unknowns.domain[index].tolist()

    def measure(theta: Array) -> tuple[Array, Array]:
        return theta[:, index], np.broadcast_to(direction, theta.shape)

    return Target(space.names[index], measure, (low, high), index)


def group_index(experiment: Experiment, group: Any) -> int | None:
    if group is None:
        return None
    names = experiment.unknowns.groups
    name = ", ".join(map(str, group)) if isinstance(group, tuple) else str(group)
    if not experiment.data.by:
        raise DataError("This fit has no groups, so leave group= out.")
    if name not in names:
        raise DataError(f"There is no group '{name}'. {suggestion(name, names)}")
    return names.index(name)


def one_group(experiment: Experiment, group: Any) -> int:
    index = group_index(experiment, group)
    if index is None and experiment.differs:
        example = experiment.unknowns.groups[0]
        raise ModelError(f"The answer differs by group. Name one, as in group='{example}'.")
    return index or 0


def model_times(experiment: Experiment, times: Any) -> Array:
    """Times as the data have them, as checked times of the model."""
    clock, system = experiment.data.clock, experiment.system
    measured = np.ravel(clock.to_model(times))
    if not np.isfinite(measured).all():
        raise DataError("A time is missing or infinite. Give finite times.")
    if not system.is_explicit and (measured < 0).any():
        raise DataError(
            f"The model starts at t0 = {clock.text(0.0)}, and {clock.text(measured.min())} is "
            "earlier. Give times as the data have them."
        )
    if system.is_discrete and (np.abs(measured - np.rint(measured)) > 1e-9).any():
        raise DataError(f"A map moves in whole steps from t0 = {clock.text(0.0)}. Give such times.")
    return np.rint(measured) if system.is_discrete else measured


def never_negative(experiment: Experiment, quantity: sp.Expr) -> bool:
    """Whether the equations alone keep a quantity from going below zero."""
    system, sizes = experiment.system, {}
    for index, state in enumerate(system.states):
        rate = system.rates[index]
        if system.is_explicit:
            keeps = rate.xreplace({system.time: sp.Dummy(positive=True)}).is_nonnegative
            keeps = keeps and experiment.data.time.min() >= 0
        else:
            at_zero = rate.xreplace({state: sp.S.Zero})
            keeps = system.is_differential and system.initial[index].is_nonnegative
            keeps = keeps and at_zero.is_nonnegative and not system.jumps
        if keeps:
            sizes[state] = sp.Dummy(positive=True)
    return bool(quantity.xreplace(sizes).is_nonnegative)


def target_for(experiment: Experiment, key: Any, at: Any = None, group: Any = None) -> Target:
    """A parameter, an expression of parameters, or with `at` an expression of the states too."""
    system, unknowns = experiment.system, experiment.unknowns
    if key is None:
        raise ModelError("There is no formula to derive: it is None. For a peak, use fit.peak.")
    if (name := unknowns.full_name(key)) in unknowns.names:
        return parameter_target(experiment.space, unknowns.index(name))
    if name in unknowns.tied:
        symbol, own_group = unknowns.tied[name]
        if own_group is not None:
            return replace(target_for(experiment, symbol, at, own_group), label=name)
        key = name if name.isidentifier() else symbol
    if array := entries_of(key, unknowns.declared.symbols):
        first = name_of(next(iter(array[0].values())))
        raise ModelError(
            f"That is an array. Name one entry, such as '{first}', or a formula of some."
        )
    expression = _read(experiment, key)
    label = name if name in unknowns.tied else key if isinstance(key, str) else text(expression)
    if expression.has(system.time) or expression.atoms(AppliedUndef):
        if at is None:
            raise ModelError(f"{label} changes with {system.time}. Say when, with at=.")
        return _value_at(experiment, expression, at, one_group(experiment, group))
    experiment.refuse_by_row(expression)
    chosen = 0
    if any(symbol.name in unknowns.differing for symbol in expression.free_symbols):
        chosen = one_group(experiment, group)
        own = {p: _symbol(p, unknowns.name_in(p, chosen)) for p in system.parameters}
        expression = expression.xreplace(own)
    if expression.is_Symbol and expression.name in unknowns.names:
        return parameter_target(experiment.space, unknowns.index(expression))
    return _formula(experiment, expression, label, chosen)


def _symbol(parameter: sp.Symbol, name: str) -> sp.Symbol:
    return parameter if name == parameter.name else sp.Symbol(name, **parameter.assumptions0)


def _read(experiment: Experiment, key: Any) -> sp.Expr:
    """As `System.quantity` reads it, but `K[St. Paul]` or `N_{0}` is a name too."""
    system, unknowns = experiment.system, experiment.unknowns
    known = {name: _symbol(parameter, name) for name, parameter in unknowns.symbols.items()}
    entries = {name for name in system.parameter_names if split_entry(name)[1]}
    awkward = [name for name in known if not name.isidentifier() and name not in entries]
    if isinstance(key, str) and any(name in key for name in awkward):
        for place, name in enumerate(sorted(awkward, key=len, reverse=True)):
            key = key.replace(name, f"(group_value_{place})")
            known[f"group_value_{place}"] = known[name]
        own = Scope(system.time, known, lambda name: system.in_own_time(system.quantity(name)))
        return system.from_start(own.read(key))
    if isinstance(key, sp.Expr) and any(symbol.name in awkward for symbol in key.free_symbols):
        named = {x: known.get(x.name) or system.quantity(x) for x in key.free_symbols}
        return system.from_start(key.xreplace({x: system.in_own_time(y) for x, y in named.items()}))
    return system.quantity(key)


def _formula(experiment: Experiment, expression: sp.Expr, label: str, group: int) -> Target:
    unknowns = experiment.unknowns
    used = {symbol.name for symbol in expression.free_symbols}
    places = [index for index, name in enumerate(unknowns.names) if name in used] or [0]
    held = {name: value for name, value in unknowns.held_in(group).items() if name in used}
    names = (*(unknowns.names[index] for index in places), *held)
    symbols = [_symbol(unknowns.symbols[name], name) for name in names]
    formulas = Formulas([expression], symbols, symbols[: len(places)])

    def measure(theta: Array) -> tuple[Array, Array]:
        values, slopes = formulas.with_gradient(*theta.T[places], *held.values())
        gradient = np.zeros(theta.shape)
        gradient[:, places] = slopes[:, 0]
        return values[:, 0], gradient

    low = 0.0 if expression.is_nonnegative else -math.inf
    high = 0.0 if expression.is_nonpositive else math.inf
    formula = None if label.isidentifier() else expression
    return Target(label, measure, (low, high), is_held=used <= held.keys(), formula=formula)


def _value_at(experiment: Experiment, quantity: sp.Expr, at: Any, group: int) -> Target:
    times = model_times(experiment, at)
    if len(times) != 1:
        raise DataError("at= is one time. For several, use fit.predict.")
    check_reach(experiment, times, group, (quantity,))

    def measure(theta: Array) -> tuple[Array, Array]:
        values, gradient, _ = experiment.curves(theta, times, group, FINE, (quantity,))
        return values[:, 0, 0], gradient[:, 0, 0]

    label = f"{quantity_text(experiment, quantity)} at {experiment.data.clock.text(times[0])}"
    return Target(
        label, measure, (0.0 if never_negative(experiment, quantity) else -math.inf, math.inf)
    )
