"""What parameters' values must satisfy: their own signs, and the conditions of formulas."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.printing import text


class Proviso(NamedTuple):
    """A formula holds only where `margin` is not negative; `words` say what is wrong elsewhere."""

    margin: sp.Expr
    words: str


def sign_of(parameter: sp.Symbol) -> int:
    """1 for a parameter that cannot be negative, -1 for one that cannot be positive, else 0."""
    return 1 if parameter.is_nonnegative else -1 if parameter.is_nonpositive else 0


def wrong_signs(
    signed: Iterable[tuple[sp.Symbol, sp.Expr]], values: Mapping[sp.Symbol, float]
) -> Iterator[str]:
    """A sentence for each defined constant to which the values give the wrong sign."""
    for constant, formula in signed:
        if value := sign_of(constant) * _shortfall(sign_of(constant) * formula, values):
            yield (
                f"'{constant}' is declared {'positive' if value < 0 else 'negative'}, but "
                f"{text(formula)} comes to {value:.6g}."
            )


def broken_provisos(
    provisos: Iterable[Proviso], values: Mapping[sp.Symbol, float]
) -> Iterator[str]:
    return (f"At these values, {x.words}." for x in provisos if _shortfall(x.margin, values))


def _shortfall(margin: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    """Its value if that is below 0 by more than rounding; otherwise, or if it has none, 0."""
    terms = [sp.S(term.xreplace(values)) for term in sp.Add.make_args(margin)]
    if not all(term.is_number and term.evalf().is_real for term in terms):
        return 0.0
    value = math.fsum(map(float, terms))
    return value if value < -1e-12 * math.fsum(abs(float(term)) for term in terms) else 0.0


def checked_value(parameter: sp.Symbol, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"The value of '{parameter}' is not a number: {value!r}.") from None
    if not math.isfinite(number):
        raise ModelError(f"The value of '{parameter}' is {number}; it must be finite.")
    if parameter.is_integer and not number.is_integer():
        raise ModelError(f"'{parameter}' is declared an integer, but is given {number:g}.")
    if number * sign_of(parameter) < 0:
        raise ModelError(
            f"'{parameter}' is declared {'positive' if number < 0 else 'negative'}, but is given "
            f"{number:g}. To allow either sign, add the line 'real: {parameter}' to the model "
            f"text, or declare sympy.Symbol('{parameter}', real=True)."
        )
    return number
