"""Things that depend on the fitted parameters: one of them, an expression, a value at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import DataError, ModelError
from symdyn.core.expressions import Scope
from symdyn.core.names import name_of, suggestion
from symdyn.core.printing import text
from symdyn.engines.contract import FINE, Array
from symdyn.engines.vectorised import Formulas
from symdyn.infer.experiment.experiment import Problem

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

    def values_at(self, theta: Array) -> Array:
        return self.values(theta) if self.values else self.measure(theta)[0]


def quantity_text(quantity: sp.Expr) -> str:
    return str(quantity.name) if isinstance(quantity, AppliedUndef) else text(quantity)


def parameter_target(problem: Problem, index: int) -> Target:
    direction = np.eye(len(problem.unknowns))[index]
    low, high = problem.unknowns.domain[index].tolist()

    def measure(theta: Array) -> tuple[Array, Array]:
        return theta[:, index], np.broadcast_to(direction, theta.shape)

    return Target(problem.unknowns.names[index], measure, (low, high), index)


def group_index(problem: Problem, group: Any) -> int | None:
    if group is None:
        return None
    names = problem.unknowns.groups
    name = ", ".join(map(str, group)) if isinstance(group, tuple) else str(group)
    if not problem.data.by:
        raise DataError("This fit has no groups, so leave group= out.")
    if name not in names:
        raise DataError(f"There is no group '{name}'. {suggestion(name, names)}")
    return names.index(name)


def one_group(problem: Problem, group: Any) -> int:
    index = group_index(problem, group)
    if index is None and problem.unknowns.per_group:
        example = problem.unknowns.groups[0]
        raise ModelError(f"The answer differs by group. Name one, as in group='{example}'.")
    return index or 0


def model_times(problem: Problem, times: Any) -> Array:
    """Times as the data have them, as checked times of the model."""
    clock, kind = problem.data.clock, problem.system.kind
    measured = np.ravel(clock.to_model(times))
    if not np.isfinite(measured).all():
        raise DataError("A time is missing or infinite. Give finite times.")
    if kind != "curve" and (measured < 0).any():
        raise DataError(
            f"The model starts at t0 = {clock.text(0.0)}, and {clock.text(measured.min())} is "
            "earlier. Give times as the data have them."
        )
    if kind == "map" and (np.abs(measured - np.rint(measured)) > 1e-9).any():
        raise DataError(f"A map moves in whole steps from t0 = {clock.text(0.0)}. Give such times.")
    return np.rint(measured) if kind == "map" else measured


def never_negative(problem: Problem, quantity: sp.Expr) -> bool:
    """Whether the equations alone keep a quantity from going below zero."""
    system, sizes = problem.system, {}
    for index, state in enumerate(system.states):
        rate = system.rates[index]
        if system.kind == "curve":
            keeps = rate.xreplace({system.time: sp.Dummy(positive=True)}).is_nonnegative
            keeps = keeps and problem.data.time.min() >= 0
        else:
            at_zero = rate.xreplace({state: sp.S.Zero})
            keeps = system.kind != "map" and system.initial[index].is_nonnegative
            keeps = keeps and at_zero.is_nonnegative and not system.jumps
        if keeps:
            sizes[state] = sp.Dummy(positive=True)
    return bool(quantity.xreplace(sizes).is_nonnegative)


def target_for(problem: Problem, key: Any, at: Any = None, group: Any = None) -> Target:
    """A parameter, an expression of parameters, or with `at` an expression of the states too."""
    system, unknowns = problem.system, problem.unknowns
    if key is None:
        raise ModelError("There is no formula to derive: it is None. For a peak, use fit.peak.")
    if name_of(key) in unknowns.names:
        return parameter_target(problem, unknowns.index(key))
    expression = _read(problem, key)
    label = key if isinstance(key, str) else text(expression)
    if expression.has(system.time) or expression.atoms(AppliedUndef):
        if at is None:
            raise ModelError(f"{label} changes with {system.time}. Say when, with at=.")
        return _value_at(problem, expression, at, one_group(problem, group))
    if any(symbol.name in unknowns.per_group for symbol in expression.free_symbols):
        chosen = one_group(problem, group)
        own = {p: _symbol(p, unknowns.name_in(p, chosen)) for p in system.parameters}
        expression = expression.xreplace(own)
    if expression.is_Symbol and expression.name in unknowns.names:
        return parameter_target(problem, unknowns.index(expression))
    return _formula(problem, expression, label)


def _symbol(parameter: sp.Symbol, name: str) -> sp.Symbol:
    return parameter if name == parameter.name else sp.Symbol(name, **parameter.assumptions0)


def _read(problem: Problem, key: Any) -> sp.Expr:
    """As `System.quantity` reads it, but `K[St. Paul]` or `N_{0}` is a name too."""
    system, unknowns = problem.system, problem.unknowns
    known = {name: _symbol(parameter, name) for name, parameter in unknowns.symbols.items()}
    awkward = [name for name in known if not name.isidentifier()]
    if isinstance(key, str) and any(name in key for name in awkward):
        for place, name in enumerate(sorted(awkward, key=len, reverse=True)):
            key = key.replace(name, f"(group_value_{place})")
            known[f"group_value_{place}"] = known[name]
        return Scope(system.time, known, system.quantity).read(key)
    if isinstance(key, sp.Expr) and any(symbol.name in awkward for symbol in key.free_symbols):
        return key.xreplace({x: known.get(x.name) or system.quantity(x) for x in key.free_symbols})
    return system.quantity(key)


def _formula(problem: Problem, expression: sp.Expr, label: str) -> Target:
    unknowns = problem.unknowns
    symbols = [_symbol(unknowns.symbols[name], name) for name in (*unknowns.names, *unknowns.fixed)]
    formulas = Formulas([expression], symbols, symbols[: len(unknowns)])

    def measure(theta: Array) -> tuple[Array, Array]:
        values, gradient = formulas.with_gradient(*theta.T, *unknowns.fixed.values())
        return values[:, 0], gradient[:, 0]

    low = 0.0 if expression.is_nonnegative else -math.inf
    return Target(label, measure, (low, 0.0 if expression.is_nonpositive else math.inf))


def _value_at(problem: Problem, quantity: sp.Expr, at: Any, group: int) -> Target:
    times = model_times(problem, at)
    if len(times) != 1:
        raise DataError("at= is one time. For several, use fit.predict.")

    def measure(theta: Array) -> tuple[Array, Array]:
        values, gradient, _ = problem.curves(theta, times, group, FINE, (quantity,))
        return values[:, 0, 0], gradient[:, 0, 0]

    label = f"{quantity_text(quantity)} at {problem.data.clock.text(times[0])}"
    return Target(
        label, measure, (0.0 if never_negative(problem, quantity) else -math.inf, math.inf)
    )
