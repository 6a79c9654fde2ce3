"""A declaration with statements added or replaced."""

from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.declaring.declaration import Declaration, default_start
from symdyn.core.declaring.declare import name_and_time
from symdyn.core.errors import ModelError
from symdyn.core.limits import substitute
from symdyn.core.system import System


def extended(old: Declaration, system: System, new: Declaration) -> Declaration:
    """`old` declares `system`, and both declarations are written out.

    An equation replaces that of the same state or definition. A parameter that gets an equation
    becomes a state or a definition wherever it is used.
    """
    t, start = system.time, system.start or sp.S.Zero
    changed = {_subject(equation, t): equation for equation in new.equations}
    for name in changed.keys() & old.sizes:
        if changed[name] not in old.equations:
            raise ModelError(
                f"'{name}' set the length of loops or sums, which are written out by now. "
                "Parse the text again with its new value."
            )
    kept = [changed.get(_subject(equation, t), equation) for equation in old.equations]
    equations = [*kept, *(equation for equation in new.equations if equation not in kept)]
    if len(changed) < len(new.equations):  # so that two new equations for one state are refused
        equations = [*(x for x in kept if x not in new.equations), *new.equations]
    renamed = _renamings(old, new, equations, t)
    defined = {_subject(x, t) for x in new.equations if _is_definition(x, t)}

    def named(given: Any) -> set[str]:
        return {name_and_time(key, t)[0] for key in given}

    def now(expression: Any, when: sp.Expr = t) -> Any:
        if not isinstance(expression, sp.Basic):
            return expression
        functions = {x.name: x.func for x in renamed.values() if not x.is_Symbol}
        symbols = {
            x: renamed.get(x.name, x).xreplace({t: when}) for x in expression.free_symbols - {t}
        }
        return substitute(expression, symbols).replace(
            lambda x: isinstance(x, AppliedUndef) and x.name in functions,
            lambda call: functions[call.name](*call.args),
        )

    # A default, or a start that is stated anew, must not hold the old start's time.
    is_moved = any(name_and_time(key, t)[1] not in (None, start) for key in new.initial)
    initial = {
        key.name if is_moved and not start else now(key): now(value, start)
        for key, value in old.initial.items()
        if key.name not in defined | named(new.initial) and (start or value != default_start(key))
    }
    if start and not initial and not is_moved:  # something must still say when it starts
        new = replace(
            new,
            initial={f"{name_and_time(key, t)[0]}({start})": x for key, x in new.initial.items()},
        )
    firsts = {key.name: value for key, value in old.initial.items()}
    history = {
        key.name: now(past, start if not past.has(t) else t)
        for key, past in old.history.items()
        if key.name not in defined | named(new.history) and past != firsts[key.name]
    }
    jumps = [jump._mapped(now, now) for jump in old.jumps]
    equations = [sp.Eq(*map(now, equation.args), evaluate=False) for equation in equations]
    in_jumps = (x for jump in jumps for x in (*dict(jump.changes).values(), *jump._trigger))
    used = {call.name for call in sp.Tuple(*equations, *in_jumps).atoms(AppliedUndef)}
    signed = (
        [x.lhs.name for x in new.equations if x.lhs.is_Symbol] if new.signed is None else new.signed
    )
    return Declaration(
        equations,
        initial | {key: now(value, start) for key, value in new.initial.items()},
        history | {key: now(value) for key, value in new.history.items()},
        [*jumps, *new.jumps],
        {**{k: x for k, x in old.drivers.items() if k in used and k not in changed}, **new.drivers},
        {*(old.signed or ()), *signed},
        (*old.arrays, *(array for array in new.arrays if array not in old.arrays)),
        (*old.sizes, *new.sizes),
    )


def _subject(equation: sp.Eq, time: sp.Symbol) -> str:
    """The name of what an equation defines or changes."""
    left = equation.lhs
    if left.is_Symbol or isinstance(left, AppliedUndef):
        return str(left.name)
    for side in equation.args:
        slopes = [x.expr for x in side.atoms(sp.Derivative) if isinstance(x.expr, AppliedUndef)]
        leads = [x for x in side.atoms(AppliedUndef) if (x.args[0] - time).is_positive]
        if slopes or leads:
            return str(min(x.name for x in slopes or leads))
    return str(equation)


def _is_definition(equation: sp.Eq, time: sp.Symbol) -> bool:
    left = equation.lhs
    is_present = isinstance(left, AppliedUndef) and left.args == (time,)
    is_shifted_map = is_present and equation.rhs.has(left.func)
    return bool(left.is_Symbol or (is_present and not is_shifted_map))


def _renamings(
    old: Declaration, new: Declaration, equations: list[sp.Eq], time: sp.Symbol
) -> dict[str, sp.Expr]:
    """What each name is now: with the sign that the new statements give it, or a function."""
    stated = sp.Tuple(*new.equations, *new.listed)
    renamed = {x.name: x for x in stated.free_symbols - {time}}
    subjects = {_subject(equation, time) for equation in equations} | {*old.drivers, *new.drivers}
    renamed |= {name: sp.Function(name)(time) for name in map(str, new.drivers)}
    renamed |= {x.name: x.func(time) for x in stated.atoms(AppliedUndef) if x.name in subjects}
    while varying := [
        equation.lhs.name
        for equation in equations
        if equation.lhs.is_Symbol and renamed.get(equation.lhs.name, equation.lhs).is_Symbol
        if any(renamed.get(x.name, x).has(time) for x in equation.rhs.free_symbols)
    ]:
        renamed |= {name: sp.Function(name)(time) for name in varying}
    return renamed
