"""Linear equations with constant coefficients, by the Laplace transform and the z-transform."""

from collections.abc import Iterator

import sympy as sp
from sympy.simplify.fu import TR8

from symdyn.derive.algebra.smooth_functions import (
    Even,
    Odd,
    OddSlope,
    SumOverRoots,
    opened,
    square_root,
)
from symdyn.derive.algebra.terms import factored, polynomial, powers_in, sign_of, terms

_S = sp.Dummy("s")


def respond(
    matrix: sp.Matrix, start: list[sp.Expr], forcing: list[sp.Expr], t: sp.Symbol, root: sp.Symbol
) -> list[sp.Expr] | None:
    """The solution of x' = matrix x + forcing, or of the map if t is an integer.

    `root` names the eigenvalues where they have no formula.
    """
    images = [_image(part, t) for part in forcing]
    if any(image is None for image in images):
        return None
    characteristic = matrix.charpoly(_S).all_coeffs()
    determinant = sp.Add(*(c * _S**n for n, c in enumerate(reversed(characteristic))))
    # The adjugate of s - A, by Horner's rule on the Cayley-Hamilton theorem.
    adjugate, layer = sp.zeros(*matrix.shape), sp.eye(matrix.rows)
    for coefficient in characteristic[1:]:
        adjugate = adjugate * _S + layer
        layer = (matrix * layer + coefficient * sp.eye(matrix.rows)).expand()
    sources = [(j, value) for j, value in enumerate(start) if value != 0]
    sources += [(j, part) for j, image in enumerate(images) for part in image or ()]
    values = [sp.S.Zero] * matrix.rows
    for j, source in sources:
        weight, shape = source.as_independent(_S, as_Add=False)
        for i in range(matrix.rows):
            values[i] += weight * _original(adjugate[i, j] * shape / determinant, t, root)
    return values


def _image(forcing: sp.Expr, t: sp.Symbol) -> list[sp.Expr] | None:
    """The transform of each term. That of a sequence is divided by s, to work as Laplace's does."""
    plain = opened(forcing).replace(
        lambda node: isinstance(node, sp.sinh | sp.cosh), lambda node: node.rewrite(sp.exp)
    )
    if plain.has(sp.sin, sp.cos):
        plain = TR8(sp.expand_mul(plain))
    images = []
    for shape, weight in terms(plain, t).items():
        image = _sequence_image(shape, t) if t.is_integer else _function_image(shape, t)
        if image is None:
            return None
        images += [weight * part for part in image]
    return images


def _power_of_time(shape: sp.Expr, t: sp.Symbol) -> tuple[int, list[sp.Expr]]:
    order, others = 0, []
    for factor in sp.Mul.make_args(shape):
        base, power = factor.as_base_exp()
        if base == t and power.is_Integer and power > 0:
            order = int(power)
        elif factor != 1:
            others.append(factor)
    return order, others


def _sequence_image(shape: sp.Expr, t: sp.Symbol) -> list[sp.Expr] | None:
    order, factors = _power_of_time(shape, t)
    ratio = sp.S.One
    for base, power in (factor.as_base_exp() for factor in factors):
        if base.has(t) or (power / t).has(t):
            return None
        ratio *= base ** (power / t)
    image = _S / (_S - ratio)
    for _ in range(order):
        image = -_S * image.diff(_S)
    return [image / _S]


def _function_image(shape: sp.Expr, t: sp.Symbol) -> list[sp.Expr] | None:
    order, factors = _power_of_time(shape, t)
    shift, parts = sp.S.Zero, None
    for factor in factors:
        line = polynomial(factor.args[-1], t, 1) if factor.is_Function else None
        if line is None or (parts and not isinstance(factor, sp.exp)):
            return None
        phase, rate = line
        if isinstance(factor, sp.exp):
            shift += rate
        elif isinstance(factor, Even | Odd):
            parts = [(_S if isinstance(factor, Even) else 1) / (_S**2 - factor.args[0])]
        elif isinstance(factor, sp.sin | sp.cos):
            value, slope = factor.func(phase), factor.diff(t).xreplace({t: sp.S.Zero})
            parts = [value * _S / (_S**2 + rate**2), slope / (_S**2 + rate**2)]
        else:
            return None
    shifted = [part.xreplace({_S: _S - shift}) for part in parts or [1 / _S] if part != 0]
    return [(-1) ** order * part.diff(_S, order) for part in shifted]


def _original(image: sp.Expr, t: sp.Symbol, root: sp.Symbol) -> sp.Expr:
    """The sum of the residues of the image times exp(s t), or times s^t."""
    image = factored(image)
    kernel = _S**t if t.is_integer else sp.exp(_S * t)
    total = sp.S.Zero
    for factor, order in _poles(image):
        rest, poly = image * factor**order, sp.Poly(factor, _S)
        if poly.degree() == 1:
            total += _residue(rest / poly.LC() ** order, -poly.nth(0) / poly.LC(), order, t)
        elif poly.degree() == 2 and (order == 1 or not t.is_integer):
            total += _pair(rest, poly, order, t)
        elif order == 1:
            term = (rest * kernel / factor.diff(_S)).xreplace({_S: root})
            total += SumOverRoots(sp.Lambda(root, term), sp.Lambda(root, factor.subs(_S, root)))
        else:
            return sp.nan
    return total


def _poles(image: sp.Expr) -> Iterator[tuple[sp.Expr, int]]:
    for base, power in powers_in(image):
        if base.has(_S) and power.is_negative:
            yield base, int(-power)


def _residue(rest: sp.Expr, pole: sp.Expr, order: int, t: sp.Symbol) -> sp.Expr:
    pole, total = factored(pole), sp.S.Zero
    for n in range(order):
        weight = rest.diff(_S, order - 1 - n).xreplace({_S: pole}) / sp.factorial(order - 1 - n)
        if not t.is_integer:
            mode = t**n * sp.exp(pole * t) / sp.factorial(n)
        elif pole == 0:
            mode = sp.KroneckerDelta(t, n)
        else:
            mode = sp.expand_func(sp.binomial(t, n)) * pole ** (t - n)
        total += factored(weight) * mode
    return total


def _pair(rest: sp.Expr, poly: sp.Poly, order: int, t: sp.Symbol) -> sp.Expr:
    """The residues at the two roots of (s - centre)^2 - spread."""
    a, b, c = poly.all_coeffs()
    centre, spread = factored(-b / (2 * a)), factored(b**2 / (4 * a**2) - c / a)
    d = sp.Dummy("d")
    top, bottom = (_even_and_odd(part, centre, d) for part in (rest / a**order).as_numer_denom())
    norm = bottom[0] ** 2 - d * bottom[1] ** 2
    with_odd = (top[0] * bottom[0] - d * top[1] * bottom[1]) / norm
    with_even = (top[1] * bottom[0] - top[0] * bottom[1]) / norm
    even, odd = sp.Dummy(), sp.Dummy()
    total = with_even * even + with_odd * odd
    for n in range(1, order):  # a higher power of the pair is a derivative by its spread
        slope = OddSlope(d, t).written_out().xreplace({Even(d, t): even, Odd(d, t): odd})
        total = (total.diff(d) + total.diff(even) * t * odd / 2 + total.diff(odd) * slope) / n
    weights = [factored(total.diff(mode).xreplace({d: spread})) for mode in (even, odd)]
    if not t.is_integer:
        return sp.exp(centre * t) * (weights[0] * Even(spread, t) + weights[1] * Odd(spread, t))
    if sign_of(spread) == -1:
        size, height = sp.sqrt(factored(c / a)), sp.sqrt(-spread)
        angle = sp.acos(centre / size) * t
        return size**t * (weights[0] * sp.cos(angle) + weights[1] * sp.sin(angle) / height)
    half = square_root(spread)
    return sum((weights[0] + weights[1] / h) / 2 * (centre + h) ** t for h in (half, -half))


def _even_and_odd(expression: sp.Expr, centre: sp.Expr, d: sp.Symbol) -> list[sp.Expr]:
    """p and q such that a polynomial is p + q h at s = centre + h, where h^2 = d."""
    parts = [sp.S.Zero, sp.S.Zero]
    for shape, weight in terms(expression.xreplace({_S: _S + centre}), _S).items():
        power = int(sp.degree(shape, _S))
        parts[power % 2] += weight * d ** (power // 2)
    return parts
