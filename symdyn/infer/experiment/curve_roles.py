"""The parts that a curve's parameters play when its data lie far from x = 0."""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from symdyn.core.system import System


class Roles(NamedTuple):
    feels_origin: bool = False  # whether a function is taken of x itself, and not of x - m
    amplitudes: frozenset[sp.Symbol] = frozenset()  # the factors of such exponentials
    coefficients: frozenset[sp.Symbol] = frozenset()  # of a polynomial, or another linear part


@lru_cache(maxsize=64)
def roles_in(system: System, fitted: tuple[sp.Symbol, ...]) -> Roles:
    if not system.is_explicit:
        return Roles()
    x = system.time
    curves = sp.Tuple(*system.rates).replace(
        lambda node: node.is_Add and node.as_independent(x)[1].as_coeff_Mul()[1] == x,
        lambda node: node if node in system.rates else sp.Dummy(),
    )
    growths = [node for node in curves.atoms(sp.exp, sp.Pow) if node.exp.has(x)]
    factors = [node.as_independent(x)[0] for node in curves.atoms(sp.Mul) if node.has(*growths)]
    functions = [node for node in curves.atoms(sp.Function) if node.has(x) and node.has(*fitted)]
    terms = [term for curve in curves for term in sp.Add.make_args(curve)]
    parts = [term.as_independent(*fitted, as_Add=False) for term in terms]
    linear = {part for rest, part in parts if part in fitted and not rest.atoms(sp.Dummy)}
    return Roles(
        bool(growths or functions),
        frozenset(sp.Tuple(*factors).free_symbols),
        frozenset(linear if len(linear) > 1 else ()),
    )
