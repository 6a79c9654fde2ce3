"""Where roots cross the imaginary axis in a delayed system with numbers for coefficients."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from symdyn.derive.stability.spectrum import Arrays, delayed_roots, root_bound

_SWITCHES = 12  # crossings examined; beyond them more roots have entered than can ever leave
_SCAN_SIZE = 120

Crossing = tuple[float, float]  # the value of the parameter, and the frequency


def rightmost(terms: Arrays) -> complex:
    if max(delay for delay, _ in terms) == 0:
        roots = np.linalg.eigvals(sum(matrix for _, matrix in terms))
    else:
        roots = delayed_roots(terms, _SCAN_SIZE)[0]
    return complex(max(roots, key=lambda root: root.real, default=np.nan))


def stability_switches(fixed: Arrays, varied: np.ndarray) -> list[Crossing]:
    """The delays of the term `varied` at which stability is lost or regained."""
    candidates = sorted(
        ((phase + 2 * np.pi * turn) / frequency, frequency)
        for frequency, phase in _axis_roots(fixed, varied)
        for turn in range(_SWITCHES)
    )
    distinct: list[Crossing] = []
    for delay, frequency in candidates:
        if not distinct or delay > distinct[-1][0] * (1 + 1e-9):
            distinct.append((delay, frequency))
    ends = [0.0, *(delay for delay, _ in distinct[: _SWITCHES + 1])]
    slack = 1e-10 * root_bound([*fixed, (0, varied)])
    stable = [rightmost([*fixed, ((a + b) / 2, varied)]).real < slack for a, b in pairwise(ends)]
    return [x for x, (old, new) in zip(distinct, pairwise(stable), strict=False) if old != new]


def _axis_roots(fixed: Arrays, varied: np.ndarray) -> Iterator[tuple[float, float]]:
    """Each frequency w that some delay puts on the axis, with w times the least such delay.

    i w is a root when exp(i w delay) is an eigenvalue of (i w - the fixed terms)^-1 `varied`,
    so the frequencies are those at which one of these eigenvalues passes the unit circle.
    """

    def gains(frequencies: np.ndarray) -> np.ndarray:
        root = 1j * frequencies[:, None, None]
        rest = root * np.eye(len(varied)) - sum(m * np.exp(-root * delay) for delay, m in fixed)
        return np.linalg.eigvals(np.linalg.solve(rest, np.broadcast_to(varied, rest.shape)))

    def outside(frequencies: np.ndarray) -> np.ndarray:
        return (np.abs(gains(frequencies)) > 1).sum(axis=1)

    top = 1.01 * root_bound([*fixed, (0, varied)])
    if top == 0:
        return
    resonances = np.abs(np.linalg.eigvals(fixed[0][1]).imag) * (1 + 1e-9)
    grid = np.union1d(top * np.logspace(-7, 0, 8000), resonances[resonances > 1e-7 * top])
    counts = outside(grid)
    for place in np.flatnonzero(np.diff(counts)):
        low, high = grid[place : place + 2]
        for _ in range(50):
            middle = (low + high) / 2
            same = outside(np.array([middle]))[0] == counts[place]
            low, high = (middle, high) if same else (low, middle)
        for gain in gains(np.array([low]))[0]:
            if abs(abs(gain) - 1) < 1e-6:
                phase = np.angle(gain) % (2 * np.pi)
                yield float(low), 0.0 if min(phase, 2 * np.pi - phase) < 1e-9 else float(phase)


def scanned_crossings(
    linear_at: Callable[[float], list[Arrays]], grid: np.ndarray
) -> Iterator[tuple[int, Crossing]]:
    """Where an equilibrium, told by its place in the list, starts or stops oscillating."""
    from scipy.optimize import brentq

    def growth(value: float, index: int) -> float:
        return rightmost(linear_at(value)[index]).real

    seen = [[rightmost(terms).real for terms in linear_at(value)] for value in grid]
    for (low, high), (before, after) in zip(pairwise(grid), pairwise(seen), strict=True):
        for index in range(len(before) if len(before) == len(after) else 0):
            if before[index] * after[index] < 0:
                value = brentq(growth, low, high, args=(index,), xtol=1e-12 * (high - low))
                root = rightmost(linear_at(value)[index])
                if abs(root.real) < 1e-6 * abs(root.imag):
                    yield index, (value, abs(root.imag))
