"""Characteristic functions in symbols, and the classical tests on their roots."""

from dataclasses import dataclass

import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.polys.matrices import DomainMatrix

from symdyn.derive.stability.algebra import Mask, coefficients, factors, inexact, opaque_parts, tidy
from symdyn.derive.stability.conditions import all_positive, as_facts
from symdyn.derive.stability.dynamics import Linear
from symdyn.derive.stability.signs import Facts
from symdyn.derive.stability.windows import MeanShift, shift_of

ROOT = sp.Dummy("lambda")
_UNEXPANDED = 4  # the order of minor beyond which nested products swell faster than their sum


def blocks(linear: Linear) -> list[Linear]:
    """The groups of states that feed back on one another, each with the terms that it has."""
    size = linear[0][1].rows
    links = sp.Matrix(size, size, lambda i, j: int(any(m[i, j] != 0 for _, m in linear)))
    found = []
    for group in sorted(links.strongly_connected_components()):
        present = sp.zeros(len(group))
        past = []
        for delay, matrix in linear:
            part = matrix.extract(group, group)
            if delay == 0:
                present += part
            elif any(entry != 0 for entry in part):
                past.append((delay, part))
        found.append([(sp.S.Zero, present), *past])
    return found


def characteristic(linear: Linear, is_map: bool) -> sp.Expr:
    """det(lambda I - sum of A exp(-lambda delay)); for a map, a polynomial in the multiplier."""
    mask = Mask()
    shifts = [ROOT**-delay if is_map else shift_of(ROOT, delay) for delay, _ in linear]
    slots = [sp.Dummy() if shift != 1 else shift for shift in shifts]
    total = sp.zeros(linear[0][1].rows)
    for slot, (_, matrix) in zip(slots, linear, strict=True):
        total += slot * matrix.applyfunc(mask.hide)
    terms = total.charpoly(sp.Dummy(), simplify=lambda x: x).all_coeffs()[::-1]
    polynomial = sp.expand(sum(term * ROOT**power for power, term in enumerate(terms)))
    function = polynomial.xreplace({x: y for x, y in zip(slots, shifts, strict=True) if y != 1})
    if is_map:
        lowest = min(term.as_coeff_exponent(ROOT)[1] for term in sp.Add.make_args(function))
        function = sp.expand(function * ROOT ** max(0, -lowest))
    return mask.show(function)


def characteristic_factors(linear: Linear, is_map: bool) -> list[sp.Expr]:
    """The irreducible factors, repeats included, each with 1 for its leading coefficient."""
    found = []
    for block in blocks(linear):
        for factor, power in factors(characteristic(block, is_map)):
            if factor.has(ROOT):
                instant = factor.xreplace({x: 0 for x in opaque_parts(factor) if x.has(ROOT)})
                leading = (coefficients(instant, ROOT) or [0])[0]
                found += [factor / leading] * power if leading != 0 else []
    return found


def on_half_plane(terms: list[sp.Expr], is_map: bool) -> list[sp.Expr]:
    """The coefficients of a polynomial whose roots lie left of the axis when these are stable."""
    if not is_map:
        return terms
    w, degree = sp.Poly(ROOT), len(terms) - 1
    moved = [(1 + w) ** (degree - k) * (1 - w) ** k for k in range(degree + 1)]
    return [
        tidy(sum(term * part.nth(power) for term, part in zip(terms, moved, strict=True)))
        for power in range(degree, -1, -1)
    ]


def hurwitz_minor(terms: list[sp.Expr], order: int) -> sp.Expr:
    if order <= 0:
        return terms[0] ** order
    mask = Mask()
    hidden = dict(enumerate(map(mask.hide, terms)))
    if order > _UNEXPANDED:
        fractions = [sp.fraction(sp.together(term)) for term in hidden.values()]
        common = sp.lcm_list([below for _, below in fractions])
        whole = {k: sp.expand(x * sp.cancel(common / y)) for k, (x, y) in enumerate(fractions)}
        rows = [[whole.get(2 * j - i + 1, 0) for j in range(order)] for i in range(order)]
        ring = DomainMatrix.from_list_sympy(order, order, rows)
        return mask.show(ring.domain.to_sympy(ring.charpoly()[-1]) / (-common) ** order)
    matrix = sp.Matrix(order, order, lambda i, j: hidden.get(2 * j - i + 1, 0))
    return mask.show(matrix.det(method="berkowitz"))


def hurwitz_conditions(terms: list[sp.Expr]) -> list[sp.Expr]:
    """All are positive exactly when every root has a negative real part (Liénard and Chipart)."""
    degree = len(terms) - 1
    minors = (hurwitz_minor(terms, order) for order in range(degree - 1, 0, -2))
    return [terms[0], *terms[degree:0:-2], *minors]


@dataclass(frozen=True)
class Feedback:
    """The factor lambda - a - b exp(-lambda delay), whose stable region Hayes found.

    If a is 0, the delay may be the mean of a window, which passes on a `share` of the first cycle.
    """

    a: sp.Expr
    b: sp.Expr
    delay: sp.Expr
    share: sp.Expr = sp.S.One

    @staticmethod
    def of(factor: sp.Expr) -> "Feedback | None":
        shifts = [part for part in opaque_parts(factor) if part.has(ROOT)]
        if len(shifts) != 1:
            return None
        slot = sp.Dummy()
        terms = coefficients(factor.xreplace({shifts[0]: slot}) - ROOT, slot)
        if terms is None or len(terms) != 2:
            return None
        if isinstance(shifts[0], MeanShift):
            (_, near, far), b = shifts[0].args, tidy(-terms[0])
            angle = tidy((far - near) / (far + near)) * sp.pi / 2
            if terms[1] != 0 or b.has(ROOT) or not angle.is_number:
                return None
            return Feedback(sp.S.Zero, b, (near + far) / 2, sp.sin(angle) / angle)
        b, a, delay = (tidy(-x) for x in (*terms, shifts[0].args[0] / ROOT))
        return None if sp.Tuple(a, b, delay).has(ROOT) else Feedback(a, b, delay)

    @property
    def can_oscillate(self) -> list[sp.Expr]:
        """Positive where it is stable with no delay, but not with a long one."""
        return [-self.a - self.b, self.a - self.b]

    @property
    def frequency(self) -> sp.Expr:
        if self.a == 0:
            return -self.b * self.share
        square = self.b**2 - self.a**2
        return min(sp.sqrt(inexact(square)), sp.sqrt(inexact(tidy(square))), key=sp.count_ops)

    @property
    def phase(self) -> sp.Expr:
        """The frequency times the delay, at the onset of oscillation."""
        return sp.acos(tidy(-self.a / self.b))

    @property
    def rightmost_root(self) -> sp.Expr:
        return self.a + sp.LambertW(self.b * self.delay * sp.exp(-self.a * self.delay)) / self.delay

    def is_prompt(self, facts: Facts) -> Boolean:
        """That the delay is below its critical value, given stability with no delay."""
        limited = all_positive(self.can_oscillate[1:], (*facts, *as_facts(self.can_oscillate[:1])))
        if limited == sp.false:
            return sp.true
        critical = self.phase / self.frequency
        if limited != sp.true:
            critical = sp.Piecewise(
                (critical, all_positive(self.can_oscillate, facts)), (sp.oo, True)
            )
        return sp.Lt(self.delay, critical)
