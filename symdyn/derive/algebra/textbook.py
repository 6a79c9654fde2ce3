"""Formulas arranged as a book would print them."""

import sympy as sp

from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import factored, terms, total_of, with_powers

_LONG = 400  # operations; beyond this, rearranging takes long and helps no reader


def tidy(expression: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """The shortest of a few arrangements. Bases of fractional powers keep their sign."""
    plain = with_powers(opened(expression))
    if sp.count_ops(plain) > _LONG:
        return plain
    return _arranged(_with_tangents(plain), t)


def neat(expression: sp.Expr) -> sp.Expr:
    """The same for a constant."""
    return tidy(expression, sp.Dummy())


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
        return _constant(node)
    if node.is_Atom or not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Function):
        return node
    if node.is_Mul:
        constant, varying = node.as_independent(t)
        parts = [_arranged(factor, t) for factor in sp.Mul.make_args(varying)]
        constant, varying = (constant * sp.Mul(*parts)).as_independent(t, as_Add=False)
        return _arranged(constant, t) * _one_exponential(varying, t)
    inside = node.func(*(_arranged(part, t) for part in node.args))
    if inside.is_Pow and inside.exp.is_Integer and inside.base.is_Add:
        scale, rest = _cleared(inside.base, t)
        return scale**inside.exp * rest**inside.exp
    if not inside.is_Add:
        return _upright(inside)
    collected = total_of({shape: _constant(weight) for shape, weight in terms(inside, t).items()})
    return shortest(collected, inside, sp.factor_terms(collected) if collected.is_Add else inside)


def _cleared(total: sp.Expr, t: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """A divisor as a constant times a sum with no fractions in it."""
    parts = {shape: factored(weight) for shape, weight in terms(total, t).items()}
    common = sp.S.One
    for weight in parts.values():
        common *= factored(weight * common).as_numer_denom()[1]
    if common == 1 or not common.is_nonzero or not common.is_rational_function():
        return sp.S.One, total
    return 1 / common, total_of({shape: factored(w * common) for shape, w in parts.items()})


def _constant(node: sp.Expr) -> sp.Expr:
    if node.is_Atom or not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Function):
        return node
    inside = _upright(node.func(*map(_constant, node.args)))
    if not (inside.is_Add or inside.is_Mul):
        return inside
    return shortest(_unsigned(inside), _unsigned(factored(inside)))


def _unsigned(product: sp.Expr) -> sp.Expr:
    """A product with any minus sign taken into one of its logarithms or differences."""
    if product.is_Mul and product.could_extract_minus_sign():
        for factor in product.args:
            if isinstance(factor, sp.log) and factor.args[0].as_numer_denom()[1] != 1:
                return -product / factor * sp.log(1 / factor.args[0])
            base, power = factor.as_base_exp()
            if (
                base.is_Add
                and power.is_odd
                and any(x.could_extract_minus_sign() for x in base.args)
            ):
                return -product / factor * (-base) ** power
    return product


def _upright(node: sp.Expr) -> sp.Expr:
    """b^(r/(s - r)) for 1/b^(r/(r - s))."""
    return node.base ** _unsigned(node.exp) if node.is_Pow else node


def _one_exponential(product: sp.Expr, t: sp.Symbol) -> sp.Expr:
    factors = sp.Mul.make_args(product)
    powers = [factor.exp for factor in factors if isinstance(factor, sp.exp)]
    if len(powers) < 2:
        return product
    others = (factor for factor in factors if not isinstance(factor, sp.exp))
    return sp.Mul(*others) * sp.exp(_arranged(sp.Add(*powers), t))
