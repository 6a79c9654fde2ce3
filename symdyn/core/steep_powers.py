"""SymPy splits (T/K)^300 into T^300 and K^-300, which overflow. Here they are put together."""

from functools import lru_cache

import sympy as sp

_STEEP = 20


def fits_a_float(number: sp.Expr) -> bool:
    return bool(not number.is_finite or number.is_zero or 1e-307 < abs(number) < 1.7e308)


def _is_extreme(number: sp.Expr) -> bool:
    """Whether a number is so large or small that a product with it may not fit in a float."""
    return bool(number.is_finite and number != 0 and not 1e-100 < abs(number) < 1e100)


def gathered(product: sp.Basic) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """The product as rest*base^exponent, if it has several steep parts that may cancel."""
    if not product.is_Mul:
        return None
    steep = [x for x in product.args if x.is_Pow and x.exp.is_Number and abs(x.exp) >= _STEEP]
    number = product.as_coeff_Mul()[0]
    if not steep or len(steep) + _is_extreme(number) < 2:
        return None
    exponent = min(abs(x.exp) for x in steep)
    base = sp.Mul(*(x.base ** sp.sign(x.exp) for x in steep))
    rest = [x.base ** (x.exp - sp.sign(x.exp) * exponent) for x in steep if abs(x.exp) != exponent]
    rest += [x for x in product.args if x not in steep]
    if _is_extreme(number):
        root, rest[rest.index(number)] = _root(number, exponent)
        base *= root
    return sp.Mul(*rest), base, exponent


@lru_cache(maxsize=1_000)
def _root(number: sp.Expr, degree: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A root of the number and the factor that is left, both exact if possible."""
    if number.is_Rational and degree.is_Integer:
        factors = sp.factorrat(abs(number), limit=1_000).items()
        root = sp.Mul(*(sp.Integer(p) ** round(n / int(degree)) for p, n in factors))
        if not _is_extreme(left := number / root**degree):
            return root, left
    return sp.Float(float(sp.Float(abs(number), 30) ** (1 / sp.Float(degree, 30)))), sp.sign(number)
