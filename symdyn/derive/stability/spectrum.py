"""The characteristic roots of a linear system with numbers for coefficients."""

from collections.abc import Sequence

import mpmath
import numpy as np
import sympy as sp

from symdyn.core.errors import NoClosedForm
from symdyn.derive.stability.algebra import DIGITS

_PRECISE_SIZE = 8  # larger matrices go to LAPACK
_MAX_SIZE = 1200

Arrays = Sequence[tuple[float, np.ndarray]]  # each delay, with the matrix of that term


def as_arrays(linear: Sequence[tuple[sp.Expr, sp.Matrix]]) -> Arrays:
    return [(float(delay), np.array(matrix.evalf(20), dtype=float)) for delay, matrix in linear]


def matrix_roots(matrix: sp.Matrix) -> tuple[list[sp.Expr], float]:
    """The eigenvalues, and the size below which a part of one is rounding error."""
    if matrix.rows == 1:
        return [matrix[0]], 0.0
    array = np.array(matrix.evalf(20), dtype=float)
    if matrix.rows > _PRECISE_SIZE:
        roots, precision = [sp.S(root) for root in np.linalg.eigvals(array)], 1e-9
    else:
        with mpmath.workdps(DIGITS):
            found = mpmath.eig(mpmath.matrix(matrix.evalf(DIGITS).tolist()), right=False)
            roots = [sp.Float(x.real, DIGITS) + sp.I * sp.Float(x.imag, DIGITS) for x in found]
        precision = 1e-15
    # Products around a loop, unlike single entries, do not depend on the units of the states.
    scale = max(np.sqrt(np.abs(array * array.T)).max(), *(abs(complex(x)) for x in roots))
    return roots, precision * scale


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
    return np.linalg.eigvals(companion)


def root_bound(terms: Arrays) -> float:
    """No root with a real part of 0 or more is larger than this."""
    return float(np.abs(np.linalg.eigvals(sum(np.abs(matrix) for _, matrix in terms))).max())


def delayed_roots(terms: Arrays, max_size: int = _MAX_SIZE) -> tuple[np.ndarray, bool]:
    """The rightmost roots, in order, and whether all that could be unstable were resolved.

    The history is collocated at Chebyshev points (Breda, Maset and Vermiglio's method), and
    Newton's method then polishes each eigenvalue on the characteristic equation itself.
    """
    longest = max(delay for delay, _ in terms)
    reach = root_bound(terms) * longest
    wanted = 16 + int(min(reach, 1e6))
    nodes = min(wanted, max(16, max_size // len(terms[0][1])))
    if reach < 1e-6:
        guesses = np.linalg.eigvals(sum(matrix for _, matrix in terms))
    else:
        guesses = np.linalg.eigvals(_generator(terms, nodes, longest))
    rightmost = sorted(guesses.astype(complex), key=lambda x: -x.real)[: 12 + len(terms[0][1])]
    roots = [root for guess in rightmost if (root := _polished(terms, guess)) is not None]
    return np.array(sorted(roots, key=lambda x: (-x.real, -x.imag))), nodes == wanted


def _generator(terms: Arrays, nodes: int, longest: float) -> np.ndarray:
    size = len(terms[0][1])
    times = longest * (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) / 2
    weights = (-1.0) ** np.arange(nodes + 1)
    weights[[0, -1]] /= 2
    slopes = np.outer(1 / weights, weights) / (times[:, None] - times + np.eye(nodes + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    generator = np.kron(slopes, np.eye(size))
    generator[:size] = 0
    for delay, matrix in terms:
        gaps = -delay - times
        row = weights / gaps if gaps.all() else (gaps == 0).astype(float)
        generator[:size] += np.kron(row / row.sum(), matrix)
    return generator


def _polished(terms: Arrays, guess: complex) -> complex | None:
    """The root beside an eigenvalue; None for one that only the collocation has."""
    identity, root = np.eye(len(terms[0][1])), guess
    tolerance = 1e-3 * (abs(guess) + 1e-3 * root_bound(terms))
    with np.errstate(all="ignore"):
        for _ in range(40):
            parts = [(delay, matrix * np.exp(-root * delay)) for delay, matrix in terms]
            value = root * identity - sum(part for _, part in parts)
            slope = identity + sum(delay * part for delay, part in parts)
            try:
                step = 1 / np.trace(np.linalg.solve(value, slope))
            except np.linalg.LinAlgError:
                break
            root -= step
            if not abs(root - guess) <= tolerance:
                return None
            if abs(step) <= 1e-11 * tolerance:
                break
    return root
