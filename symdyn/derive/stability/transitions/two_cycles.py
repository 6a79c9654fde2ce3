"""Where the two-cycle of a single map doubles its period."""

from dataclasses import replace

import sympy as sp

from symdyn.derive.stability.algebra import opaque_parts, put, size_order, tidy, zero_at
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.dynamics import Dynamics
from symdyn.derive.stability.signs import sign
from symdyn.derive.stability.transitions.family import Family, Transition


def two_cycle_flips(dynamics: Dynamics, parameter: sp.Symbol) -> list[Transition] | None:
    """Where a two-cycle has the multiplier -1, largest point first; None if out of reach."""
    if dynamics.is_linear:
        return []  # a linear map has no isolated cycles
    if dynamics.lagged or len(dynamics.states) > 1:
        return None
    (state,), (rate,) = dynamics.states, dynamics.rates
    if not rate.has(parameter) or tidy(rate.diff(state, 2)) == 0:
        return []
    if not any(part.has(state) for part in opaque_parts(rate)):
        return _flips(dynamics, parameter, sp.S.One)
    if sign(rate.diff(state)) == 1 and _is_unbroken(rate):
        return []  # a rising map has no cycles
    # Other maps are searched numerically, so no symbol may be left but a unit of the state.
    others = rate.free_symbols - {state, parameter}
    if len(others) > 1 or next(dynamics.pieces()).region != sp.true:
        return None
    plain = dynamics.at(dict.fromkeys(others, sp.S.One))
    for unit in [sp.Mul(*others) ** power for power in (1, -1)]:
        if zero_at(put(rate, {state: unit * state}) - unit * plain.rates[0], {}):
            return _flips(plain, parameter, unit)
    return None


def _is_unbroken(rate: sp.Expr) -> bool:
    """Free of poles, and of any function that may have a step or a pole."""
    smooth = all(isinstance(x, sp.exp | sp.log) for x in rate.atoms(sp.Function))
    return smooth and all(x.exp.is_positive or sign(x.base) for x in rate.atoms(sp.Pow))


def _flips(dynamics: Dynamics, parameter: sp.Symbol, unit: sp.Expr) -> list[Transition]:
    (state,), (rate,) = dynamics.states, dynamics.rates
    other = sp.Dummy(f"{state}_next", real=True)
    cycle = (rate - other, put(rate, {state: other}) - state)
    multiplier = rate.diff(state) * put(rate.diff(state), {state: other})
    family = Family(dynamics, Branch({state: state, other: other}, cycle), parameter)
    places = [
        replace(x, values={**x.values, state: unit * x.values[state]})
        for x in family.flips(multiplier + 1)
    ]
    places.sort(key=lambda place: size_order(place.values[state]), reverse=True)
    return [Transition("flip", place, cycle=2) for place in places]
