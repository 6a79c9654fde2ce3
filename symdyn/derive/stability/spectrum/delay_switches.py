"""The delays at which roots cross the imaginary axis, in a system with numbers for coefficients."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from symdyn.core.errors import warn
from symdyn.derive.stability.spectrum.characteristic_matrix import (
    NOISE,
    Arrays,
    CharacteristicMatrix,
    balanced,
    frequencies,
    highest,
    loop_gains,
    root_bound,
)
from symdyn.derive.stability.spectrum.roots import rightmost_roots

_MAX_SWITCHES = 1000
_MAX_RIPPLES = 50_000  # points of the sweep that are spent on the ripples of a long fixed delay

Crossing = tuple[float, float]  # the value of the parameter, and the frequency


class _Passage(NamedTuple):
    """A pair of roots on the axis. It is there again after each period, going the same way."""

    delay: float
    frequency: float
    change: int  # in the number of unstable roots

    def repeated(self) -> Iterator["_Passage"]:
        period = 2 * np.pi / self.frequency
        return (self._replace(delay=self.delay + turn * period) for turn in count())


def stability_switches(fixed: Arrays, varied: Arrays) -> Iterator[Crossing]:
    """The delays at which stability is lost or regained, in order.

    Each of the `varied` terms lags by a whole multiple of the delay, given beside its matrix.
    """
    terms = balanced([*fixed, *varied])
    for index, switch in enumerate(_switches(terms[: len(fixed)], terms[len(fixed) :])):
        if index == _MAX_SWITCHES:
            warn(
                f"Only the first {_MAX_SWITCHES} switches of stability are given; they go on from "
                f"a delay of {switch[0]:.6g}. For a longer delay, give it to model.equilibria."
            )
            return
        yield switch


def _switches(fixed: Arrays, varied: Arrays) -> Iterator[Crossing]:
    """The unstable roots are found once, and then counted as they come and go."""
    firsts = list(_passages(fixed, varied))
    if sum(x.change * x.frequency for x in firsts) <= 0:
        return

    def roots_at(delay: float) -> np.ndarray:
        return rightmost_roots([*fixed, *((k * delay, matrix) for k, matrix in varied)])

    roots = roots_at(min(x.delay or 2 * np.pi / x.frequency for x in firsts) / 2)
    unstable = int((roots.real > 0).sum())
    at_once = [x for x in firsts if x.delay == 0 and x.change > 0]
    if at_once and unstable == 2 * len(at_once):
        yield 0.0, at_once[0].frequency
    passages = heapq.merge(*(x.repeated() for x in firsts))
    following = next(x for x in passages if x.delay > 0)
    # Roots enter more often than they leave, and each series is less than one turn out of step.
    while unstable <= 2 * len(firsts):
        first, change = following, 0
        while following.delay <= first.delay * (1 + 1e-12):
            change, following = change + following.change, next(passages)
        if (roots == 0).any():  # a real root can slip through one that stays at 0
            unstable = int((roots_at(first.delay * (1 - 1e-6)).real > 0).sum())
        if (unstable > 0) != (unstable + change > 0):
            yield first.delay, first.frequency
        unstable += change


def _passages(fixed: Arrays, varied: Arrays) -> Iterator[_Passage]:
    """The least delay for each frequency w that some delay puts on the axis.

    i w is a root when exp(i w delay) is an eigenvalue of (i w - the fixed terms)^-1 `varied`, so
    the frequencies are those at which one of these gains passes the unit circle. Roots enter the
    right half-plane where the gain falls with w, and leave where it rises. With
    multiples of the delay, the gains are the eigenvalues of the companion matrix of such blocks.
    """
    from scipy.optimize import brentq

    if root_bound([*fixed, *varied]) == 0:
        return
    equation, size = CharacteristicMatrix(fixed), len(fixed[0][1])
    order = size * int(max(k for k, _ in varied))
    row = np.sum([np.kron(np.eye(order // size)[int(k) - 1], x) for k, x in varied], axis=0)

    def gains(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By frequency and in order of size, with their rounding error."""
        inverses, growth = equation.inverse(1j * grid)
        companion = np.tile(np.eye(order, k=-size, dtype=complex), (len(grid), 1, 1))
        companion[:, :size] = np.nan_to_num(inverses) @ row
        found = np.linalg.eigvals(companion)
        found = np.take_along_axis(found, np.argsort(np.abs(found)), axis=1)
        return found, NOISE * (growth + np.abs(found[:, -1]) / 10)

    def excess(frequency: float, rank: int) -> float:
        return float(abs(gains(np.array([frequency]))[0][0, rank]) - 1)

    def turning_point(low: float, high: float, side: float, rank: int) -> float:
        for _ in range(8):
            closer = np.linspace(low, high, 17)
            best = np.argmin(side * np.abs(gains(closer)[0][1:-1, rank]))
            low, high = closer[best], closer[best + 2]
        return (low + high) / 2

    sweep = _sweep(fixed, varied)
    swept, swept_noise = gains(sweep)
    for rank in range(order):
        gaps = np.abs(swept[:, rank]) - 1
        turns = [
            turning_point(sweep[i - 1], sweep[i + 1], np.sign(gaps[i]), rank)
            for i in _near_misses(gaps, swept_noise)
        ]
        turned, turned_noise = gains(np.array(turns))
        grid, places = np.unique(np.append(sweep, turns), return_index=True)
        gaps = np.append(gaps, np.abs(turned[:, rank]) - 1)[places]
        clear = np.abs(gaps) > np.append(swept_noise, turned_noise)[places]
        grid, outside = grid[clear], gaps[clear] > 0
        for i in np.flatnonzero(np.diff(outside)):
            frequency = brentq(excess, grid[i], grid[i + 1], (rank,), xtol=1e-16 * grid[i])
            found = gains(np.array([frequency]))[0][0]
            tied = np.flatnonzero(np.abs(np.abs(found) - abs(found[rank])) < 1e-7)
            phase = np.sort(np.angle(found[tied]))[rank - tied[0]]
            phase = 0.0 if abs(phase) < 1e-9 else phase % (2 * np.pi)
            yield _Passage(float(phase / frequency), frequency, 2 if outside[i] else -2)


def _sweep(fixed: Arrays, varied: Arrays) -> np.ndarray:
    """Frequencies close enough together to show every rise and fall of the gains."""
    terms = [*fixed, *varied]
    coarse, bounds = loop_gains(terms)
    top = highest(coarse, bounds >= 0.5)
    ripples = int(4 * top * max(delay for delay, _ in fixed))
    if ripples > _MAX_RIPPLES:
        warn("A fixed delay is very long for these rates; switches of stability may be missed.")
    even = np.linspace(0, top, min(ripples, _MAX_RIPPLES))[1:]
    return np.union1d(frequencies(terms, 200), even)


def _near_misses(gaps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Where the gaps turn back so near to 0 that they may cross it twice between two points."""
    side, size = np.sign(gaps[1:-1]), np.abs(gaps[1:-1])
    before, after = side * gaps[:-2] - size, side * gaps[2:] - size
    depth = np.maximum(before, after)
    return 1 + np.flatnonzero((before > 0) & (after >= 0) & (depth > noise[1:-1] + size / 100))
