"""A system unchanged when its states are rescaled together: their ratios obey fewer equations."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symdyn.derive.algebra.terms import Values, factored, is_defined, terms, total_of
from symdyn.derive.rules.contract import Equations, Found, Solver, prime, sentence


def scaling(problem: Equations, solve: Solver) -> Found | None:
    implicit = None
    for reference, ratios, relative in sorted(_reductions(problem), key=_awkwardness):
        found = _solve_ratios(problem, reference, ratios, relative, solve)
        if found is not None and found.implicit is None:
            return found
        implicit = implicit or found
    return implicit


Reduction = tuple[sp.Symbol, dict[sp.Symbol, tuple[sp.Symbol, sp.Expr]], Values]


def _reductions(problem: Equations) -> Iterator[Reduction]:
    """A reference state, each other's ratio to a power of it, and the relative rates in those."""
    relative = {x: rate / x for x, rate in problem.rates.items()}
    for reference in problem.rates:
        others = [x for x in problem.rates if x != reference]
        weights = _weights(relative, reference, others)
        if weights is None or problem.initial[reference] == 0:
            continue
        ratios, named = {}, problem
        for x in others:
            ratio = sp.Symbol(named.fresh("u"), real=True)
            ratios[x], named = (ratio, weights[x]), named.reduced({ratio: x}, {ratio: x})
        unit = {reference: sp.S.One} | {x: ratio for x, (ratio, _) in ratios.items()}
        yield reference, ratios, {x: rate.xreplace(unit) for x, rate in relative.items()}


def _weights(relative: Values, reference: sp.Symbol, others: list[sp.Symbol]) -> Values | None:
    """The power of the scale that each state takes, by Euler's theorem on homogeneous functions."""
    weights = dict.fromkeys(others, sp.S.One)
    if len(others) == 1:
        (x,) = others
        rate = next((rate for rate in relative.values() if rate.has(x)), sp.S.Zero)
        weights[x] = factored(-reference * rate.diff(reference) / (x * rate.diff(x)))
        if weights[x] == 0 or weights[x].has(x, reference) or not is_defined(weights[x]):
            return None
    for rate in relative.values():
        change = sum(w * x * rate.diff(x) for x, w in (weights | {reference: 1}).items())
        if sp.expand(sp.together(change).as_numer_denom()[0]) != 0:
            return None
    return weights


def _awkwardness(reduction: Reduction) -> tuple[int, int]:
    _, ratios, relative = reduction
    variables = [ratio for ratio, _ in ratios.values()]
    rates = [sp.expand_mul(rate) for rate in relative.values()]
    return sum(not rate.is_polynomial(*variables) for rate in rates), sp.count_ops(rates)


def _solve_ratios(
    problem: Equations,
    reference: sp.Symbol,
    ratios: dict[sp.Symbol, tuple[sp.Symbol, sp.Expr]],
    relative: Values,
    solve: Solver,
) -> Found | None:
    meanings = {u: x / reference**weight for x, (u, weight) in ratios.items()}
    rates = {
        u: total_of(terms(u * (relative[x] - weight * relative[reference]), u))
        for x, (u, weight) in ratios.items()
    }
    starts = {u: meaning.xreplace(problem.initial) for u, meaning in meanings.items()}
    found = solve(problem.reduced(rates, starts))
    area = found and found.area(relative[reference], problem)
    if found is None or area is None:
        return None
    values = {reference: problem.initial[reference] * sp.exp(area)}
    for x, (u, weight) in ratios.items():
        keeps_sign = is_defined(sp.expand_mul(relative[x]).xreplace({u: sp.S.Zero}))
        own = found.area(relative[x], problem) if keeps_sign else None
        carried = found.values[u] * values[reference] ** weight
        values[x] = carried if own is None else problem.initial[x] * sp.exp(own)
    steps = [
        sentence(
            "The system has a scaling symmetry, so {} obeys {} = {}.",
            sp.Eq(u, meanings[u]),
            prime(u),
            rate,
        )
        for u, rate in rates.items()
    ]
    last = sentence(
        "Integrate the relative rate {} = {}, and recover the other states.",
        prime(reference) / reference,
        sp.expand_mul(relative[reference]),
    )
    implicit = found.implicit
    if implicit is not None:
        implicit = replace(implicit, meaning=implicit.meaning.xreplace(meanings))
    return Found(values, [*steps, *found.steps, last], implicit=implicit)
