"""A closed form for reading: one formula for each regime and each degenerate parameter value."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symdyn.derive.algebra.inequalities import compared
from symdyn.derive.algebra.smooth_functions import Even, Odd, opened, square_root, waves
from symdyn.derive.algebra.terms import (
    Values,
    factored,
    is_defined,
    linear_root,
    powers_in,
    sign_of,
)
from symdyn.derive.algebra.textbook import tidy
from symdyn.derive.closed_forms.form import Form, by_rules
from symdyn.derive.rules.contract import substituted
from symdyn.derive.verification.random_points import holds

_MOST_DIVISORS = 4  # with more, the coincidences among them are too many to list


class Case(NamedTuple):
    """The formulas where `condition` holds and that of no earlier case does."""

    condition: Boolean
    form: Form
    values: Values
    margins: list[sp.Expr]  # one for each of the form's ends
    given: Values  # what a degenerate case puts for some parameters
    zero: sp.Expr | None = None  # the divisor of the usual formula that is 0 here
    elapsed: sp.Expr | None = None
    unlisted: tuple[sp.Expr, ...] = ()  # divisors whose vanishing has no case of its own


def cases_of(form: Form) -> list[Case]:
    regimes = list(_regimes(form))
    parts = [part for case in regimes for part in (*case.values.values(), case.elapsed or sp.S.One)]
    parts += [opened(form.implicit.clock)] if form.implicit else []
    spreads = _divisors([1 / spread for spread in _spreads(form)], form)
    divisors = [divisor for divisor in _divisors(parts, form) if divisor not in spreads]
    special: list[Case] = []
    unlisted = []
    for divisor in divisors:
        found = _degenerate(form, divisor) if len(divisors) <= _MOST_DIVISORS else None
        if found is None:
            unlisted.append(divisor)
        special += found or []
    return [*special, *(case._replace(unlisted=tuple(unlisted)) for case in regimes)]


def by_case(listed: list[Case], results: list[sp.Expr]) -> sp.Expr:
    """One expression from a result for each case, without the cases that it does not need."""
    usual = [result for case, result in zip(listed, results, strict=True) if case.zero is None]
    needed = _divisors(usual, listed[-1].form)
    pieces = []
    for case, result in zip(listed, results, strict=True):
        if case.zero is None or not _is_covered(case, result, usual[-1], needed):
            own = result.args if isinstance(result, sp.Piecewise) else [(result, sp.true)]
            pieces += [(value, case.condition & condition) for value, condition in own]
    return sp.Piecewise(*pieces, evaluate=len(pieces) < 3)


def _is_covered(case: Case, result: sp.Expr, usual: sp.Expr, divisors: list[sp.Expr]) -> bool:
    """Whether the usual result holds in a degenerate case too."""
    if result == sp.oo and isinstance(usual, sp.Piecewise):
        conditions = [c for value, c in usual.args if value != sp.oo]
        return all(condition.xreplace(case.given) == sp.false for condition in conditions)
    if case.zero in divisors:
        return False
    return not result.has(sp.Piecewise, sp.oo) or usual.xreplace(case.given) == result


def _spreads(form: Form) -> list[sp.Expr]:
    nodes = sp.Tuple(*form.values.values()).atoms(Even, Odd)
    return sorted({node.args[0] for node in nodes}, key=sp.default_sort_key)


def _regimes(form: Form) -> Iterator[Case]:
    """Growth or oscillation, where the sign of a discriminant depends on the parameters."""
    spreads = _spreads(form)
    choices = list(product(*((0, 1, -1) if (s := sign_of(d)) is None else (s,) for d in spreads)))
    for choice in choices:
        signs = dict(zip(spreads, choice, strict=True))
        conditions = [compared(d * (sign or 1), ">" if sign else "==") for d, sign in signs.items()]
        values = {x: _readable(value, signs, form) for x, value in form.values.items()}
        ends = [end.margin for end in form.ends]
        if 0 not in choice and not form.implicit and not holds(form.problem, values, ends):
            rates = {d: square_root(sign * d) for d, sign in signs.items()}
            values = {x: waves(opened(value), signs, rates) for x, value in form.values.items()}
        yield Case(
            sp.true if choice == choices[-1] else sp.And(*conditions),
            form,
            values,
            [_readable(margin, signs, form) for margin in ends],
            {},
            elapsed=form.implicit and tidy(form.implicit.elapsed, form.implicit.variable),
        )


def _readable(expression: sp.Expr, signs: dict[sp.Expr, int], form: Form) -> sp.Expr:
    """Tidied with a symbol standing for each square root, so that these stay whole."""
    rates = {d: sp.Dummy(positive=True) for d in signs}
    roots = {rates[d]: square_root(sign * d) for d, sign in signs.items()}
    # What the equations themselves divide by is not 0, so fractions in it may be cleared.
    inverses = (x for x in sp.Tuple(*form.problem.rates.values()).atoms(sp.Pow) if x.exp == -1)
    divisors = {x.base for x in inverses if x.base.is_Symbol and not x.base.is_nonzero}
    nonzero = {x: sp.Dummy(x.name, nonzero=True) for x in divisors - set(form.problem.rates)}
    tidied = tidy(waves(expression, signs, rates).xreplace(nonzero), form.problem.time)
    return tidied.xreplace(roots | {dummy: x for x, dummy in nonzero.items()})


def _divisors(parts: list[sp.Expr], form: Form) -> list[sp.Expr]:
    """The constants that the formulas divide by and that may be 0."""
    problem = form.problem
    given = sp.Tuple(*problem.rates.values(), *problem.initial.values())
    constants = given.free_symbols - {problem.time, *problem.rates}
    found = set()
    for node in sp.Tuple(*parts).atoms(sp.Pow):
        if node.exp.is_Rational and node.exp < 0 and node.base.free_symbols <= constants:
            factors = powers_in(factored(node.base))
            found |= {base for base, power in factors if power.is_Rational and power > 0}
        elif node.exp.is_Integer and node.exp < 0 and not node.has(sp.Integral):
            # A divisor in time that is 0 from the start leaves 0/0 as well.
            first = factored(node.base.xreplace({problem.time: sp.S.Zero}))
            if first.free_symbols <= constants:
                found |= {factor for factor in sp.Mul.make_args(first) if factor.is_Add}
    vanishing = (x for x in found if not (x.is_number or x.has(AppliedUndef) or sign_of(x)))
    return sorted({min(x, -x, key=sp.default_sort_key) for x in vanishing}, key=sp.default_sort_key)


def _degenerate(form: Form, divisor: sp.Expr) -> list[Case] | None:
    """The problem solved afresh with the divisor 0; no cases if the equations then fail."""
    lines = {x: linear_root(divisor, x) for x in sorted(divisor.free_symbols, key=str)}
    roots = {x: root for x, root in lines.items() if root is not None}
    if not roots:
        return None
    symbol = min(roots, key=lambda x: (not roots[x].is_positive, -sp.count_ops(roots[x])))
    given = {symbol: roots[symbol]}
    problem = form.problem.given(given)
    outset = substituted(problem.rates, problem.initial)
    if not all(map(is_defined, (*outset.values(), *problem.initial.values()))):
        return []
    special = by_rules(problem)
    if special is None or (special.implicit and not form.implicit):
        return None
    return [
        case._replace(
            condition=compared(divisor, "==") & case.condition,
            given=substituted(given, case.given) | case.given,
            zero=divisor,
        )
        for case in cases_of(special)
    ]
