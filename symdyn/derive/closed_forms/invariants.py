"""Conserved quantities: constant combinations of simple functions of the states, and orbits."""

import random
from itertools import combinations, combinations_with_replacement, permutations

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import warn
from symdyn.core.system import System
from symdyn.derive.algebra.first_integrals import linear_invariants, vanishing_combinations
from symdyn.derive.algebra.integration import integral
from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import exponential, factored, polynomial, separated, terms
from symdyn.derive.algebra.textbook import tidy
from symdyn.derive.closed_forms.form import obstacle, require_smooth
from symdyn.derive.closed_forms.translation import Translation
from symdyn.derive.rules.contract import Equations
from symdyn.derive.time_limit import TimeUp, remembered, within
from symdyn.derive.verification.random_points import concrete

_SECONDS = 9.0
_MOST_FOR_LOGARITHMS, _MOST_FOR_SQUARES = 12, 4  # states


def invariants(system: System) -> list[sp.Expr]:
    """Independent expressions that stay constant along every trajectory.

    They are free of time, except where an abstract function leaves no other kind.
    """
    if system.kind == "curve":
        return []
    if system.jumps:
        require_smooth(system, "Declare it without the jumps for what is conserved between them.")
    found, finished = _invariants(system)
    if not finished:
        warn(f"The search for invariants stopped after {_SECONDS:g} s, so there may be more.")
    return list(found)


@remembered
def _invariants(system: System) -> tuple[tuple[sp.Expr, ...], bool]:
    names = Translation(system)
    found: list[sp.Expr] = []
    try:
        within(_SECONDS, _search, names, found)
    except TimeUp:
        return tuple(map(names.outward, found)), False
    return tuple(map(names.outward, found)), True


def _search(names: Translation, found: list[sp.Expr]) -> None:
    problem, system = names.problem, names.system
    changes = problem.changes
    totals = linear_invariants(changes, problem.time)
    found += totals
    if problem.discrete or obstacle(system):
        return
    room = len(changes) - all(rate != 0 for rate in changes.values())
    for source in (_sums_of_logarithms, _quadratics, _from_planes):
        if len(found) < room:
            found += _independent(source(problem), found, names.states)
    if len(found) < room:
        found += _independent(_with_totals_held(problem, totals), found, names.states)
    if system.abstract_calls and not found:
        found += [left - right for left, right in _timed(problem)]


def _conserved(problem: Equations, candidates: list[sp.Expr]) -> list[sp.Expr]:
    """The combinations of the candidates whose rate of change is 0."""
    changes = list(map(problem.rate_of, candidates))
    return [
        sp.Add(*(weight * c for weight, c in zip(weights, candidates, strict=True)))
        for weights in vanishing_combinations(changes, [*problem.rates, problem.time])
    ]


def _sums_of_logarithms(problem: Equations) -> list[sp.Expr]:
    states = list(problem.rates)
    if len(states) > _MOST_FOR_LOGARITHMS:
        return []
    return _conserved(problem, [*states, *map(sp.log, states)])


def _with_totals_held(problem: Equations, totals: list[sp.Expr]) -> list[sp.Expr]:
    """A conserved sum in the rates, as in S I/(S + I + R), acts there as a parameter."""
    held = {total: sp.Dummy(positive=True) for total in totals}
    rates = {x: rate.xreplace(held) for x, rate in problem.rates.items()}
    if rates == problem.rates:
        return []
    back = {constant: total for total, constant in held.items()}
    plain = problem.reduced(rates)
    return [x.xreplace(back) for x in (*_sums_of_logarithms(plain), *_from_planes(plain))]


def _quadratics(problem: Equations) -> list[sp.Expr]:
    states = list(problem.rates)
    if len(states) > _MOST_FOR_SQUARES:
        return []
    return _conserved(
        problem, [*states, *(x * y for x, y in combinations_with_replacement(states, 2))]
    )


def _from_planes(problem: Equations) -> list[sp.Expr]:
    """The integral of each ratio of two rates that involves no third state."""
    found = []
    if len(problem.rates) <= _MOST_FOR_LOGARITHMS:
        for x, y in combinations(problem.rates, 2):
            both = (_plane(problem, *pair) for pair in ((x, y), (y, x)))
            found += sorted((c for c in both if c is not None), key=sp.count_ops)[:1]
    return [c for c in found if _is_conserved(problem, c)]


def _plane(problem: Equations, x: sp.Symbol, y: sp.Symbol) -> sp.Expr | None:
    if problem.rates[x] == 0:
        return None
    slope = factored(problem.rates[y] / problem.rates[x])
    if slope.has(problem.time, *(set(problem.rates) - {x, y})):
        return None
    parts = separated(slope, x, y)
    if parts is not None:
        left, right = _antiderivative(1 / parts[1], y), _antiderivative(parts[0], x)
        return None if left is None or right is None else left - right
    if slope.has(AppliedUndef):
        return None
    for power in (1, -1, 2):  # linear in y, or of Bernoulli's type
        new = sp.Dummy(positive=True)
        changed = (power * y ** (power - 1) * slope).xreplace({y: new ** sp.Rational(1, power)})
        line = polynomial(changed, new, 1)
        exponent = line and _antiderivative(-line[1], x)
        if line and exponent is not None:
            gained = _antiderivative(line[0] * exponential(exponent), x)
            if gained is not None:
                weight = exponential(exponent)
                rest = factored(y**power - sp.powsimp(sp.expand_mul(gained / weight)))
                return weight * tidy(rest.as_independent(x, y, as_Add=False)[1], x)
    return None


def _antiderivative(integrand: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    size, start = sp.Dummy(positive=True), sp.Dummy(positive=True)
    found = integral(integrand.xreplace({x: size}), size, start)
    if found is None:
        return None
    found = opened(found).replace(sp.log, lambda inside: sp.expand_log(sp.log(inside), force=True))
    varying = sp.Add(*(w * shape for shape, w in terms(found, size).items() if shape != 1))
    return varying.xreplace({size: x, start: sp.S.One})


def _is_conserved(problem: Equations, candidate: sp.Expr) -> bool:
    change = [concrete(candidate.diff(x) * rate) for x, rate in problem.rates.items()]
    values = [_at_random(term, sp.Tuple(*change)) for term in change]
    return bool(abs(sum(values)) <= 1e-20 * sum(map(abs, values)))


def _at_random(expression: sp.Expr, context: sp.Basic) -> sp.Expr:
    generator = random.Random(0)
    symbols = sorted(context.free_symbols, key=sp.default_sort_key)
    point = {x: sp.Float(generator.uniform(0.5, 2), 40) for x in symbols}
    return expression.xreplace(point).evalf(40)


def _independent(
    candidates: list[sp.Expr], known: list[sp.Expr], states: list[sp.Symbol]
) -> list[sp.Expr]:
    """Those candidates that are not functions of the known invariants or of each other."""
    kept: list[sp.Expr] = []
    for candidate in sorted(candidates, key=sp.count_ops):
        gradients = concrete(sp.Matrix([*known, *kept, candidate]).jacobian(states).as_immutable())
        rows = np.array(_at_random(gradients, gradients), dtype=complex)
        rows /= np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
        if np.linalg.matrix_rank(rows, tol=1e-10) == len(rows):
            kept.append(candidate)
    return kept


def timed_integrals(system: System) -> list[sp.Eq]:
    """Relations among the states and time that hold whatever the abstract functions are."""
    if system.kind != "ode" or obstacle(system):
        return []
    names = Translation(system)
    return [sp.Eq(*map(names.outward, sides), evaluate=False) for sides in _timed(names.problem)]


def _timed(problem: Equations) -> list[tuple[sp.Expr, sp.Expr]]:
    """Integrated rates whose terms are known in time, or are g(y) y' for another state y."""
    t, found = problem.time, []
    for x, y in permutations(problem.rates, 2):
        start = problem.initial[x]
        options = [(x - start, problem.rates[x])]
        options += [(sp.log(x / start), problem.rates[x] / x)] * (start != 0)
        for left, rate in options[::-1]:
            parts = [_term_integral(problem, w * shape, y) for shape, w in terms(rate, x).items()]
            if None not in parts and problem.rates[y] != 0:
                found.append((left, sp.Add(*parts)))
                break
    abstract = [sides for sides in found if sides[1].has(AppliedUndef)]
    return sorted(abstract, key=lambda sides: (sides[1].has(t) is False, sp.count_ops(sides)))[:1]


def _term_integral(problem: Equations, term: sp.Expr, y: sp.Symbol) -> sp.Expr | None:
    if not term.has(*problem.rates):
        return problem.over_time(term)
    slope = factored(term / problem.rates[y])
    if slope.has(problem.time, *(set(problem.rates) - {y})):
        return None
    found = integral(slope, y, problem.initial[y])
    return found and opened(found)
