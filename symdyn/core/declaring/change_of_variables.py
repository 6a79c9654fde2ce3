"""New states in the place of old ones, with their starts, histories and jumps carried along."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.declaring.declaration import Declaration
from symdyn.core.errors import ModelError, as_model_errors
from symdyn.core.inputs import Jump
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.text.expressions import Scope, as_expression

_STEPS = (sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod, sp.frac)
_MOST_OPERATIONS = 300  # beyond which a rate is left as it comes


@as_model_errors()
def in_new_variables(
    declared: Declaration, system: System, given: Mapping[str, Any]
) -> Declaration:
    """`given` has a formula for each old state, by its name."""
    t, start = system.time, system.start or sp.S.Zero
    old = {system.states[system.state_index(name)]: _read(x, system) for name, x in given.items()}
    taken = {*system._named, *(call.name for call in system.abstract_calls)}
    calls = sp.Tuple(*old.values()).atoms(AppliedUndef)
    new = sorted((x for x in calls if x.name not in taken or x.name in given), key=str)
    if len(new) != len(old) or any(x.args != (t,) for x in new) or system.is_explicit:
        raise ModelError(
            f"A change of variables needs one new state for each old one, but {', '.join(given)} "
            f"would give way to {', '.join(map(text, new)) or 'none'}. Write each new state with "
            f"its time, as in {{'N': 'K*x({t})'}}."
        )
    if any(x.has(t) for x in sp.Tuple(*old.values()).atoms(*_STEPS)):
        raise ModelError("A change of variables must be continuous. Declare a step as a jump.")
    is_plain = not any(value.diff(x).has(t) for value in old.values() for x in new)
    if declared.jumps and not is_plain and any(name + "'" in system.state_names for name in given):
        raise ModelError(
            "This change of variables cannot carry jumps along in an equation of second order. "
            "Give the derivative a state of its own first."
        )
    inverse = _inverse(old, new, t)
    if not any(isinstance(x, sp.Basic) for x in given.values()):  # text cannot say `real`
        sizes = {x: sp.Dummy(positive=True) for x in (t, *system.states)}
        real = {
            x: sp.Function(x.name, real=True)(t)
            for x in new
            if not inverse[x].xreplace(sizes).is_nonnegative
        }
        old = {state: value.xreplace(real) for state, value in old.items()}
        inverse = {real.get(x, x): value for x, value in inverse.items()}

    def forward(expression: sp.Expr) -> sp.Expr:
        formulas = {state.func: value for state, value in old.items()}
        return expression.replace(
            lambda node: node.func in formulas,
            lambda call: formulas[call.func].xreplace({t: call.args[0]}),
        ).replace(lambda node: isinstance(node, sp.Derivative), lambda node: node.doit(deep=False))

    def carried(values: Mapping[sp.Expr, sp.Expr], when: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """From the old states' values at a time, the new ones'."""
        known = {key.name: value for key, value in values.items()}
        found = {key: x for key, x in values.items() if _stem(key.name) not in given}
        suffixes = {name[len(_stem(name)) :] for name in known if _stem(name) in given}
        for (state, formula), suffix in (
            (pair, x) for pair in inverse.items() for x in sorted(suffixes)
        ):
            steps = int(suffix.removeprefix("_next") or 0) if not suffix.endswith("'") else 0
            later = formula.diff(t, suffix.count("'"))
            slopes = {
                x: known.get(x.expr.name + "'" * x.derivative_count)
                for x in later.atoms(sp.Derivative)
            }
            now = {x: known.get(x.name + suffix * bool(steps)) for x in later.atoms(AppliedUndef)}
            if None in (*slopes.values(), *now.values()):
                raise ModelError("A change of variables can mix only states of the same order.")
            key = sp.Function(state.name + suffix)(when) if suffix else state.func(when)
            found[key] = _tidy(later.xreplace(slopes | now | {t: when + steps}))
        return found

    def jump(before: Jump) -> Jump:
        changes = dict(before.changes)
        moved = {
            x: _tidy(forward(value.xreplace(changes)))
            for x, value in inverse.items()
            if value.has(*changes)
        }
        kept = {x: forward(value) for x, value in changes.items() if x not in old}
        return before._with(kept | moved, forward)

    return replace(
        declared,
        equations=_equations(declared, old, inverse, forward, t),
        initial=carried(declared.initial, start),
        history=carried(declared.history, t) if system.lags or system.hidden else {},
        jumps=list(map(jump, declared.jumps)),
    )


def _stem(name: str) -> str:
    """x, for the further states x' and x_next1 of an equation of higher order."""
    stem, _, step = name.rstrip("'").rpartition("_next")
    return stem if step.isdigit() else name.rstrip("'")


def _read(given: Any, system: System) -> sp.Expr:
    formula = as_expression(given, Scope(system.time, system._named))
    formula = formula.xreplace({x: system._named.get(x.name, x) for x in formula.free_symbols})
    strangers = [x for x in formula.free_symbols if x.name not in system._named]
    has_new_state = any(x.name not in system._named for x in formula.atoms(AppliedUndef))
    if isinstance(given, str) and len(strangers) == 1 and not has_new_state:
        return formula.xreplace({strangers[0]: sp.Function(strangers[0].name)(system.time)})
    return formula


def _inverse(
    old: Mapping[sp.Expr, sp.Expr], new: list[sp.Expr], t: sp.Symbol
) -> dict[sp.Expr, sp.Expr]:
    """Each new state in terms of the old. States are taken as positive, to choose among roots."""
    sizes = {
        x: sp.Dummy(positive=True) for x in {*old, *sp.Tuple(*old.values()).atoms(AppliedUndef)}
    }
    for assumed in ({"real": True}, {"positive": True}):
        slots = {x: sp.Dummy(**assumed) for x in new}
        gaps = [sizes[state] - value.xreplace(sizes | slots) for state, value in old.items()]
        roots = [x for x in sp.solve(gaps, list(slots.values()), dict=True) if len(x) == len(new)]
        if len(roots) == 1 and not sp.Tuple(*gaps).has(sp.sin, sp.cos, sp.tan, sp.Abs):
            back = {size: x for x, size in sizes.items()}
            return {x: roots[0][slot].xreplace(back) for x, slot in slots.items()}
    stated = ", ".join(f"{text(state)} = {text(value)}" for state, value in old.items())
    raise ModelError(f"{stated} cannot be turned round to give the new states in one way only.")


def _equations(
    declared: Declaration,
    old: Mapping[sp.Expr, sp.Expr],
    inverse: Mapping[sp.Expr, sp.Expr],
    forward: Any,
    t: sp.Symbol,
) -> list[sp.Eq]:
    """Those of the old states are solved for the new states' highest derivatives or next values."""
    functions = {state.func for state in old}
    tops: dict[sp.Expr, sp.Expr] = {}  # each old state's highest term, and what it equals
    places = []
    for place, equation in enumerate(declared.equations):
        terms = [x for x in equation.lhs.atoms(sp.Derivative) if x.expr.func in functions]
        terms = terms or [
            x
            for x in equation.lhs.atoms(AppliedUndef)
            if x.func in functions and not equation.lhs.has(sp.Derivative)
        ]
        if terms:
            top, slot = max(terms, key=_order), sp.Dummy()
            gap = (equation.lhs - equation.rhs).xreplace({top: slot})
            tops[top] = equation.rhs if equation.lhs == top else -gap.subs(slot, 0) / gap.diff(slot)
            places.append(place)
    if len({_order(top) for top in tops}) != 1 or len(tops) != len(old):
        raise ModelError("A change of variables needs each old state's equation, all of one order.")
    top = next(iter(tops))
    equations = [
        sp.Eq(*map(forward, equation.args), evaluate=False) for equation in declared.equations
    ]
    for place, (state, formula) in zip(places, inverse.items(), strict=True):
        if isinstance(top, sp.Derivative):
            left, right = (x.diff(t, top.derivative_count) for x in (state, formula))
        else:
            left, right = (x.xreplace({t: top.args[0]}) for x in (state, formula))
        equations[place] = sp.Eq(left, _tidy(forward(right.xreplace(tops))), evaluate=False)
    return equations


def _order(term: sp.Expr) -> sp.Expr:
    return (
        term.derivative_count if isinstance(term, sp.Derivative) else term.args[0].as_coeff_Add()[0]
    )


def _tidy(expression: sp.Expr) -> sp.Expr:
    """The shortest of a few cheap forms. A state is real, so log(exp(x)) is x."""
    if sp.count_ops(expression) > _MOST_OPERATIONS:
        return expression
    parts = expression.atoms(sp.Derivative, sp.Integral, AppliedUndef)
    slots = {x: sp.Dummy(real=True) for x in parts}
    plain = expression.xreplace(slots)
    expanded = sp.expand_log(sp.expand_mul(plain))
    forms = (plain, sp.factor_terms(plain), sp.factor_terms(expanded), sp.powsimp(expanded))
    return min(forms, key=sp.count_ops).xreplace({slot: x for x, slot in slots.items()})
