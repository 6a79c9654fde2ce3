"""Where a formula stops being the solution: blow-up, extinction, or a singular rate."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.derive.algebra.integration import inverse
from symdyn.derive.algebra.smooth_functions import Even, LogRatio, Odd, opened
from symdyn.derive.algebra.terms import (
    Values,
    factored,
    is_defined,
    is_zero,
    powers_in,
    terms,
    with_powers,
)


class End(NamedTuple):
    """The formulas hold until `margin` first reaches 0.

    If `after` is given and all `powers` are positive, states die out there and those in `after`
    take these values. Otherwise the solution stops.
    """

    margin: sp.Expr
    crosses_once: bool
    after: Values | None = None
    powers: tuple[sp.Expr, ...] = ()


def ends_of(rates: Values, values: Values, t: sp.Symbol) -> list[End]:
    formulas = {x: with_powers(opened(value, (LogRatio,))) for x, value in values.items()}
    fragile = [part for rate in rates.values() for part in delicate(factored(rate))]
    parts = [part for formula in formulas.values() for part in delicate(formula)]
    parts += [part.xreplace(formulas) for part in fragile]
    bases = dict.fromkeys(base for part in parts for base in _factors(part, t))
    ends = []
    for base in (base for base in bases if not base.has(*rates) and not _keeps_sign(base, t)):
        first = factored(base.xreplace(dict.fromkeys([t, *base.atoms(sp.Integral)], sp.S.Zero)))
        margin = base if first.is_positive or first == 0 or not is_defined(first) else base / first
        spreads = {wave.args for wave in base.atoms(Even, Odd)}
        if len(spreads) == 1 and all(isinstance(shape, Even | Odd) for shape in terms(base, t)):
            ((spread, clock),) = spreads  # a sinusoid has just one zero in each half period
            once = not (clock / t).has(t)
            ends.append(End(margin, once))
            if not spread.is_positive:
                ends.append(End(sp.pi**2 + spread * clock**2, once))
        else:
            ends.append(End(margin, _crosses_once(base, t), *_afterwards(base, rates, formulas, t)))
    return ends


def delicate(expression: sp.Expr) -> Iterator[sp.Expr]:
    """The parts that must not pass through 0: divisors, radicands, arguments of logarithms."""
    for node in sp.preorder_traversal(expression):
        if node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
            yield node.base
        elif isinstance(node, sp.log):
            yield node.args[0]
        elif isinstance(node, sp.tan):
            yield sp.cos(node.args[0])


def _factors(expression: sp.Expr, t: sp.Symbol) -> Iterator[sp.Expr]:
    for factor in sp.Mul.make_args(expression):
        if factor.is_Pow:
            yield from _factors(factor.base, t)
        elif factor.has(t) and not isinstance(factor, sp.exp):
            yield factor


def _keeps_sign(base: sp.Expr, t: sp.Symbol) -> bool:
    if base.has(AppliedUndef) or not base.has(t):
        return True
    positive = {
        node: sp.Dummy(positive=True)
        for node in base.atoms(sp.Pow, sp.exp, sp.LambertW)
        if not node.is_Pow or (not node.exp.is_Integer and node.has(t))
    }
    areas = (node for node in base.atoms(sp.Integral) if node.function.is_positive)
    positive |= {area: sp.Dummy(positive=True) for area in areas if area.limits[0][1:] == (0, t)}
    plain = base.xreplace(positive)
    return bool(plain.is_positive or plain.is_negative)


def _crosses_once(base: sp.Expr, t: sp.Symbol) -> bool:
    """By Descartes' rule: two terms that each keep their sign, in a monotone ratio."""
    shapes = list(terms(opened(base), t))
    if len(shapes) > 2:
        return False
    ratio = sp.powsimp(shapes[0] / shapes[-1] if len(shapes) == 2 else shapes[0])
    pace = factored(ratio.diff(t)).as_independent(t, as_Add=False)[1]
    return bool(_keeps_sign(pace, t) and all(_keeps_sign(x, t) for x in delicate(ratio)))


def _afterwards(
    base: sp.Expr, rates: Values, formulas: Values, t: sp.Symbol
) -> tuple[Values | None, tuple[sp.Expr, ...]]:
    """The states once every power of the base is 0, if those obey the equations too."""
    powers = {node for f in formulas.values() for node in f.atoms(sp.Pow) if node.base == base}
    if not powers or any(node.exp.is_negative or node.exp.has(t) for node in powers):
        return None, ()
    after = {x: f.xreplace(dict.fromkeys(powers, sp.S.Zero)) for x, f in formulas.items()}
    for x, value in after.items():
        if value.has(base) or not is_defined(value):
            return None, ()
        own = rates[x].xreplace({x: value})
        residual = opened(value.diff(t) - own.xreplace(after))
        if own != 0 and value != formulas[x] and not is_zero(residual):
            return None, ()
    changed = {x: value for x, value in after.items() if value != formulas[x]}
    if any(rates[x].has(*changed) for x in formulas if x not in changed):
        return None, ()
    return changed, tuple(sorted({node.exp for node in powers}, key=sp.default_sort_key))


def barriers(speed: sp.Expr, x: sp.Symbol) -> list[tuple[sp.Expr, bool]] | None:
    """Where the speed is 0 (True) or is undefined (False); None if they cannot all be found."""
    factors = powers_in(factored(speed))
    parts = [(base, not power.is_negative) for base, power in factors]
    parts += [(node.base, False) for node in speed.atoms(sp.Pow) if not node.exp.is_Integer]
    parts += [
        (node.args[0].as_numer_denom()[n], False) for node in speed.atoms(sp.log) for n in (0, 1)
    ]
    found = []
    for part, rests in parts:
        if not part.has(x) or part.is_positive:
            continue
        if part.is_polynomial(x) and sp.degree(part, x) == 2:
            a, b, c = sp.Poly(part, x).all_coeffs()
            roots = [(sign * sp.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for sign in (1, -1)]
        else:
            roots = [inverse(part, x, sp.S.Zero)]
        if any(root is None for root in roots):
            return None
        found += [(root, rests) for root in roots if not root.has(sp.zoo, sp.nan)]
    return found
