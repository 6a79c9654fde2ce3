"""The equation for the growth rates of small departures from an equilibrium."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symdyn.core.errors import ModelError, warn
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.derive.jacobian_at import read_point
from symdyn.derive.stability.algebra import (
    Mask,
    generic_values,
    is_undefined,
    opaque_parts,
    put,
    rounded,
    tidy,
)
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.conditions import all_positive
from symdyn.derive.stability.dynamics import Dynamics, dynamics_of, in_time
from symdyn.derive.stability.given_values import exact_values
from symdyn.derive.stability.judgement.criteria import ROOT, blocks, characteristic
from symdyn.derive.stability.windows import MeanShift


def characteristic_equation(system: System, point: Any = None) -> sp.Eq:
    """In the symbol `lambda`, at an Equilibrium or a mapping; by default the positive one.

    A state that the mapping leaves out stays a symbol. It may also give parameters values.
    """
    params, places = read_point(system, {} if point is None else point)
    name = "lambda"
    while name in (*system.parameter_names, *system.state_names):
        name += "_"
    function = in_time("the characteristic equation", _function, system, params, places)
    return sp.Eq(rounded(function.xreplace({ROOT: sp.Symbol(name)})), 0, evaluate=False)


def _function(system: System, params: Mapping[Any, Any], places: dict[int, sp.Expr]) -> sp.Expr:
    dynamics = dynamics_of(system, params)
    if places:
        known = dict(zip(system.visible, dynamics.visible, strict=True))
        known |= exact_values(system, params)
        values = {x: places.get(i, x).xreplace(known) for i, x in enumerate(dynamics.visible)}
        values |= {x: put(dynamics.memory.get(x, x), values) for x in dynamics.hidden}
        piece, branch = _stated(dynamics, Branch(values))
    else:
        piece, branch = _default(dynamics)
    parts = blocks(piece.linear(branch))
    if any(is_undefined(matrix) for block in parts for _, matrix in block):
        raise ModelError("The rates have no derivative at that point, so there is no linear part.")
    function = sp.Mul(*(_collected(characteristic(block, dynamics.is_map)) for block in parts))
    means = {x: x.written_out() for x in function.atoms(MeanShift)}
    return dynamics.with_integrals(function.xreplace(means))


def _default(dynamics: Dynamics) -> tuple[Dynamics, Branch]:
    found = dynamics.steady_states()
    positive = [x for x in found if all_positive(x[1].values.values()) != sp.false]
    if len(positive or found) != 1:
        raise ModelError(
            f"The model has {len(positive or found)} {'positive ' if positive else ''}equilibria. "
            "Say which point is meant: one of model.equilibria(), or a mapping by state."
        )
    return (positive or found)[0]


def _stated(dynamics: Dynamics, branch: Branch) -> tuple[Dynamics, Branch]:
    pieces = [x for x in dynamics.pieces() if branch.extended({}, x.region)]
    if len(pieces) != 1:
        raise ModelError("Which case of the equations holds there depends on the parameters.")
    if not set(branch.undetermined) - set(dynamics.hidden):
        for state, rate in zip(dynamics.states, pieces[0].steady, strict=True):
            if not put(rate, branch.values).has(*dynamics.hidden) and not _is_nearly_zero(
                rate, branch
            ):
                change = text(rounded(tidy(put(rate, branch.values))))
                warn(f"The point is no equilibrium: '{state}' changes there by {change}.")
    return pieces[0], branch


def _is_nearly_zero(rate: sp.Expr, branch: Branch) -> bool:
    """To the digits that a person would type."""
    nudged = ({**branch.values, x: value * sp.Float(1.001)} for x, value in branch.values.items())
    values = (put(rate, point) for point in (branch.values, *nudged))
    sizes = [abs(x.xreplace(generic_values(x.free_symbols)).evalf()) for x in values]
    if not all(size.is_comparable for size in sizes):
        return True  # a limit, or an abstract function: there is no telling
    return branch.annuls(rate) or bool(sizes[0] <= max(sizes[1:]) / 100)


def _collected(function: sp.Expr) -> sp.Expr:
    mask = Mask()
    hidden = mask.hide(function)
    shifts = [mask.hide(part) for part in opaque_parts(function) if part.has(ROOT)]
    terms = sp.Poly(hidden, *shifts, ROOT).terms()
    return sp.Add(
        *(
            tidy(mask.show(factor)) * mask.show(sp.Monomial(powers).as_expr(*shifts, ROOT))
            for powers, factor in terms
        )
    )
