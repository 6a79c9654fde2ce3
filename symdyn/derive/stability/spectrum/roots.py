"""The characteristic roots of a linear system with numbers for coefficients."""

from itertools import combinations

import mpmath
import numpy as np
import sympy as sp

from symdyn.core.errors import NoClosedForm, warn
from symdyn.derive.stability.algebra import DIGITS
from symdyn.derive.stability.dynamics import Linear
from symdyn.derive.stability.spectrum.characteristic_matrix import (
    NOISE,
    Arrays,
    CharacteristicMatrix,
    SpreadDelay,
    balanced,
    highest,
    loop_gains,
    root_bound,
    width_of,
)
from symdyn.derive.stability.windows import Spread

_PRECISE_SIZE = 8  # larger matrices go to LAPACK
_PRECISION = 1e-22  # entries that are good to DIGITS leave a double root half as many
_MAX_SIZE = 1200
_SHORT = 40  # the longest delay times the fastest rate, up to which every mode is resolved


def as_arrays(linear: Linear) -> Arrays:
    return [(_number(delay), np.array(matrix.evalf(20), dtype=float)) for delay, matrix in linear]


def _number(delay: sp.Expr) -> float:
    if isinstance(delay, Spread):
        return SpreadDelay.between(*map(float, delay.args))
    return float(delay)


def undelayed_roots(linear: Linear, is_map: bool) -> tuple[list[sp.Expr], float]:
    """All roots of an ODE or a map, and the size below which a part of one is rounding error."""
    matrix, terms = linear[0][1], as_arrays(linear)
    if len(linear) > 1 or matrix.rows > _PRECISE_SIZE:
        roots = lagged_map_roots(terms) if is_map else _eigenvalues(terms[0][1], terms, False)
        return [sp.S(root) for root in roots], NOISE * is_map
    if matrix.rows == 1:
        return [matrix[0]], 0.0
    scale = root_bound(terms)
    # A root that is repeated k times keeps only one digit in k.
    for digits in (DIGITS, DIGITS * matrix.rows // 2):
        with mpmath.workdps(digits):
            found = mpmath.eig(mpmath.matrix(matrix.evalf(digits).tolist()), right=False)
            gaps = [abs(abs(x) - 1 if is_map else x.real) for x in found]
            gaps += [abs(x - y) for x, y in combinations(found, 2)]
        if not any(_PRECISION * scale < gap < 1e-5 * scale for gap in gaps):
            break
    precise = [sp.Float(x.real, DIGITS) + sp.I * sp.Float(x.imag, DIGITS) for x in found]
    return precise, _PRECISION * scale


def lagged_map_roots(terms: Arrays) -> np.ndarray:
    """The multipliers of a map that looks back several steps."""
    size, steps = len(terms[0][1]), 1 + round(max(delay for delay, _ in terms))
    if size * steps > _MAX_SIZE:
        raise NoClosedForm(
            f"Stability is computed for at most {_MAX_SIZE} states times steps back."
        )
    companion = np.eye(size * steps, k=-size)
    for delay, matrix in terms:
        companion[:size, round(delay) * size : round(delay + 1) * size] += matrix
    return _eigenvalues(companion, terms, True)


def _eigenvalues(matrix: np.ndarray, terms: Arrays, is_map: bool) -> np.ndarray:
    """LAPACK's, with those near the border of stability polished until their side is known."""
    roots = np.linalg.eigvals(matrix).astype(complex)
    doubt = 1e-3 * (1 if is_map else root_bound(terms))
    near = np.abs(np.abs(roots) - 1 if is_map else roots.real) < doubt
    if near.any():
        equation = CharacteristicMatrix(balanced(terms), is_map)
        polished = equation.polished(roots[near], doubt)
        roots[near] = equation.snapped(np.where(np.isnan(polished), roots[near], polished))
    return roots


def rightmost_roots(terms: Arrays) -> np.ndarray:
    """Those of `delayed_roots`, with a warning if an unstable one may be missing."""
    roots, resolved = delayed_roots(terms)
    if not resolved and not (roots.real > 0).any():
        warn("The delay is very long for these rates; a fast unstable mode may be missed.")
    return roots


def delayed_roots(terms: Arrays, max_size: int = _MAX_SIZE) -> tuple[np.ndarray, bool]:
    """The rightmost roots, in order, and whether all that could be unstable were resolved.

    The history is collocated at Chebyshev points (Breda, Maset and Vermiglio's method), and
    Newton's method then polishes each eigenvalue on the characteristic equation itself. A real
    part that is only rounding error comes back as 0.
    """
    terms, size = balanced(terms), len(terms[0][1])
    longest, bound = max(delay for delay, _ in terms), root_bound(terms)
    total = np.sum([matrix for _, matrix in terms], axis=0)
    reach = needed = bound * longest
    seeds = np.zeros(0)
    if reach > _SHORT:  # a fast rate needs no nodes unless the delayed feedback is as fast
        grid, gains = loop_gains(terms)
        needed = longest * highest(grid, gains >= 1)
        reach = longest * highest(grid, gains >= min(1, gains.max()) / 2)
        strongest = 1j * (grid[np.argmax(gains)] + np.arange(-8, 9) / longest)
        seeds = np.concatenate([strongest, *map(np.linalg.eigvals, (terms[0][1], total))])
    nodes = int(min(16 + reach, max(16, max_size // size)))
    if bound * longest < 1e-6:
        guesses = np.linalg.eigvals(total)
    else:
        guesses = np.linalg.eigvals(_generator(terms, nodes, longest))
    guesses = guesses[np.argsort(-guesses.real)][: 12 + size + (guesses.real > 0).sum()]
    equation = CharacteristicMatrix(terms)
    slack = 1e-6 * bound / max(1, bound * longest) + NOISE * bound
    roots = equation.polished(guesses, 1e-3 * np.abs(guesses) + slack)
    roots = roots[np.isfinite(roots)]  # the others belong to the collocation alone
    strays = equation.polished(seeds, np.inf)
    for root in (*strays, *strays.conj()):
        if np.isfinite(root) and not (np.abs(roots - root) <= 1e-7 * abs(root) + slack).any():
            roots = np.append(roots, root)
    roots = equation.snapped(roots)
    return roots[np.lexsort((-roots.imag, -roots.real))], nodes >= 16 + int(needed)


def _generator(terms: Arrays, nodes: int, longest: float) -> np.ndarray:
    size = len(terms[0][1])
    times = longest * (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) / 2
    weights = (-1.0) ** np.arange(nodes + 1)
    weights[[0, -1]] /= 2
    slopes = np.outer(1 / weights, weights) / (times[:, None] - times + np.eye(nodes + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    generator = np.kron(slopes, np.eye(size))
    generator[:size] = 0

    def reading(delay: float) -> np.ndarray:
        gaps = -delay - times
        row = weights / gaps if gaps.all() else (gaps == 0).astype(float)
        return row / row.sum()  # type: ignore[no-any-return]

    for delay, matrix in terms:
        row = reading(delay)
        if width := width_of(delay):  # Gauss's rule is exact for the polynomial
            places, shares = np.polynomial.legendre.leggauss(nodes // 2 + 1)
            row = shares / 2 @ [reading(delay - width * (1 + x) / 2) for x in places]
        generator[:size] += np.kron(row, matrix)
    return generator
