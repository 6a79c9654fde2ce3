"""Repeated roots with too few eigenvectors, along which departures grow as a power of time."""

from collections.abc import Sequence
from itertools import product

import mpmath
import sympy as sp

from symdyn.derive.stability.algebra import DIGITS, generic_values
from symdyn.derive.stability.dynamics import Linear
from symdyn.derive.stability.windows import Spread


def is_defective(linear: Linear, roots: Sequence[sp.Expr], is_map: bool) -> bool:
    """Whether one of these roots has a Jordan block, for symbols in general position."""
    if len(roots) < 2:
        return False
    whole = sp.Tuple(*roots, *(x for delay, matrix in linear for x in (delay, *matrix)))
    generic = generic_values(whole.free_symbols)
    places = [root.xreplace(generic) for root in roots]
    terms = [(delay.xreplace(generic), matrix.xreplace(generic)) for delay, matrix in linear]
    if not all(x.is_number for x in (*places, *(x for _, matrix in terms for x in matrix))):
        return False
    rough = any(x == sp.Float(x, 15) for x in sp.Tuple(*places).atoms(sp.Float))
    tolerance = 1e-6 if rough else 1e-18
    with mpmath.workdps(DIGITS):
        values = [mpmath.mpmathify(place.evalf(DIGITS)) for place in places]
        for root in set(values):
            repeats = sum(abs(x - root) <= tolerance * abs(root) for x in values)
            if repeats > 1 and _eigenvectors(terms, root, is_map, 10 * tolerance) < repeats:
                return True
    return False


def _eigenvectors(terms: Linear, root: mpmath.mpc, is_map: bool, tolerance: float) -> int:
    """By elimination. An entry is 0 once its parts cancel, however small the units make them."""
    count = terms[0][1].rows
    entries = root * mpmath.eye(count)
    sizes = entries.apply(abs)
    for delay, matrix in terms:
        if isinstance(delay, Spread):
            near, far = (mpmath.mpmathify(x.evalf(DIGITS)) for x in delay.args)
            shift = mpmath.exp(-root * near) * mpmath.hyp1f1(1, 2, root * (near - far))
        else:
            lag = mpmath.mpmathify(delay.evalf(DIGITS))
            shift = root**-lag if is_map else mpmath.exp(-root * lag)
        part = shift * mpmath.matrix(matrix.evalf(DIGITS).tolist())
        entries, sizes = entries - part, sizes + part.apply(abs)
    rows, columns = set(range(count)), set(range(count))
    while pivots := [x for x in product(rows, columns) if abs(entries[x]) > tolerance * sizes[x]]:
        row, column = max(pivots, key=lambda x: abs(entries[x]) / sizes[x])
        rows.remove(row)
        columns.remove(column)
        for i, j in product(rows, columns):
            entries[i, j] -= entries[i, column] * entries[row, j] / entries[row, column]
            sizes[i, j] += sizes[i, column] * sizes[row, j] / abs(entries[row, column])
    return len(rows)
