"""Integrals that hold no earlier state, as plain formulas."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.simplify.fu import TR8

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.text.expressions import exact
from symdyn.core.values import Proviso

_SWITCHES = (sp.Heaviside, sp.Abs, sp.Min, sp.Max, sp.sign)
_MOST_OPERATIONS = 200
_STEP, _REACH = 1 / 16, 58  # of the double-exponential rule
_ACCURACY = 1e-7

# A term c*v^n*exp(p*v)*cos(q*v + phase) has the key (p, q, phase, n).
Terms = dict[tuple[sp.Expr, sp.Expr, sp.Expr, int], sp.Expr]


def exponential_terms(body: sp.Expr, v: sp.Symbol) -> Terms | None:
    """The body as polynomials times exponentials and waves, if it is one."""
    if sp.count_ops(body) > _MOST_OPERATIONS:
        return None
    powers = (x for x in body.atoms(sp.Pow) if x.exp.is_Float and x.base.has(v))
    body = body.xreplace({x: x.base ** exact(x.exp) for x in powers}).replace(
        lambda x: isinstance(x, sp.sinh | sp.cosh) and x.has(v), lambda x: x.rewrite(sp.exp)
    )
    # Whatever lacks v is hidden, or expanding would rearrange it.
    hidden: dict[sp.Expr, sp.Dummy] = {}

    def masked(node: sp.Expr) -> sp.Expr:
        if node.has(v) and (node.is_Add or node.is_Mul):
            return node.func(*map(masked, node.args))
        if node.has(v) and node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return masked(node.base) ** node.exp
        if node.is_Rational or node == v or isinstance(node, sp.sin | sp.cos):
            return node
        return hidden.setdefault(node, sp.Dummy())

    total = sp.expand(TR8(sp.expand(masked(body), deep=True, power_exp=False)), power_exp=False)
    back = {slot: node for node, slot in hidden.items()}
    terms: Terms = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(total):
        size, p, q, phase, n = sp.S.One, sp.S.Zero, sp.S.Zero, sp.S.Zero, 0
        for factor in sp.Mul.make_args(term):
            factor = factor.xreplace(back)
            base, exponent = factor.as_base_exp()
            if not factor.has(v):
                size *= factor
            elif base == v and exponent.is_Integer and exponent > 0:
                n += int(exponent)
            elif not base.has(v) and not exponent.diff(v).has(v):
                size, p = size * factor.subs(v, 0), p + exponent.diff(v) * sp.log(base)
            elif isinstance(factor, sp.sin | sp.cos) and not (q or factor.args[0].diff(v).has(v)):
                q = factor.args[0].diff(v)
                phase = factor.args[0].subs(v, 0) - sp.pi / 2 * int(isinstance(factor, sp.sin))
            else:
                return None
        terms[p, q, phase, n] += size
    return dict(terms)


class Integrator:
    """`provisos` gathers what must hold of the parameters for its formulas to be right."""

    def __init__(self, time: sp.Symbol) -> None:
        self.time, self.provisos = time, list[Proviso]()

    def __call__(
        self, body: sp.Expr, v: sp.Symbol, low: sp.Expr, high: sp.Expr, of: sp.Expr
    ) -> sp.Expr:
        """`of` is the user's integral, for messages."""
        if low == high or body == 0:
            return sp.S.Zero
        if low is sp.oo or high is -sp.oo or (high - low).is_negative:
            return -self(body, v, high, low, of)
        pieces = _smooth_pieces(body, v, low, high)
        return sp.Add(*(self._smooth(part, v, first, last, of) for part, first, last in pieces))

    def _smooth(
        self, body: sp.Expr, v: sp.Symbol, low: sp.Expr, high: sp.Expr, of: sp.Expr
    ) -> sp.Expr:
        if (terms := exponential_terms(body, v)) is not None:
            return sp.Add(
                *(
                    size * self._term(*key, low, high, of)
                    for key, size in terms.items()
                    if size != 0
                )
            )
        if not sp.Tuple(body, low, high).has(self.time, AppliedUndef):
            ends = pairwise([low, *_pulses(body, v, low, high), high])
            return sp.Add(*(self._by_quadrature(body, v, *x, of) for x in ends if x[0] != x[1]))
        if not (body.has(AppliedUndef) or sp.count_ops(body) >= 20 or _may_have_pole(body, v, low)):
            found = sp.integrate(exact(body), (v, low, high), manual=True)
            if not found.has(sp.Integral, sp.nan, sp.zoo, sp.I):
                return found
        raise ModelError(
            f"{text(of)} has no formula that symdyn can find and be sure of. Declare it by its "
            "derivative instead, as in y' = exp(sin(t)); y(0) = 0."
        )

    def _term(
        self,
        p: sp.Expr,
        q: sp.Expr,
        phase: sp.Expr,
        n: int,
        low: sp.Expr,
        high: sp.Expr,
        of: sp.Expr,
    ) -> sp.Expr:
        def primitive(v: sp.Expr) -> sp.Expr:
            if v.is_infinite:
                self.require(-sp.sign(v) * p, of)
                return sp.S.Zero
            total, (cosine, sine) = sp.S.Zero, (sp.cos(q * v + phase), sp.sin(q * v + phase))
            for j in range(n + 1):  # the real part of a wave, divided by p + i*q once more
                size = p * p + q * q
                cosine, sine = (
                    ((p * cosine + q * sine) / size, (p * sine - q * cosine) / size)
                    if q
                    else (cosine / p, sine)
                )
                total += (-1) ** j * sp.ff(n, j) * v ** (n - j) * cosine
            return sp.exp(p * v) * total

        is_finite = not (low.is_infinite or high.is_infinite)
        flat = sp.cos(phase) * (high ** (n + 1) - low ** (n + 1)) / (n + 1)
        if is_finite and p == q == 0:
            return flat
        general = primitive(high) - primitive(low)
        may_be_flat = is_finite and not (p.is_nonzero or q.is_nonzero)
        return (
            sp.Piecewise((flat, sp.Eq(p, 0) & sp.Eq(q, 0)), (general, True))
            if may_be_flat
            else general
        )

    def require(self, rate: sp.Expr, of: sp.Expr) -> None:
        """That something fades at this rate, or an infinite integral has no value."""
        words = f"{text(of)} is infinite unless {text(rate)} is above 0"
        if rate.is_nonpositive:
            raise ModelError(f"{text(of)} does not converge: what it sums does not fade.")
        if not rate.is_nonnegative and not rate.has(self.time):
            self.provisos.append(Proviso(rate, words))

    def _by_quadrature(
        self, body: sp.Expr, v: sp.Symbol, low: sp.Expr, high: sp.Expr, of: sp.Expr
    ) -> sp.Expr:
        """A fixed rule, written out. Its difference from one of half the points is checked."""
        if low.is_infinite and high.is_infinite:
            return self._smooth(body, v, low, sp.S.Zero, of) + self._smooth(
                body, v, sp.S.Zero, high, of
            )
        rates = [x.exp.diff(v) for x in body.atoms(sp.exp) if x.has(v)]
        scale = 1 / sp.Abs(next((rate for rate in rates if not rate.has(v)), 1))
        terms = []
        for step in range(-_REACH, _REACH + 1):
            z, speed = math.pi / 2 * math.sinh(step * _STEP), math.pi / 2 * math.cosh(step * _STEP)
            if low.is_infinite or high.is_infinite:
                z, speed = step * _STEP - math.exp(-step * _STEP), 1 + math.exp(-step * _STEP)
                away, weight = scale * math.exp(z), scale * speed * math.exp(z)
                place = high - away if low.is_infinite else low + away
            else:
                away, weight = (
                    (high - low) / (1 + math.exp(2 * abs(z))),
                    (high - low) * speed / math.cosh(z) ** 2 / 2,
                )
                place = low + away if z < 0 else high - away
            terms.append(_STEP * weight * body.xreplace({v: place}))
        fine, coarse = sp.Add(*terms), 2 * sp.Add(*terms[::2])
        error = sp.Abs(fine - coarse, evaluate=False) + sp.Abs(terms[0]) + sp.Abs(terms[-1])
        words = f"{text(of)} has no formula, and its numerical value is not sure to {_ACCURACY:g}"
        self.provisos.append(Proviso(_ACCURACY * sp.Abs(fine, evaluate=False) - error, words))
        return fine.evalf() if fine.is_number else fine


def _may_have_pole(body: sp.Expr, v: sp.Symbol, low: sp.Expr) -> bool:
    """An antiderivative would pass over one unawares."""
    place = low + sp.Dummy(positive=True) if low.is_finite else sp.Dummy(real=True)
    divisors = [x.base for x in body.atoms(sp.Pow) if not x.exp.is_nonnegative]
    divisors += body.atoms(sp.tan, sp.cot, sp.sec, sp.csc, sp.coth, sp.csch)
    return any(x.has(v) and x.xreplace({v: place}).is_zero is not False for x in divisors)


def _pulses(body: sp.Expr, v: sp.Symbol, low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    """The centres of bell curves. The rule's points crowd at its ends, so it must end there."""
    slopes = (x.exp.diff(v) for x in body.atoms(sp.exp))
    centres = {-x.subs(v, 0) / x.diff(v) for x in slopes if x.has(v) and not x.diff(v).has(v)}
    known = sorted(x for x in centres if x.is_number) or sorted(centres, key=str)[:1]
    return [sp.Max(low, sp.Min(high, place)) for place in known]


def _smooth_pieces(
    body: sp.Expr, v: sp.Symbol, low: sp.Expr, high: sp.Expr
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """The stretches between switches that are linear in v, and in a known order."""
    cases = body.replace(
        lambda x: isinstance(x, _SWITCHES) and x.has(v), lambda x: x.rewrite(sp.Piecewise)
    )
    gaps = {x: x.lhs - x.rhs for x in cases.atoms(sp.Rel) if x.has(v)}
    slopes = [gap.diff(v) for gap in gaps.values()]
    try:
        if not gaps or any(slope.has(v) for slope in slopes):
            raise TypeError
        breaks = sorted({-gap.subs(v, 0) / gap.diff(v) for gap in gaps.values()})
        inside = [breaks[0] - 1, *((a + b) / 2 for a, b in pairwise(breaks)), breaks[-1] + 1]
        parts = [
            cases.xreplace({x: bool(x.func(gap.subs(v, at), 0)) for x, gap in gaps.items()})
            for at in inside
        ]
    except TypeError:  # SymPy cannot tell which comes first
        yield body, low, high
        return
    ends = [low, *(sp.Max(low, sp.Min(high, place)) for place in breaks), high]
    yield from (
        (part, *pair)
        for part, pair in zip(parts, pairwise(ends), strict=True)
        if pair[0] != pair[1]
    )
