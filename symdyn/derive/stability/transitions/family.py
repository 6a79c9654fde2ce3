"""What happens along one branch of equilibria as a parameter varies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symdyn.derive.stability.algebra import (
    Mask,
    Point,
    coefficients,
    factors,
    inexact,
    is_root,
    is_undefined,
    put,
    tidy,
)
from symdyn.derive.stability.branch import Branch
from symdyn.derive.stability.conditions import simplified
from symdyn.derive.stability.dynamics import Dynamics
from symdyn.derive.stability.elimination import solve
from symdyn.derive.stability.judgement.centre_manifold import CentreManifold
from symdyn.derive.stability.judgement.criteria import (
    ROOT,
    characteristic_factors,
    hurwitz_minor,
    on_half_plane,
)
from symdyn.derive.stability.root_formulas import Options, polynomial_roots


@dataclass(frozen=True)
class Transition:
    kind: str
    place: Branch  # of the states and the parameter
    period: sp.Expr | None = None
    cycle: int = 1


@dataclass(frozen=True)
class Family:
    """A branch of equilibria of one smooth `piece`, as a function of `parameter`."""

    piece: Dynamics
    branch: Branch
    parameter: sp.Symbol

    def where(self, equations: Sequence[sp.Expr], requires: Boolean = sp.true) -> Iterator[Branch]:
        """The members at which the equations hold; they are in the undetermined states."""
        # Its sign is set aside while solving, or a root at 0 would be lost.
        slot = sp.Symbol(self.parameter.name, real=True)
        relations = self.branch.relations
        bound = [x for x in self.branch.undetermined if sp.Tuple(*relations).has(x)]
        listed = [put(x, {self.parameter: slot}) for x in (*relations, *equations)]
        solved = solve(listed, [*bound, slot], _is_beyond_formulas)
        for found in (x for each in solved if not each.dimension for x in _resolved(each, slot)):
            back = {slot: self.parameter}
            named = Branch(
                {x.xreplace(back): put(value, back) for x, value in found.values.items()},
                tuple(put(relation, back) for relation in found.relations),
                put(found.requires, back),
            )
            if (place := self._completed(named, requires)) is not None:
                yield place

    def _completed(self, found: Branch, requires: Boolean) -> Branch | None:
        value = found.values[self.parameter]
        abstract = sp.Tuple(*found.relations).has(AppliedUndef)
        if abstract and len(found.relations) > len(found.undetermined):
            return None  # only a special function could meet them all
        if any(found.is_singular(x) for x in self.branch.values.values()):
            return None
        if value.is_extended_real is False or is_undefined(value):
            return None
        if self._is_signed and value != 0:
            requires &= value > 0 if self.parameter.is_nonnegative else value < 0
        place = found.extended(self.branch.values, self.branch.requires & requires)
        if place is None or place.is_singular(self.piece.steady):
            return None
        if (place := self._within_domain(place)) is None:
            return None
        condition = simplified(place.requires)
        return None if condition == sp.false else replace(place, requires=condition)

    def _within_domain(self, place: Branch) -> Branch | None:
        """Elimination treats a radical or a logarithm as one more unknown, and so strays."""
        steady = self.piece.steady
        powers = [x for x in steady.atoms(sp.Pow) if is_root(x) and not place.annuls(x.base)]
        if any(put(x.base, place.values).is_negative for x in powers):
            return None
        bases = [x.base for x in powers if x.exp.is_number]
        bases += [x.args[0] for x in steady.atoms(sp.log)]
        return place.extended({}, sp.And(*(base > 0 for base in bases)))

    def flips(self, equation: sp.Expr) -> Iterator[Branch]:
        """Where the equation for a multiplier of -1 holds, and not just as 0/0."""
        return (place for place in self.where([equation]) if self._is_smooth(place))

    def _is_smooth(self, place: Branch) -> bool:
        return not any(place.is_singular(matrix) for _, matrix in self.piece.slopes)

    def meetings(self) -> Iterator[Transition]:
        """Where a real root passes through 0, or a multiplier through 1."""
        linear = self.piece.linear(self.branch)
        total = sum((matrix for _, matrix in linear[1:]), linear[0][1])
        if is_undefined(total):
            return
        still = {ROOT: sp.S(int(self.piece.is_map))}
        for factor in set(characteristic_factors([(sp.S.Zero, total)], self.piece.is_map)):
            for place in self.where([put(factor, still)]):
                kind = self._kind_of_meeting(place)
                at_edge = place.values[self.parameter] == 0 and self._is_signed
                if kind and not (at_edge and (kind == "degenerate" or self.branch.dimension)):
                    yield Transition(kind, place)

    @property
    def _is_signed(self) -> bool:
        return bool(self.parameter.is_nonnegative or self.parameter.is_nonpositive)

    def _kind_of_meeting(self, place: Branch) -> str | None:
        if self.branch.dimension:
            return "transcritical"
        centre = CentreManifold.of(self.piece.steady, self.piece.states, place)
        term = centre.leading_term() if centre else None
        if centre is None or term is None:
            return "degenerate"
        odd = term[0] % 2
        if place.annuls(centre.along(self.piece.steady.diff(self.parameter))):
            return "pitchfork" if odd else "transcritical"
        return None if odd else "fold"

    def oscillations(self, factor: sp.Expr) -> Iterator[Transition]:
        """Where roots of a polynomial factor of the characteristic function start to circle."""
        terms = on_half_plane(coefficients(factor, ROOT) or [], self.piece.is_map)
        degree = len(terms) - 1
        if self.piece.is_map:
            yield from (Transition("flip", place) for place in self.flips(terms[0]))
        if degree < 2 or tidy(below := hurwitz_minor(terms, degree - 2)) == 0:
            return
        square = tidy(terms[-1] * hurwitz_minor(terms, degree - 3) / below)
        for place in self.where([hurwitz_minor(terms, degree - 1)], square > 0):
            if place.is_singular(square) or place.annuls(square) or not self._is_smooth(place):
                continue
            frequency = sp.sqrt(inexact(tidy(put(square, place.values))))
            if self.piece.is_map:
                yield Transition("neimark-sacker", place, sp.pi / sp.atan(frequency))
            else:
                yield Transition("hopf", place, 2 * sp.pi / frequency)


def _is_beyond_formulas(terms: list[sp.Expr]) -> bool:
    return len(terms) > 3


def _resolved(found: Branch, parameter: sp.Symbol) -> list[Branch]:
    """The roots of the relations, with a formula for the parameter if it has one."""
    if not found.relations:
        return [found]
    cases: list[tuple[Point, Boolean, list[sp.Expr]]] = [({}, sp.true, [])]
    if (formulas := _formulas(found, parameter)) is not None:
        gap = found.values[parameter]
        cases = [({parameter: value}, real, [gap - value]) for value, real in formulas]
    places = (
        place.extended({**found.values, **known}, found.requires & real)
        for known, real, gaps in cases
        for place in solve([*found.relations, *gaps], found.undetermined)
    )
    return [place for place in places if place is not None]


def _formulas(found: Branch, parameter: sp.Symbol) -> Options | None:
    """The parameter may solve a quadratic even though the state that gives it solves none."""
    if len(found.relations) != 1 or parameter in found.undetermined:
        return None
    (state,), (relation,) = found.undetermined, found.relations
    gap = sp.together(parameter - found.values[parameter]).as_numer_denom()[0]
    if coefficients(relation, state) is None or coefficients(gap, state) is None:
        return None
    mask = Mask()
    eliminant = mask.show(sp.resultant(mask.hide(relation), mask.hide(gap), state))
    parts = [coefficients(x, parameter) or [] for x, _ in factors(eliminant) if x.has(parameter)]
    if any(map(_is_beyond_formulas, parts)):
        return None
    return [root for terms in parts for root in polynomial_roots(terms) or ()]
