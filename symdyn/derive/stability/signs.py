"""Proving the sign of an expression, given that certain others are positive."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from symdyn.derive.stability.algebra import (
    Mask,
    coefficients,
    factors,
    is_root,
    opaque_parts,
    zero_at,
)

Facts = tuple[sp.Expr, ...]  # each is positive
_SAMPLES = 2000
_MAX_FACTS = 4  # the search for a proof is exponential in their number


def sign(expression: sp.Expr, facts: Facts = ()) -> int | None:
    """1, -1 or 0 where that is proved, apart from borderline values; otherwise None."""
    known, open_factors = split_sign(expression, facts)
    return None if open_factors else known


@lru_cache(maxsize=4096)
def split_sign(expression: sp.Expr, facts: Facts = ()) -> tuple[int, tuple[sp.Expr, ...]]:
    """A sign and some factors of unknown sign, whose product has the sign of the expression."""
    if expression.is_number:
        return _sign_of_number(expression), ()
    known, unknown = 1, set[sp.Expr]()
    for factor, power in factors(expression):
        if power % 2:
            part, parts = _split_factor(factor, facts)
            known, unknown = known * part, unknown ^ set(parts)
    return known, tuple(sorted(unknown, key=simplicity)) if known else ()


def simplicity(expression: sp.Expr) -> tuple[int, object]:
    return sp.count_ops(expression), sp.default_sort_key(expression)


def _sign_of_number(number: sp.Expr) -> int:
    if not number.is_Rational and zero_at(number, {}):
        return 0
    return int(sp.sign(sp.re(number.evalf(30))))


def _split_factor(factor: sp.Expr, facts: Facts) -> tuple[int, tuple[sp.Expr, ...]]:
    if factor.is_number:
        return _sign_of_number(factor), ()
    mask = Mask()
    polynomial, *given = (sp.expand(mask.hide(x)) for x in (factor, *_tangents(factor), *facts))
    proved = _evident_sign(polynomial)
    if proved is None and given and not _seen_with_both_signs(polynomial, given):
        proved = _implied_sign(polynomial, given[-_MAX_FACTS:])
    if proved is not None:
        return proved, ()
    simpler = _with_same_sign(factor, facts)
    return (1, (factor,)) if simpler is None else split_sign(simpler, facts)


def _tangents(expression: sp.Expr) -> Iterator[sp.Expr]:
    """1 - 1/x < ln x < x - 1, for each logarithm."""
    for part in opaque_parts(expression):
        if isinstance(part, sp.log) and part.args[0].is_Symbol:
            yield part.args[0] - 1 - part
            yield part.args[0] * (part - 1) + 1


def _with_same_sign(factor: sp.Expr, facts: Facts) -> sp.Expr | None:
    """The factor freed of a logarithm, an exponential or a root."""
    if isinstance(factor, sp.log):
        return factor.args[0] - 1
    for part in opaque_parts(factor):
        is_square_root = part.is_Pow and part.exp == sp.S.Half
        if part.is_number or not (is_root(part) or isinstance(part, sp.exp)):
            continue
        linear = coefficients(factor, part)
        if linear is None or len(linear) != 2:
            continue
        slope, rest = linear
        rising, offset = sign(slope, facts), sign(rest, facts)
        if not rising or not offset:
            continue
        if rising == offset:
            return sp.Integer(rising)
        if is_square_root:
            return rising * (slope**2 * part.base - rest**2)
        if is_root(part) and rest == -slope:
            return rising * part.exp * (part.base - 1)
        if isinstance(part, sp.exp) and (rest / slope).is_number:
            return rising * (part.args[0] - sp.log(-rest / slope))
    return None


def _evident_sign(polynomial: sp.Expr) -> int | None:
    terms = sp.Add.make_args(polynomial)
    if polynomial == 0:
        return 0
    if all(term.is_nonnegative for term in terms):
        return 1
    return -1 if all(term.is_nonpositive for term in terms) else None


def _seen_with_both_signs(polynomial: sp.Expr, given: Sequence[sp.Expr]) -> bool:
    """A quick look that spares the search for a proof that cannot exist."""
    symbols = sorted(sp.Tuple(polynomial, *given).free_symbols, key=sp.default_sort_key)
    random = np.random.default_rng(0)
    samples = {x: np.exp(random.normal(0, 2, _SAMPLES)) for x in symbols}
    for symbol in symbols:
        if not symbol.is_nonnegative:
            samples[symbol] *= -1 if symbol.is_nonpositive else random.choice([-1, 1], _SAMPLES)

    def values(node: sp.Expr) -> np.ndarray:
        if node.is_Atom:
            return samples[node] if node.is_Symbol else np.full(_SAMPLES, float(node))
        parts = [values(argument) for argument in node.args]
        return np.power(*parts) if node.is_Pow else (np.sum if node.is_Add else np.prod)(parts, 0)

    with np.errstate(all="ignore"):
        seen = values(polynomial)[np.all([values(fact) > 0 for fact in given], axis=0)]
    return bool((seen > 0).any() and (seen < 0).any())


def _implied_sign(polynomial: sp.Expr, given: Sequence[sp.Expr]) -> int | None:
    """Build each fact into the symbols, as r = k (1 + u) does r > k, until a sign is evident."""
    evident = _evident_sign(polynomial)
    if evident is not None or not given:
        return evident
    for fact in given:
        for direction in (1, -1):
            if _evident_sign(polynomial - direction * fact) in (0, direction):
                return direction
    fact, *others = given
    for change in _changes_of_symbol(fact):
        proved = _implied_sign(
            _changed(polynomial, *change), [_changed(x, *change) for x in others]
        )
        if proved:
            return proved
    return _implied_sign(polynomial, others)


def _changes_of_symbol(fact: sp.Expr) -> Iterator[tuple[sp.Symbol, sp.Expr, sp.Expr]]:
    """A symbol, with a numerator and a positive denominator that span where the fact holds."""
    margin = sp.Dummy(positive=True)
    for symbol in sorted(fact.free_symbols, key=sp.default_sort_key):
        linear = coefficients(fact, symbol)
        if linear is None or len(linear) != 2:
            continue
        slope, rest = linear
        rising, offset = _evident_sign(sp.expand(slope)), _evident_sign(sp.expand(rest))
        if rising == -1 and offset == 1 and symbol.is_nonnegative:
            yield symbol, rest, -slope * (1 + margin)
        elif rising:
            yield symbol, rising * (margin - rest), rising * slope


def _changed(polynomial: sp.Expr, symbol: sp.Symbol, top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    terms = sp.Poly(polynomial, symbol).all_coeffs()
    degree = len(terms) - 1
    return sp.expand(sum(c * top ** (degree - k) * bottom**k for k, c in enumerate(terms)))
