"""A closed form for reading: one formula for each regime and each degenerate parameter value."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.derive.form import Form, by_rules
from symdyn.derive.forms.special import Even, Odd, opened, waves
from symdyn.derive.forms.terms import factored, is_defined, polynomial, sign_of
from symdyn.derive.forms.textbook import tidy
from symdyn.derive.forms.verify import holds
from symdyn.derive.rules.problem import Values, substituted

_MOST_DIVISORS = 4  # with more, the coincidences among them are too many to list


class Case(NamedTuple):
    """The formulas where `condition` holds and that of no earlier case does."""

    condition: Boolean
    form: Form
    values: Values
    margins: list[sp.Expr]  # one for each of the form's ends
    elapsed: sp.Expr | None = None
    unlisted: tuple[sp.Expr, ...] = ()  # divisors whose vanishing has no case of its own


def cases_of(form: Form) -> list[Case]:
    regimes = list(_regimes(form))
    parts = [part for case in regimes for part in (*case.values.values(), case.elapsed or sp.S.One)]
    divisors = _divisors(parts, form)
    special: list[Case] = []
    unlisted = []
    for divisor in divisors:
        found = _degenerate(form, divisor) if len(divisors) <= _MOST_DIVISORS else None
        if found is None:
            unlisted.append(divisor)
        special += found or []
    return [*special, *(case._replace(unlisted=tuple(unlisted)) for case in regimes)]


def _regimes(form: Form) -> Iterator[Case]:
    """Growth or oscillation, where the sign of a discriminant depends on the parameters."""
    t, parts = form.problem.time, sp.Tuple(*form.values.values())
    spreads = sorted({node.args[0] for node in parts.atoms(Even, Odd)}, key=sp.default_sort_key)
    options = [(0, 1, -1) if (sign := sign_of(d)) is None else (sign,) for d in spreads]
    choices = list(product(*options))
    for choice in choices:
        signs = dict(zip(spreads, choice, strict=True))
        conditions = [compared(d * (sign or 1), ">" if sign else "==") for d, sign in signs.items()]
        values = {x: tidy(waves(value, signs), t) for x, value in form.values.items()}
        margins = [tidy(waves(end.margin, signs), t) for end in form.ends]
        elapsed = form.implicit and tidy(form.implicit.elapsed, form.implicit.variable)
        if 0 not in choice and not form.implicit:
            ends = [end.margin for end in form.ends]
            if not holds(form.problem, values, ends):  # tidying assumed too much of a sign
                values = {x: waves(opened(value), signs) for x, value in form.values.items()}
        last = choice == choices[-1]
        yield Case(sp.true if last else sp.And(*conditions), form, values, margins, elapsed)


def _divisors(parts: list[sp.Expr], form: Form) -> list[sp.Expr]:
    """The constants that the formulas divide by and that may be 0, other than discriminants."""
    problem = form.problem
    moving = (problem.time, *problem.rates, *([form.implicit.variable] if form.implicit else []))
    found = set()
    for node in sp.Tuple(*parts).atoms(sp.Pow):
        if node.exp.is_Integer and node.exp < 0 and not node.base.has(*moving):
            factors = sp.Mul.make_args(factored(node.base))
            found |= {
                base for base, power in (f.as_base_exp() for f in factors) if power.is_Integer
            }
    known = {
        x
        for part in (*problem.rates.values(), *problem.initial.values())
        for x in part.free_symbols
    }
    vanishing = (
        x for x in found if not x.is_number and x.free_symbols <= known and sign_of(x) is None
    )
    return sorted({min(x, -x, key=sp.default_sort_key) for x in vanishing}, key=sp.default_sort_key)


def _degenerate(form: Form, divisor: sp.Expr) -> list[Case] | None:
    """The problem solved afresh with the divisor 0; no cases if the equations then fail."""
    options = []
    for symbol in sorted(divisor.free_symbols, key=sp.default_sort_key):
        line = polynomial(divisor, symbol, 1)
        if line is not None and line[1] != 0:
            value = factored(-line[0] / line[1])
            options.append(
                (not value.is_positive, -sp.count_ops(value), len(options), symbol, value)
            )
    if not options:
        return None
    *_, symbol, value = min(options)
    problem = form.problem.given({symbol: value})
    outset = substituted(problem.rates, problem.initial)
    if not all(map(is_defined, (*outset.values(), *problem.initial.values()))):
        return []
    special = by_rules(problem)
    if special is None or (special.implicit and not form.implicit):
        return None
    here = compared(divisor, "==")
    return [case._replace(condition=here & case.condition) for case in cases_of(special)]


def compared(expression: sp.Expr, relation: str) -> Boolean:
    """`expression relation 0`, with its fixed factors dropped and its terms on their own sides."""
    kept = sp.S.One
    for factor in sp.Mul.make_args(factored(expression)):
        base, power = factor.as_base_exp()
        if factor.is_negative:
            kept = -kept
        elif not factor.is_positive:
            kept *= base if power == -1 and relation != "==" else factor
    if kept.could_extract_minus_sign() and (-kept).is_Add:
        kept = sp.expand_mul(kept, deep=False)
    right = -sp.Add(*(x for x in sp.Add.make_args(kept) if x.could_extract_minus_sign()))
    return sp.Rel(kept + right, right, relation)
