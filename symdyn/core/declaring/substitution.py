"""Giving values to parameters and formulas to abstract functions."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from symdyn.core.arrays import Unpacker
from symdyn.core.declaring.declaration import default_start
from symdyn.core.errors import ModelError, warn
from symdyn.core.limits import substitute
from symdyn.core.names import name_of, suggestion
from symdyn.core.system import System
from symdyn.core.text.expressions import FUNCTIONS, Scope, as_expression
from symdyn.core.values import checked_value


def substitution(system: System, mapping: Mapping[Any, Any]) -> Callable[[sp.Expr], sp.Expr]:
    """The function that applies a user's mapping to any expression of the system."""
    arities = {call.name: len(call.args) for call in system.abstract_calls}
    known = {x.name: x for x in (*system.parameters, *system.states, system.time)}
    formulas: dict[str, sp.Lambda] = {}
    values: dict[sp.Symbol, sp.Expr] = {}

    def own(expression: sp.Expr) -> sp.Expr:
        shared = (symbol for symbol in expression.free_symbols if symbol.name in known)
        return expression.xreplace({symbol: known[symbol.name] for symbol in shared})

    for key, given in mapping.items():
        name = name_of(key)
        if name in arities:
            if not isinstance(given, sp.Lambda) or len(given.variables) != arities[name]:
                raise ModelError(
                    f"'{name}' is a function of {arities[name]} argument(s). Give it as "
                    "sympy.Lambda(x, formula) or sympy.Lambda((x, y), formula)."
                )
            formulas[name] = own(given)
        elif name in system.parameter_names:
            value = values[known[name]] = own(
                Unpacker().scalar(as_expression(given, Scope(system.time, known)))
            )
            if value.is_number:
                checked_value(known[name], value)
        elif isinstance(given, sp.Lambda) and isinstance(FUNCTIONS.get(name), type):
            formulas[FUNCTIONS[name].__name__] = own(given)  # such as sech, once abstract
        else:
            hint = suggestion(name, [*system.parameter_names, *arities])
            raise ModelError(f"'{name}' is no parameter or abstract function of the model. {hint}")

    def apply(expression: sp.Expr) -> sp.Expr:
        if formulas:
            expression = expression.replace(
                lambda node: node.is_Function and type(node).__name__ in formulas,
                lambda call: formulas[type(call).__name__](*call.args),
            ).replace(lambda node: isinstance(node, sp.Derivative | sp.Subs), lambda x: x.doit())
        return substitute(expression, values)

    return apply


def warn_of_shared_starts(before: System, after: System) -> None:
    """R0 may be put into the rates as a reproduction number, though it already starts R."""
    new = sp.Tuple(*after.rates).free_symbols - sp.Tuple(*before.rates).free_symbols
    for state, first, was in zip(after.visible, after.initial, before.initial, strict=False):
        if first in new and first == was and first.name == default_start(state).name:
            warn(
                f"'{first}' is in the equations, and also starts '{state.name}'. If that is not "
                "meant, use another name, or give the start its value in the same call, as in "
                f"'{first}': 0."
            )
