"""When a quantity first reaches a level, and when it dies out, as formulas."""

from collections.abc import Sequence
from contextlib import suppress
from time import thread_time
from typing import NamedTuple

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import NoClosedForm
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.derive.algebra.inequalities import all_positive, compared
from symdyn.derive.algebra.isolate import NEVER, OnlyRoot, isolate
from symdyn.derive.algebra.terms import exponential, factored, is_defined, sign_of
from symdyn.derive.algebra.textbook import neat
from symdyn.derive.closed_forms.cases import Case, by_case
from symdyn.derive.closed_forms.ends import barriers
from symdyn.derive.closed_forms.form import obstacle
from symdyn.derive.closed_forms.positive_case import PositiveCase
from symdyn.derive.closed_forms.solve import TIMEOUT, cases
from symdyn.derive.closed_forms.translation import Translation, generic
from symdyn.derive.rules.contract import Equations
from symdyn.derive.time_limit import TimeUp, remembered, within

NUMBERS_ADVICE = "Give params for a number."
LOOKS_BACK = f"No formula is derived for a window or an earlier state. {NUMBERS_ADVICE}"


class Arrival(NamedTuple):
    time: sp.Expr
    condition: Boolean


@remembered
def time_to(system: System, quantity: sp.Expr, level: sp.Expr, timeout: float = TIMEOUT) -> sp.Expr:
    """The first time from 0 on at which the quantity is at the level; for a map, at or past it.

    If only positive parameters have a formula, it is undefined for the others.
    """
    if system.lags_in([quantity]):
        raise NoClosedForm(LOOKS_BACK)
    deadline = thread_time() + timeout
    try:
        return _first_time(system, quantity, level, timeout)
    except NoClosedForm:
        if (positive := PositiveCase(system)).is_narrower:
            quantity, level = positive.inward(quantity), positive.inward(level)
            with suppress(NoClosedForm):
                found = _first_time(positive.system, quantity, level, deadline - thread_time())
                return positive.only_here(found)
        raise


def _first_time(system: System, quantity: sp.Expr, level: sp.Expr, timeout: float) -> sp.Expr:
    names = Translation(system)
    own = {x: generic(x) for x in level.free_symbols - set(system.parameters)}
    try:
        found = within(
            timeout,
            _time_to,
            names,
            names.inward(quantity),
            names.inward(level).xreplace(own),
            timeout,
        )
    except TimeUp:
        raise NoClosedForm(f"No formula was found in {timeout:g} s. {NUMBERS_ADVICE}") from None
    return names.outward(found).xreplace({inner: outer for outer, inner in own.items()})


def _time_to(names: Translation, quantity: sp.Expr, level: sp.Expr, timeout: float) -> sp.Expr:
    problem = names.problem
    gap = factored(at_start(problem, quantity) - level)
    if gap == 0:
        return sp.S.Zero
    if level == 0 and not names.system.jumps and _stays_clear_of_zero(problem, quantity):
        listed, pieces = [], []
    else:
        try:
            listed = cases(names.system, timeout / 2)
        except NoClosedForm:
            why = obstacle(names.system) or "no closed form was found for the model"
            raise NoClosedForm(
                f"This time has no formula, because {why}. {NUMBERS_ADVICE}"
            ) from None
        pieces = [_piece(arrival(case, quantity, level), problem) for case in listed]
    later = by_case(listed, pieces) if listed else sp.oo
    at_once = compared(gap, "==") if is_defined(gap) else sp.false
    return sp.piecewise_fold(sp.Piecewise((0, at_once), (later, True)))


def _piece(found: Arrival, problem: Equations) -> sp.Expr:
    time = sp.ceiling(found.time) if problem.discrete else found.time
    return sp.Piecewise((time, found.condition), (sp.oo, True))


def _stays_clear_of_zero(problem: Equations, x: sp.Expr) -> bool:
    """A state cannot reach 0 at a relative rate that is a polynomial."""
    if x not in problem.rates or problem.discrete or not problem.initial:
        return False
    plain = all(rate.is_polynomial(problem.time, *problem.rates) for rate in problem.rates.values())
    return bool(plain and problem.rates[x].xreplace({x: sp.S.Zero}) == 0)


def at_start(problem: Equations, quantity: sp.Expr) -> sp.Expr:
    return quantity.xreplace(problem.initial or problem.rates).xreplace({problem.time: sp.S.Zero})


def is_one_dimensional(problem: Equations) -> bool:
    """One differential equation free of time, whose solutions are monotone."""
    flows = len(problem.rates) == len(problem.initial) == 1 and not problem.discrete
    return flows and not problem.only[1].has(problem.time)


def arrival(case: Case, quantity: sp.Expr, level: sp.Expr, also: Sequence[sp.Expr] = ()) -> Arrival:
    """The one time after 0 at which the quantity is at the level, if `also` are all positive."""
    quantity, level = quantity.xreplace(case.given), level.xreplace(case.given)
    root = (_on_relation if case.form.implicit else _on_formula)(case, quantity, level)
    if root is None:
        raise NoClosedForm(
            f"The closed form cannot be solved for the time at which {text(quantity)} = "
            f"{text(level)}. {NUMBERS_ADVICE}"
        )
    condition = all_positive([*(x.xreplace(case.given) for x in also), *root.needs])
    return Arrival(sp.oo if condition == sp.false else neat(root.value), condition)


def _on_formula(case: Case, quantity: sp.Expr, level: sp.Expr) -> OnlyRoot | None:
    problem = case.form.problem
    t = sp.Dummy(positive=True)
    formula = quantity.xreplace(case.values).xreplace({problem.time: t})
    margins = [margin.xreplace({problem.time: t}) for margin in case.margins]
    if problem.discrete and not _is_monotone(formula, t):
        return None
    root = isolate(formula, level, t, [*margins, *_positive_bases(case, t)])
    if root is None or root == NEVER or not is_defined(root.value):
        return root and NEVER
    if is_one_dimensional(problem) and quantity in problem.rates:
        x, rate, start = problem.only
        return OnlyRoot(
            root.value, (*root.needs, root.value, (level - start) * rate.xreplace({x: start}))
        )
    if not all(end.crosses_once for end in case.form.ends):
        return None
    # A margin that is 0 just then is the extinction itself.
    left = [at_time(margin, t, root.value) for margin in margins]
    return OnlyRoot(
        root.value, (*root.needs, root.value, *(margin for margin in left if margin != 0))
    )


def _positive_bases(case: Case, t: sp.Symbol) -> list[sp.Expr]:
    """Factors of a state that is never 0 keep the sign that they start with."""
    time = case.form.problem.time
    lasting = (value for x, value in case.values.items() if case.form.values[x].is_positive)
    bases = (factor.as_base_exp()[0] for value in lasting for factor in sp.Mul.make_args(value))
    varying = (base for base in bases if base.has(time))
    return [x.xreplace({time: t}) for x in varying if sign_of(x.xreplace({time: sp.S.Zero})) == 1]


def _is_monotone(formula: sp.Expr, t: sp.Symbol) -> bool:
    """Whether a sequence lies on a curve with no pole, so that its steps bracket a crossing."""
    powers = formula.atoms(sp.Pow)
    if not all(node.base.is_positive for node in powers if node.exp.has(t)):
        return False
    divisors = [node.base for node in powers if node.exp.is_negative and node.base.has(t)]
    return all(_grows_from_positive(divisor, t) for divisor in divisors)


def _grows_from_positive(divisor: sp.Expr, t: sp.Symbol) -> bool:
    root = isolate(divisor, sp.S.Zero, t)
    return root is not None and all_positive([*root.needs, root.value]) == sp.false


def at_time(expression: sp.Expr, t: sp.Symbol, time: sp.Expr) -> sp.Expr:
    """The expression at that time, with exponentials of logarithms undone."""

    def settle(node: sp.Expr) -> sp.Expr:
        if not node.has(t):
            return node
        if node == t:
            return time
        parts = [settle(part) for part in node.args]
        if node.is_Pow and node.base == t and time.is_Pow and not time.exp.is_integer:
            return time.base ** factored(time.exp * parts[1])  # a real root has a positive base
        if isinstance(node, sp.exp):
            return exponential(parts[0])
        return factored(node.func(*parts)) if node.is_Add else node.func(*parts)

    return settle(expression)


def _on_relation(case: Case, quantity: sp.Expr, level: sp.Expr) -> OnlyRoot | None:
    """The relation gives the time; the phase line says whether the level lies ahead."""
    implicit, t = case.form.implicit, case.form.problem.time
    assert implicit is not None and case.elapsed is not None
    x, pace, formula = implicit.variable, implicit.clock / t, quantity.xreplace(case.values)
    place = None if formula.has(t) or pace.has(t) else isolate(formula, level, x)
    edges = barriers(implicit.speed, x)
    if place is None or place == NEVER or edges is None:
        return place if place == NEVER else None
    time = case.elapsed.xreplace({x: place.value}) / pace
    if not is_defined(time):
        return NEVER
    needs = [(place.value - implicit.start) * pace * implicit.speed.xreplace({x: implicit.start})]
    for edge, _ in edges:
        signs = [sign_of(node.base) for node in edge.atoms(sp.Pow) if not node.exp.is_Integer]
        if None in signs:
            return None
        if -1 not in signs and not edge.has(sp.I) and factored(edge - place.value) != 0:
            needs.append((place.value - edge) * (implicit.start - edge))
    return OnlyRoot(time, (*place.needs, *needs))
