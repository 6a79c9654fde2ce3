"""The values given to parameters, as the exact methods take them."""

import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from symdyn.core.system import System
from symdyn.core.text.expressions import exact


def exact_values(system: System, params: Mapping[Any, Any] | None) -> dict[sp.Symbol, sp.Expr]:
    """The checked values as fractions, so that a value on a border is seen to be on it."""
    floats = system.given_values(params)
    given = {system.parameter(key): value for key, value in system.entries(params or {})}
    return {x: _fraction(given[x], value) for x, value in floats.items()}


def _fraction(given: Any, value: float) -> sp.Expr:
    if isinstance(given, sp.Expr | numbers.Rational):
        return exact(sp.S(given))
    simple = Fraction(value).limit_denominator(1000)
    return sp.Rational(simple) if float(simple) == value else exact(sp.Float(value))


def others_than(
    system: System, params: Mapping[Any, Any] | None, varied: sp.Symbol
) -> dict[Any, Any]:
    return {key: x for key, x in system.entries(params or {}) if system.parameter(key) != varied}
