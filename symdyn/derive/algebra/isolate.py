"""Solving f(t) = v by undoing one one-to-one step at a time, so that no root is lost."""

from collections.abc import Collection
from typing import NamedTuple

import sympy as sp

from symdyn.derive.algebra.terms import as_rational_function, factored, merged, terms

_MOST_REARRANGEMENTS = 4


class OnlyRoot(NamedTuple):
    """The only root, which exists just where all of `needs` are positive."""

    value: sp.Expr
    needs: tuple[sp.Expr, ...] = ()


NEVER = OnlyRoot(sp.oo, (sp.S.NegativeOne,))


def isolate(
    f: sp.Expr, v: sp.Expr, t: sp.Symbol, positive: Collection[sp.Expr] = (), depth: int = 0
) -> OnlyRoot | None:
    """The t at which f is v; None if it cannot be found. `positive` lists parts known to be so."""

    def then(inner: sp.Expr, value: sp.Expr, *needs: sp.Expr) -> OnlyRoot | None:
        if any(need.is_nonpositive for need in needs):
            return NEVER
        root = isolate(inner, value, t, positive, depth)
        return root and OnlyRoot(root.value, (*needs, *root.needs))

    if f == t or not f.has(t):
        return OnlyRoot(v) if f == t else NEVER
    if f.is_Add or f.is_Mul:
        constant, rest = f.as_independent(t)
        if rest != f:
            return then(rest, v - constant if f.is_Add else v / constant)
        if f.is_Mul and v == 0:
            able = [x for x in f.args if not _is_positive(x, ()) or x.is_Pow]
            roots = [root for x in able if (root := then(x, v)) != NEVER]
            return NEVER if not roots else roots[0] if len(roots) == 1 else None
        if f.is_Mul and all(map(_is_exponential, f.args)):
            power = sp.Add(*(x.exp * sp.log(x.base) for x in f.args))
            if (root := then(power, _log(v), factored(v))) is not None:
                return root
        return _rearranged(f - v, t, positive, depth + 1) if depth < _MOST_REARRANGEMENTS else None
    base, power = f.as_base_exp()
    if not base.has(t):
        return then(power, _log(v) / sp.log(base), factored(v), base)
    if f.is_Pow and not power.has(t):
        if v == 0:
            return then(base, v, power)
        if power == -1:
            return then(base, 1 / v)
        one_sided = not power.is_Integer or _is_positive(base, positive)
        return then(base, _power(v, factored(1 / power)), factored(v)) if one_sided else None
    inside = f.args[0]
    if isinstance(f, sp.log):
        return then(inside, sp.exp(v))
    if isinstance(f, sp.tanh):
        return then(inside, sp.atanh(factored(v)), 1 - v**2)
    if isinstance(f, sp.LambertW) and inside.is_positive:
        return then(inside, v * sp.exp(v), v)
    if isinstance(f, sp.tan) and not (inside / t).has(t):  # the first root after 0
        return then(inside, sp.pi / 2 - sp.atan(factored(1 / v))) if v != 0 else None
    return None


def _is_exponential(factor: sp.Expr) -> bool:
    return isinstance(factor, sp.exp | sp.Pow) and bool(factor.base.is_positive)


def _log(value: sp.Expr) -> sp.Expr:
    factors = sp.Mul.make_args(factored(value))
    exponents = [factor.as_base_exp()[1] for factor in factors if factor.as_base_exp()[0] == sp.E]
    rest = sp.Mul(*(factor for factor in factors if factor.as_base_exp()[0] != sp.E))
    return sp.Add(*exponents) + sp.log(rest)


def _power(value: sp.Expr, power: sp.Expr) -> sp.Expr:
    value = factored(value)
    if not value.is_positive or power.is_Rational:
        return value**power
    return sp.Mul(*(factor**power for factor in sp.Mul.make_args(value)))


def _is_positive(part: sp.Expr, positive: Collection[sp.Expr]) -> bool:
    if part.is_positive or isinstance(part, sp.exp | sp.cosh):
        return True
    if part.is_Mul:
        return all(_is_positive(factor, positive) for factor in part.args)
    if part.is_Pow:
        return not part.exp.is_Integer or _is_positive(part.base, positive)
    return any(factored(part / known).is_positive for known in positive)


def _rearranged(
    gap: sp.Expr, t: sp.Symbol, positive: Collection[sp.Expr], depth: int
) -> OnlyRoot | None:
    """A sum of two terms is 0 where their ratio, which may be simpler, is a constant."""
    for form in (lambda: gap, lambda: _numerator(gap)):
        parts = list(terms(form(), t).items())
        if len(parts) == 1:
            return isolate(parts[0][0], sp.S.Zero, t, positive, depth)
        if len(parts) != 2:
            continue
        (first, a), (second, b) = sorted(parts, key=lambda part: _as_divisor(part[0]))
        ratio = merged(first / second, t)
        for wave in ratio.atoms(sp.sinh):
            ratio = ratio.xreplace({wave: sp.tanh(*wave.args) * sp.cosh(*wave.args)})
        if _is_positive(second, positive) and not (
            second == 1 and ratio.is_Mul and _divides(ratio)
        ):
            return isolate(ratio, factored(-b / a), t, positive, depth)
    return None


def _as_divisor(shape: sp.Expr) -> tuple[object, ...]:
    """A sort key that puts last what is best to divide by."""
    return shape == 1, shape.has(sp.cosh), -sp.count_ops(shape), sp.default_sort_key(shape)


def _divides(product: sp.Expr) -> bool:
    return any(x.is_Pow and x.exp.is_Integer and x.exp < 0 for x in product.args)


def _numerator(expression: sp.Expr) -> sp.Expr:
    return as_rational_function(lambda x: sp.together(x).as_numer_denom()[0], expression)
