"""The part of a plane of parameters in which a condition holds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.text.expressions import Scope
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.spans import Span, checked_span, lattice


class ParameterRegion(NamedTuple):
    condition: Boolean
    sides: list[sp.Expr]  # what the two axes stand for
    limits: list[Span]
    x: Array
    y: Array
    inside: Array  # 1 where it holds, and else 0


def region_of(system: System, condition: Any, spans: Any, params: Any) -> ParameterRegion:
    if not isinstance(spans, Mapping) or len(spans) != 2:
        raise ModelError("spans maps two parameters to their limits: {'a': (0, 1), 'b': (0, 5)}.")
    condition = _condition(system, condition)
    limits = [checked_span(span, "Each span") for span in spans.values()]
    sides = [system.quantity(key) for key in spans]
    fixed = {p: x for p, x in system.given_values(params).items() if p not in sides}
    axes = sp.symbols("across up", cls=sp.Dummy, positive=min(min(limits)) >= 0 or None)
    on_plane = _on_plane(condition, sides, axes, fixed)
    x, y = lattice(limits, count=900)
    inside = Formulas([sp.Piecewise((1, on_plane), (0, True))], axes)(x, y)[..., 0]
    return ParameterRegion(condition, sides, limits, x, y, inside)


def _condition(system: System, condition: Any) -> Boolean:
    if isinstance(condition, str):
        known = dict(zip(system.parameter_names, system.parameters, strict=True))
        condition = Scope(system.time, known, system.parameter).read_any(condition)
    if isinstance(condition, sp.Expr) or not isinstance(condition, Boolean):
        raise ModelError(f"A region needs a condition such as 'b*X0 > N0', not {condition!r}.")
    return condition.xreplace({x: system.parameter(x) for x in condition.free_symbols})


def _on_plane(
    condition: Boolean, sides: list[sp.Expr], axes: tuple[sp.Symbol, ...], fixed: dict[Any, float]
) -> Boolean:
    """The condition in the two axes alone. An axis that is an expression sets a parameter in it."""
    equations = [side.xreplace(fixed) - axis for side, axis in zip(sides, axes, strict=True)]
    unknowns = sorted(sp.Tuple(*equations).free_symbols - set(axes), key=str)
    signless = {unknown: sp.Dummy() for unknown in unknowns}  # or solve would drop a negative axis
    try:
        roots = sp.solve(
            [x.xreplace(signless) for x in equations], list(signless.values()), dict=True
        )
    except NotImplementedError:
        roots = []
    if len(roots) != 1 or len(roots[0]) != 2:
        raise ModelError(
            f"{text(sides[0])} and {text(sides[1])} do not set two parameters in one way. Use "
            "parameters as the axes, or give the others in params."
        )
    back = {dummy: unknown for unknown, dummy in signless.items()}
    values = {back[dummy]: root.xreplace(back) for dummy, root in roots[0].items()}
    result = condition.xreplace({**fixed, **values})
    result = result.replace(lambda node: node.is_Relational, _without_positive_factors)
    if missing := sorted(map(str, result.free_symbols - set(axes))):
        raise ModelError(f"No value is given for {', '.join(missing)}. Add it to params.")
    return result


def _without_positive_factors(relation: sp.Rel) -> Boolean:
    """b*X0 > u*X0 is b > u, and so needs no value for X0."""
    factors = sp.Mul.make_args(sp.factor_terms(relation.lhs - relation.rhs))
    signed = [x for x in factors if not (x.is_Symbol and x.is_nonnegative)]
    return relation.func(sp.Mul(*signed), 0)
