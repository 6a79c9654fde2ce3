"""A list of "this is positive" as the short condition that a person would write."""

from collections.abc import Iterable, Iterator

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.derive.algebra.terms import factored, is_defined, polynomial, powers_in, sign_of

_MOST_FACTORS = 7

Product = tuple[int, frozenset[sp.Expr]]  # a sign, times factors whose sign is open
Signs = dict[sp.Expr, int]


def compared(expression: sp.Expr, relation: str) -> Boolean:
    """`expression relation 0`, with its fixed factors dropped and its terms on their own sides."""
    kept = sp.S.One
    for factor in sp.Mul.make_args(factored(expression)):
        base, power = factor.as_base_exp()
        if factor.is_negative:
            kept = -kept
        elif not factor.is_positive:
            kept *= base if power == -1 and relation != "==" else factor
    if kept.is_Mul and (-kept).is_Add:
        kept = sp.expand_mul(kept, deep=False)
    right = -sp.Add(*(x for x in sp.Add.make_args(kept) if x.could_extract_minus_sign()))
    return sp.Rel(kept + right, right, relation)


def all_positive(needs: Iterable[sp.Expr]) -> Boolean:
    """The condition that every need is positive. A square counts as positive."""
    products = list(dict.fromkeys(map(_product, needs)))
    if any(sign == 0 or (sign < 0 and not factors) for sign, factors in products):
        return sp.false
    factors = sorted({x for _, own in products for x in own}, key=_simplest_first)
    products = sorted((p for p in products if p[1]), key=lambda p: _simplest_first(sp.Mul(*p[1])))
    if len(factors) <= _MOST_FACTORS:
        possible = list(_possible_signs(factors, factors, {}))
        if not _meeting(possible, products):
            return sp.false
        products = _pruned(products, possible)
    return sp.And(*(compared(sign * sp.Mul(*own), ">") for sign, own in products))


def restated(condition: Boolean, values: dict[sp.Symbol, sp.Expr]) -> Boolean:
    """A condition from `all_positive`, shortened again after these values are put in."""
    parts = sp.And.make_args(condition)
    if not all(isinstance(part, sp.Gt | sp.Lt) for part in parts):
        return condition.xreplace(values)
    return all_positive((part.gts - part.lts).xreplace(values) for part in parts)


def _simplest_first(expression: sp.Expr) -> tuple[object, ...]:
    return sp.count_ops(expression), sp.default_sort_key(expression)


def _product(expression: sp.Expr) -> Product:
    if not is_defined(expression):
        return 0, frozenset()
    sign, open_factors = 1, frozenset[sp.Expr]()
    for base, power in powers_in(factored(expression)):
        if power.is_even or not power.is_Integer:
            continue
        base = base.primitive()[1]  # so that multiples of one sum are seen to be alike
        known, like = sign_of(base), _same_sign(base)
        if known is not None:
            sign *= known
        elif like is not None:
            inner = _product(like)
            sign, open_factors = sign * inner[0], open_factors ^ inner[1]
        else:
            flipped = base.could_extract_minus_sign()
            sign, open_factors = sign * (-1) ** flipped, open_factors ^ {-base if flipped else base}
    return sign, open_factors


def _same_sign(factor: sp.Expr) -> sp.Expr | None:
    """Something simpler that has the same sign wherever the factor is real."""
    if isinstance(factor, sp.log):
        return factor.args[0] - 1
    if isinstance(factor, sp.atanh | sp.atan):
        return factor.args[0]
    angles = factor.atoms(sp.atan)
    if len(angles) == 1:
        ends = [factor.xreplace(dict.fromkeys(angles, side * sp.pi / 2)) for side in (1, -1)]
        if 0 in ends and sp.Add(*ends).is_number:
            return sp.Add(*ends)
    roots = [node for node in factor.atoms(sp.Pow) if node.exp == sp.S.Half]
    if roots and factor.is_Add and len(factor.args) == 2:
        less, more = sorted(factor.args, key=lambda part: bool(part.is_positive))
        squares = more**2 - less**2
        if less.is_negative and more.is_positive and not squares.has(*roots):
            return squares
    if factor.is_Add and len(factor.args) == 2 and factor.has(sp.log):
        joined = sp.logcombine(factor)
        return joined if isinstance(joined, sp.log) else None
    return _in_logarithms(factor) if factor.is_Add and len(factor.args) == 2 else None


def _in_logarithms(difference: sp.Expr) -> sp.Expr | None:
    """a^p - b^p has the sign of p (ln a - ln b), which is simpler if the powers go."""
    less, more = sorted(difference.args, key=lambda part: bool(part.is_positive))
    if not (less.is_negative and more.is_positive) or difference.is_rational_function():
        return None
    gap = factored(sp.expand_log(sp.log(more)) - sp.expand_log(sp.log(-less)))
    sums = (x.primitive()[1] for x in sp.Mul.make_args(gap) if x.is_Add and x.has(sp.log))
    plain = all(
        isinstance(term.as_coeff_Mul()[1], sp.log) and abs(term.as_coeff_Mul()[0]) == 1
        for x in sums
        for term in x.args
    )
    return gap if plain and not any(x.args[0].is_Add for x in gap.atoms(sp.log)) else None


def _possible_signs(factors: list[sp.Expr], forms: list[sp.Expr], chosen: Signs) -> Iterator[Signs]:
    """Every choice of signs that is not shown to be contradictory."""
    if not factors:
        yield chosen
        return
    known = sign_of(forms[0])
    for sign in (1, -1) if known is None else (known,):
        change = _assuming(sign * forms[0]) if known is None and len(forms) > 1 else {}
        rest = [form.xreplace(change) for form in forms[1:]]
        yield from _possible_signs(factors[1:], rest, chosen | {factors[0]: sign})


def _assuming(positive: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """A substitution, in a new positive symbol, that covers all values where this is positive."""
    slack, (top, bottom) = sp.Dummy(positive=True), factored(positive).as_numer_denom()
    options: list[tuple[int, sp.Symbol, sp.Expr]] = []
    for x in sorted(top.free_symbols, key=sp.default_sort_key) if bottom.is_positive else ():
        line = polynomial(top, x, 1)
        slope = line and sign_of(line[1])
        if line and slope:
            edge = factored(-line[0] / line[1])
            if x.is_positive and edge.is_positive:
                options.append((slope < 0, x, edge + slack if slope > 0 else edge / (1 + slack)))
            else:
                options.append((2, x, edge + slope * slack))
    return {x: value for _, x, value in sorted(options, key=lambda option: option[0])[:1]}


def _meeting(possible: list[Signs], products: list[Product]) -> list[Signs]:
    return [
        signs
        for signs in possible
        if all(sign * sp.prod(signs[x] for x in own) > 0 for sign, own in products)
    ]


def _pruned(products: list[Product], possible: list[Signs]) -> list[Product]:
    """As few and as short conditions as admit the same signs."""
    wanted = _meeting(possible, products)
    fixed = [
        (sign, frozenset([x])) for x, sign in wanted[0].items() if all(s[x] == sign for s in wanted)
    ]
    kept = list(dict.fromkeys([*fixed, *products]))
    for product in kept[::-1]:
        others = [other for other in kept if other != product]
        if len(_meeting(possible, others)) == len(wanted):
            kept = others
    return kept
