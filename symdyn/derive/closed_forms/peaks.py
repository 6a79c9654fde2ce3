"""Peaks and points of fastest growth, as formulas, with the conditions for them to exist."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import NoClosedForm
from symdyn.core.printing import Line, Mathematics, case_by_case
from symdyn.core.system import System
from symdyn.derive.algebra.inequalities import all_positive, restated
from symdyn.derive.algebra.isolate import OnlyRoot, isolate
from symdyn.derive.algebra.terms import factored, is_defined, polynomial, powers_of
from symdyn.derive.algebra.textbook import neat
from symdyn.derive.closed_forms.cases import Case, by_case
from symdyn.derive.closed_forms.form import SWITCHES, obstacle
from symdyn.derive.closed_forms.positive_case import PositiveCase
from symdyn.derive.closed_forms.solve import TIMEOUT, cases
from symdyn.derive.closed_forms.times import (
    NUMBERS_ADVICE,
    arrival,
    at_start,
    at_time,
    is_one_dimensional,
)
from symdyn.derive.closed_forms.translation import Translation
from symdyn.derive.closed_forms.turning import (
    peak_from_positive_start,
    peak_on_orbit,
    solved_for,
    turning_factor,
)
from symdyn.derive.rules.contract import Equations
from symdyn.derive.time_limit import TimeUp, remembered, within

_OTHER_SIGNS = "The condition leaves out negative parameters and starts, which may give one too."


@dataclass(frozen=True, repr=False)
class Landmark(Mathematics):
    """The first peak of a quantity, or the first peak of its rate of growth.

    `where` is the relation that holds there, and `condition` says when there is one. `time` and
    `value` hold under that condition. For any of them that is None, `reason` says why.
    """

    where: sp.Eq | None = None
    condition: Boolean | None = None
    time: Any = None
    value: Any = None
    reason: str = ""
    _every_case: bool = True  # False if there may also be one where the condition fails

    def _lines(self) -> Iterable[Line]:
        if self.where is not None:
            yield "where: ", self.where
        if self.condition not in (None, sp.true, sp.false):
            yield "exists if: ", self.condition
        for label, part in (("time", self.time), ("value", self.value)):
            if part is not None:
                shown = sp.Float(part, 6) if isinstance(part, float) else part
                yield from case_by_case((f"{label}: ", shown))
        if self.reason:
            yield (self.reason,)


def peak(system: System, quantity: sp.Expr, timeout: float = TIMEOUT) -> Landmark:
    return _in_any_case(system, quantity, 1, timeout=timeout)


def inflection(system: System, quantity: sp.Expr, timeout: float = TIMEOUT) -> Landmark:
    return _in_any_case(system, quantity, 2, timeout=timeout)


def starts_late(system: System, quantity: sp.Expr, values: Mapping[Any, Any]) -> bool:
    """Whether it is a curve with no real value at 0, from where every formula is reasoned."""
    if system.kind != "curve":
        return False
    formula = quantity.xreplace(dict(zip(system.states, system.rates, strict=True)))
    if formula.has(*SWITCHES):  # no formula is derived, and the switch may be its guard
        return False
    numbers = {p: sp.Float(x) for p, x in values.items()}  # exact powers of fractions take long
    start = formula.xreplace({system.time: sp.S.Zero, **numbers})
    return any(x.is_extended_real is False for x in start.atoms(sp.Pow, sp.log, type(sp.I)))


@remembered
def _in_any_case(system: System, quantity: sp.Expr, order: int, *, timeout: float) -> Landmark:
    """For every sign of the parameters if that can be done, or else for positive ones."""
    if starts_late(system, quantity, {}):
        return Landmark(reason="It has no real value at 0. Guard its root or logarithm with Max.")
    found, positive = _landmark(system, quantity, order, timeout), PositiveCase(system)
    if positive.is_narrower and found.time is None and found.condition != sp.false:
        usual = _landmark(positive.system, positive.inward(quantity), order, timeout)
        fuller = usual.time is not None or (found.value is None and usual.value is not None)
        if fuller and usual.condition is not None:
            found = _mapped(usual, positive.outward)
            found = replace(
                found, condition=found.condition & positive.condition, _every_case=False
            )
    if found._every_case:
        return found
    return replace(found, reason=f"{found.reason} {_OTHER_SIGNS}".strip())


def _landmark(system: System, quantity: sp.Expr, order: int, timeout: float) -> Landmark:
    """The point at which the derivative of this order turns from positive to negative."""
    names, progress = Translation(system), [Landmark()]
    try:
        within(timeout, _derive, names, names.inward(quantity), order, timeout, progress)
    except TimeUp:
        reason = f"No more was derived in {timeout:g} s. {NUMBERS_ADVICE}"
        progress.append(replace(progress[-1], reason=reason))
    return _mapped(progress[-1], names.outward)


def _mapped(found: Landmark, outward: Callable[[sp.Basic], sp.Basic]) -> Landmark:
    parts = (found.where, found.condition, found.time, found.value)
    where, condition, time, value = (x if x is None else outward(x) for x in parts)
    return Landmark(where, condition, time, value, found.reason, found._every_case)


def _derive(
    names: Translation, quantity: sp.Expr, order: int, timeout: float, progress: list[Landmark]
) -> None:
    """Appends ever fuller answers to `progress`, so that a time limit keeps what was found."""
    problem, why = names.problem, obstacle(names.system)
    delayed = names.system.kind == "dde" and order == 1 and not names.system.jumps
    switches = sp.Tuple(quantity, *problem.rates.values()).has(*SWITCHES)
    if problem.discrete or switches or (why and not delayed):
        why = why or ("it moves in steps" if problem.discrete else "it switches")
        progress.append(Landmark(reason=f"There is no formula, because {why}. {NUMBERS_ADVICE}"))
        return
    growth = problem.rate_of(quantity)
    turning = growth if order == 1 else problem.rate_of(growth)
    on_line = is_one_dimensional(problem) and quantity in problem.rates and not why
    factor = turning_factor(problem, growth.diff(quantity) if on_line else turning)
    if factor is None or (order == 1 and on_line):
        what = "It" if order == 1 else "Its rate"
        progress.append(Landmark(None, sp.false, reason=f"{what} is monotone, so it has no peak."))
        return
    where = solved_for(problem, factor, quantity)
    progress.append(Landmark(where))
    if why:
        reason = f"There is no formula for the rest, because {why}. {NUMBERS_ADVICE}"
        progress.append(Landmark(where, reason=reason))
    elif on_line:
        progress.append(_fastest_on_line(names, factor, where, timeout))
    else:
        if order == 1 and (found := peak_on_orbit(problem, quantity)):
            progress.append(Landmark(where, found[0], None, neat(found[1])))
        elif order == 1 and (found := peak_from_positive_start(problem, quantity)):
            progress.append(Landmark(where, found[0], None, neat(found[1]), _every_case=False))
        rising = growth if order == 2 else None
        progress.append(_in_time(names, quantity, turning, rising, progress[-1], timeout))


def _in_time(
    names: Translation,
    quantity: sp.Expr,
    turning: sp.Expr,
    rising: sp.Expr | None,
    known: Landmark,
    timeout: float,
) -> Landmark:
    """From the closed form: `turning` starts positive and has just one zero, so it is a peak."""
    problem = names.problem
    factor, first = turning_factor(problem, turning), at_start(problem, turning)
    try:
        listed = cases(names.system, timeout / 2)
        arrivals = [arrival(case, factor, sp.S.Zero) for case in listed]
        if not is_defined(first) or factored(first) == 0:
            first = _just_after_start(listed[-1], turning, arrivals[-1].time)
        results = [_at_turn(case, quantity, factor, first, rising) for case in listed]
    except NoClosedForm:
        missing = "time has" if known.value is not None else "condition, time and size have"
        return replace(known, reason=f"Its {missing} no closed form. {NUMBERS_ADVICE}")
    conditions, times, values = map(list, zip(*results, strict=True))
    return _gathered(known.where, listed, conditions, times, values)


def _just_after_start(case: Case, turning: sp.Expr, zero: sp.Expr) -> sp.Expr:
    """Something with the sign that `turning` has between 0 and its only zero."""
    if zero == sp.oo:
        return sp.S.One
    t = case.form.problem.time
    return -at_time(turning.xreplace(case.values).diff(t), t, zero)


def _at_turn(
    case: Case, quantity: sp.Expr, factor: sp.Expr, first: sp.Expr, rising: sp.Expr | None
) -> tuple[Boolean, sp.Expr, sp.Expr]:
    problem = case.form.problem
    time, condition = arrival(case, factor, sp.S.Zero, [first])
    if condition == sp.false:
        return condition, sp.nan, sp.nan

    def there(expression: sp.Expr) -> sp.Expr:
        formula = expression.xreplace(case.given).xreplace(case.values)
        if case.form.implicit:
            x = case.form.implicit.variable
            root = isolate(factor.xreplace(case.given).xreplace(case.values), sp.S.Zero, x)
            formula = formula.xreplace({x: root.value}) if root else formula
        return at_time(formula, problem.time, time)

    if rising is not None:
        condition = arrival(case, factor, sp.S.Zero, [first, there(rising)]).condition
    return condition, time, neat(there(quantity))


def _gathered(
    where: sp.Eq | None,
    listed: list[Case],
    conditions: list[Boolean],
    times: list[sp.Expr],
    values: list[sp.Expr],
) -> Landmark:
    if all(condition == sp.false for condition in conditions):
        return Landmark(where, sp.false, reason="There is none, whatever the parameters.")
    usual, condition, passed = conditions[-1], sp.false, sp.true
    for case, own in zip(listed, conditions, strict=True):
        condition, passed = condition | (passed & case.condition & own), passed & ~case.condition
    if all(
        own == usual or own == usual.xreplace(c.given) or own == restated(usual, c.given)
        for c, own in zip(listed, conditions, strict=True)
    ):
        condition = usual
    kept = [n for n, own in enumerate(conditions) if own != sp.false]
    listed = [listed[n] for n in kept]
    listed[-1] = listed[-1]._replace(condition=sp.true, zero=None)
    time, value = (by_case(listed, [part[n] for n in kept]) for part in (times, values))
    return Landmark(where, condition, time, value)


def _fastest_on_line(names: Translation, factor: sp.Expr, where: sp.Eq, timeout: float) -> Landmark:
    """With one state, growth is fastest at the size where its rate has a maximum."""
    x, rate, start = names.problem.only
    level = OnlyRoot(where.rhs) if where.lhs == x else _downward_root(rate.diff(x), factor, x)
    if level is None:
        return Landmark(where, reason=f"This cannot be solved for the size. {NUMBERS_ADVICE}")
    size = neat(level.value)
    where, there = sp.Eq(x, size, evaluate=False), {x: size}
    bend = sp.S.One if level.needs else -sp.powdenest(rate.diff(x, 2).xreplace(there))
    needs = [*level.needs, size - start, rate.xreplace({x: start}), bend]
    sure = None if level.needs else _uphill(names.problem, size, bend)
    try:
        listed = cases(names.system, timeout / 2)
        times, conditions = map(
            list, zip(*(arrival(c, x, size, needs) for c in listed), strict=True)
        )
    except NoClosedForm:
        if all_positive(needs) == sp.false:
            return Landmark(where, sp.false, reason="There is none, whatever the parameters.")
        missing = "condition and time have" if sure is None else "time has"
        return Landmark(where, sure, None, size, f"Its {missing} no closed form. {NUMBERS_ADVICE}")
    found = _gathered(where, listed, conditions, times, [size] * len(listed))
    if found.value is None:
        return found
    return replace(found, value=size, condition=found.condition if sure is None else sure)


def _uphill(problem: Equations, size: sp.Expr, bend: sp.Expr) -> Boolean | None:
    """The condition to reach the rate's only maximum, if the rate is smooth on the way to it."""
    x, rate, start = problem.only
    small = sp.Dummy(positive=True)
    positive = factored(rate.xreplace({x: small}))
    powers = (node for node in positive.atoms(sp.Pow) if node.exp.is_negative)
    if not start.is_positive or any(p.has(small) and not p.base.is_positive for p in powers):
        return None
    # A rate that rises from 0 is positive all the way.
    plain = positive.replace(sp.log, lambda inside: sp.Dummy())
    from_zero = all(power.is_positive for power in powers_of(plain, small) or [sp.S.Zero])
    return all_positive([size - start, bend, *([] if from_zero else [rate.xreplace({x: start})])])


def _downward_root(slope: sp.Expr, factor: sp.Expr, x: sp.Symbol) -> OnlyRoot | None:
    """The root of a quadratic factor at which the slope goes from positive to negative."""
    parts, size = polynomial(factor, x, 2), sp.Dummy(positive=True)
    weight = factored(slope / factor).xreplace({x: size})
    if parts is None or not (weight.is_positive or weight.is_negative):
        return None
    c, b, a = (part if weight.is_positive else -part for part in parts)
    spread = b**2 - 4 * a * c
    return OnlyRoot(-(b + sp.sqrt(factored(spread))) / (2 * a), (spread,))
