"""Formulas arranged as a book would print them."""

import sympy as sp

from symdyn.derive.forms.special import opened
from symdyn.derive.forms.terms import factored, merged, terms, total_of, with_powers

_LONG = 400  # operations; beyond this, rearranging takes long and helps no reader


def tidy(expression: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """The shortest of a few arrangements. Bases of fractional powers keep their sign."""
    plain = with_powers(opened(expression))
    if sp.count_ops(plain) > _LONG:
        return plain
    return _arranged(_with_tangents(plain), t)


def shortest(*forms: sp.Expr) -> sp.Expr:
    return min(forms, key=lambda form: sum(1 for _ in sp.preorder_traversal(form)))


def _with_tangents(expression: sp.Expr) -> sp.Expr:
    """A ratio of sums of a sine and a cosine, in the tangent."""
    for even, odd, tangent in ((sp.cosh, sp.sinh, sp.tanh), (sp.cos, sp.sin, sp.tan)):
        for call in expression.atoms(odd):
            cosine, ratio = even(*call.args), sp.Dummy()
            changed = factored(expression.xreplace({call: ratio * cosine}))
            if not changed.has(cosine):
                return expression.xreplace({cosine: sp.S.One, call: tangent(*call.args)})
    return expression


def _arranged(node: sp.Expr, t: sp.Symbol) -> sp.Expr:
    if not node.has(t):
        return shortest(node, factored(node))
    if node.is_Atom or not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Function):
        return node
    if node.is_Mul:
        constant, varying = node.as_independent(t)
        parts = [_arranged(factor, t) for factor in sp.Mul.make_args(varying)]
        constant, varying = (constant * sp.Mul(*parts)).as_independent(t, as_Add=False)
        return _arranged(constant, t) * merged(varying, t)
    inside = node.func(*(_arranged(part, t) for part in node.args))
    if inside.is_Pow and inside.exp.is_Integer and inside.base.is_Add:
        scale, rest = _cleared(inside.base, t)
        return scale**inside.exp * rest**inside.exp
    if not inside.is_Add:
        return inside
    parts = {shape: _arranged(weight, t) for shape, weight in terms(inside, t).items()}
    collected = total_of(parts)
    return shortest(collected, inside, sp.factor_terms(collected) if len(parts) > 1 else inside)


def _cleared(total: sp.Expr, t: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """A divisor as a constant times a sum with no fractions in it."""
    parts = {shape: factored(weight) for shape, weight in terms(total, t).items()}
    common = sp.S.One
    for weight in parts.values():
        common *= factored(weight * common).as_numer_denom()[1]
    if common == 1 or not common.is_positive or not common.is_rational_function():
        return sp.S.One, total
    return 1 / common, total_of({shape: factored(w * common) for shape, w in parts.items()})
