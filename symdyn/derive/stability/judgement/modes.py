"""What the linear part says of an equilibrium, in numbers or in symbols."""

from dataclasses import dataclass, field
from itertools import pairwise

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.derive.stability.algebra import coefficients, is_undefined, put, tidy
from symdyn.derive.stability.dynamics import Linear
from symdyn.derive.stability.judgement.criteria import (
    ROOT,
    Feedback,
    blocks,
    characteristic,
    characteristic_factors,
    hurwitz_conditions,
    on_half_plane,
)
from symdyn.derive.stability.signs import Facts
from symdyn.derive.stability.spectrum.characteristic_matrix import root_bound
from symdyn.derive.stability.spectrum.delay_switches import stability_switches
from symdyn.derive.stability.spectrum.roots import as_arrays, rightmost_roots, undelayed_roots

_LISTED_ROOTS = 6  # of the infinitely many that a delay brings


@dataclass
class Modes:
    """The modes on the border of stability are counted; the others decay if the rest holds."""

    is_map: bool
    facts: Facts
    eigenvalues: list[sp.Expr] = field(default_factory=list)
    positive: list[sp.Expr] = field(default_factory=list)
    prompt: Boolean = sp.true  # the bounds on delays
    still: int = 0  # roots at 0; for a map, at 1
    alternating: int = 0  # multipliers at -1
    circling: int = 0
    border: list[sp.Expr] = field(default_factory=list)  # the roots that these three count
    unknown: str = ""  # why some modes could not be judged

    def add(self, block: Linear) -> None:
        parts = [x for delay, matrix in block for x in (delay, *matrix)]
        if any(map(is_undefined, parts)):
            self._add_singular(block)
        elif all(part.is_number for part in parts):
            self._add_numeric(block)
        elif len(parts) == 2:  # one state and no delay
            self._add_polynomial([sp.S.One, -parts[1]])
        elif self.is_map and (minors := _projection_minors(block)):
            for factor in characteristic_factors(block, True):
                self.eigenvalues += _formula_roots(
                    list(map(tidy, coefficients(factor, ROOT) or []))
                )
            self.positive += minors
        elif block[0][1].rows > 1 and (windows := _stable_delays(block)) is not None:
            self.prompt &= windows
        else:
            for factor in characteristic_factors(block, self.is_map):
                terms = coefficients(factor, ROOT)
                if terms is None:
                    self._add_delayed(factor)
                else:
                    self._add_polynomial([tidy(term) for term in terms])

    def _add_singular(self, block: Linear) -> None:
        slope = sum(matrix[0] for _, matrix in block)
        alone = block[0][1].rows == 1
        if alone and (slope == sp.oo or (slope == -sp.oo and len(block) == 1)):
            self.eigenvalues.append(slope)
            self.positive.append(sp.S(-1 if self.is_map or slope > 0 else 1))
        else:
            self.unknown = "The rates have no derivative here. Simulate from nearby."

    def _add_numeric(self, block: Linear) -> None:
        if len(block) == 1 or self.is_map:
            roots, tolerance = undelayed_roots(block, self.is_map)
        else:
            found = rightmost_roots(as_arrays(block))
            if not len(found):
                self.unknown = "No characteristic root could be found. Simulate from nearby."
            listed = max(_LISTED_ROOTS, block[0][1].rows)
            roots = list(found[: listed + (len(found) >= listed and found[listed - 1].imag > 0)])
            tolerance = 0.0
        for root in roots:
            self._add_root(sp.S(root), tolerance)

    def _add_root(self, root: sp.Expr, tolerance: float) -> None:
        real, imaginary = (x if abs(x) > tolerance else sp.S.Zero for x in root.as_real_imag())
        self.eigenvalues.append(real + sp.I * imaginary)
        growth = real**2 + imaginary**2 - 1 if self.is_map else real
        if abs(growth) > max(tolerance, 1e-30 * self.is_map):
            self.positive.append(-sp.sign(growth))
            return
        self.border.append(self.eigenvalues[-1])
        if imaginary != 0:
            self.circling += 1
        elif self.is_map and real < 0:
            self.alternating += 1
        else:
            self.still += 1

    def _add_polynomial(self, terms: list[sp.Expr]) -> None:
        roots = _formula_roots(terms)
        self.eigenvalues += roots
        moved = on_half_plane(terms, self.is_map)
        degree = len(moved) - 1
        if degree == 1 and 0 in moved:
            self.still += moved[1] == 0
            self.alternating += moved[0] == 0
            self.border += roots
            return
        if degree > 1 and all(term == 0 for term in moved[1::2]):
            # An even p has its roots on the axis exactly when p + p' is stable.
            self.circling += degree
            self.border += roots
            moved[1::2] = [(degree - k) * moved[k] for k in range(0, degree, 2)]
        self.positive += hurwitz_conditions(moved)

    def _add_delayed(self, factor: sp.Expr) -> None:
        at_zero = tidy(put(factor, {ROOT: sp.S.Zero}))
        bounded = at_zero != 0
        if not bounded:
            self.still += 1
            self.border.append(sp.S.Zero)
            at_zero = factor.diff(ROOT).xreplace({ROOT: sp.S.Zero})
        self.positive.append(at_zero)  # or else there is a positive real root
        feedback = Feedback.of(factor)
        if feedback is None:
            self.unknown = "With this delay there is no formula. Give every parameter a value."
            return
        if feedback.share == 1:
            self.eigenvalues.append(feedback.rightmost_root)
        if bounded:
            self.prompt &= feedback.is_prompt(self.facts)


def modes_of(linear: Linear, is_map: bool, facts: Facts = ()) -> Modes:
    modes = Modes(is_map, facts)
    for block in blocks(linear):
        modes.add(block)
    return modes


def _projection_minors(block: Linear) -> list[sp.Expr]:
    """With no negative entry, as in Leslie's, a matrix shrinks all exactly if these are positive.

    They are the leading minors of I - A (Hawkins and Simon). Small blocks have no need of them.
    """
    (_, matrix), *past = block
    if past or matrix.rows < 3 or not all(entry.is_nonnegative for entry in matrix):
        return []
    minors = [
        tidy(put(characteristic([(sp.S.Zero, matrix[:size, :size])], True), {ROOT: sp.S.One}))
        for size in range(1, matrix.rows + 1)
    ]
    if 0 in minors:
        return []
    # Where a minor is the one before less something, as for a life cycle, it says all.
    return [x for x, later in pairwise(minors) if not sp.expand(x - later).is_nonnegative] + minors[
        -1:
    ]


def _stable_delays(block: Linear) -> Boolean | None:
    """The delays at which the block is stable, if one delay is the only symbol in it."""
    fixed = [term for term in block if term[0].is_number]
    varied = [term for term in block if not term[0].is_number]
    if len(varied) != 1 or not varied[0][0].is_Symbol:
        return None
    if not all(entry.is_number for _, matrix in block for entry in matrix):
        return None
    delay = varied[0][0]
    *rest, (_, matrix) = terms = as_arrays([*fixed, (0, varied[0][1])])
    if not rightmost_roots(terms)[:1].any():
        return None  # a root stays at 0 whatever the delay
    ends = [0.0, *(value for value, _ in stability_switches(rest, [(1, matrix)]) if value), sp.oo]
    short = float(ends[1] / 2 if len(ends) > 2 else 1 / root_bound(terms))
    starts_stable = (rightmost_roots([*rest, (short, matrix)]).real < 0).all()
    windows = list(pairwise(ends))[0 if starts_stable else 1 :: 2]
    if len(ends) > 2:  # once roots cross, long delays are unstable: only a cut list ends otherwise
        windows = [(low, high) for low, high in windows if high != sp.oo]
    return sp.Or(*((delay > low if low else sp.true) & (delay < high) for low, high in windows))


def _formula_roots(terms: list[sp.Expr]) -> list[sp.Expr]:
    """The roots of a monic polynomial; beyond the second degree, as unevaluated RootOf(p, k)."""
    if len(terms) == 2:
        return [tidy(-terms[1])]
    if len(terms) == 3:
        spread = sp.sqrt(tidy(terms[1] ** 2 / 4 - terms[2]))
        return [-terms[1] / 2 - spread, -terms[1] / 2 + spread]
    polynomial = sum(term * ROOT**power for power, term in enumerate(reversed(terms)))
    return [RootOf(sp.Lambda(ROOT, polynomial), index) for index in range(len(terms) - 1)]


class RootOf(sp.Function):
    """A root of a polynomial with symbols in it. It becomes a number once they have values."""

    @classmethod
    def eval(cls, polynomial: sp.Lambda, index: sp.Integer) -> sp.Expr | None:
        terms = coefficients(polynomial.expr, *polynomial.variables)
        if terms is None or not all(term.is_number for term in terms):
            return None
        return sp.Poly(terms, ROOT).nroots(maxsteps=500)[index]
