"""The characteristic matrix of a linear system at numbers, and its roots to full precision.

Rounding error is judged entry by entry and never against a norm. So it does not depend on the
units, and a fast part of a system does not drown a slow one.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

NOISE = 1e-14  # a generous bound on the relative rounding error of one entry

Arrays = Sequence[tuple[float, np.ndarray]]  # each delay, 0 first, with the matrix of that term


class SpreadDelay(float):
    """The far end of a window of delays, with its `width`."""

    width: float

    @staticmethod
    def between(one: float, other: float) -> "SpreadDelay":
        far = SpreadDelay(max(one, other))
        far.width = abs(one - other)
        return far


def width_of(delay: float) -> float:
    return delay.width if isinstance(delay, SpreadDelay) else 0.0


def root_bound(terms: Arrays) -> float:
    """No root with a real part of 0 or more is larger than this."""
    return float(np.abs(np.linalg.eigvals(sum(np.abs(matrix) for _, matrix in terms))).max())


def balanced(terms: Arrays) -> Arrays:
    """The same system, in units of the states that make its links alike in size."""
    from scipy.linalg.lapack import dgebal

    links = sum(np.abs(matrix) for _, matrix in terms) * (1 - np.eye(len(terms[0][1])))
    units = dgebal(links, scale=1, permute=0)[3]
    return [(delay, matrix * units / units[:, None]) for delay, matrix in terms]


class CharacteristicMatrix:
    """z I less each matrix times exp(-z delay), or for a map times z^-delay.

    A spread delay takes the mean of that factor.
    """

    def __init__(self, terms: Arrays, is_map: bool = False) -> None:
        self.delays = np.array([delay for delay, _ in terms], dtype=float)
        self.matrices = np.array([matrix for _, matrix in terms])
        self.is_map, self._widths = is_map, np.array([width_of(delay) for delay, _ in terms])

    def inverse(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse at each point, and how many times the determinant magnifies rounding."""
        shifts, diagonal = self._shifts(points), points[:, None, None] * self._identity
        values = diagonal - np.einsum("pk,kij->pij", shifts, self.matrices)
        sizes = np.abs(diagonal) + np.einsum("pk,kij->pij", np.abs(shifts), np.abs(self.matrices))
        try:
            inverses = np.linalg.inv(values)
        except np.linalg.LinAlgError:
            inverses = np.full_like(values, np.nan)
            for index, value in enumerate(values):
                with suppress(np.linalg.LinAlgError):
                    inverses[index] = np.linalg.inv(value)
        growth = np.einsum("pij,pji->p", np.abs(inverses), sizes)
        return inverses, np.where(np.isnan(growth) & np.isfinite(shifts).all(1), np.inf, growth)

    def polished(self, guesses: np.ndarray, leash: np.ndarray | float) -> np.ndarray:
        """By Newton's method. NaN where it does not settle within `leash` of the guess."""
        roots = guesses.astype(complex)
        moving = np.ones(len(roots), dtype=bool)
        with np.errstate(all="ignore"):
            for _ in range(60):
                if not moving.any():
                    break
                points = roots[moving]
                inverses, growth = self.inverse(points)
                rates = self._falls(points)
                slopes = self._identity + np.einsum("pk,kij->pij", rates, self.matrices)
                steps = np.where(growth > 1e15, 0, 1 / np.einsum("pij,pji->p", inverses, slopes))
                roots[moving] -= steps
                moving[moving] = np.abs(steps) > 1e-13 * np.abs(points)
                roots[~(np.abs(roots - guesses) <= leash)] = np.nan
                moving &= np.isfinite(roots)
        # What still moves may be closing in on a repeated root at 0, by halves.
        return np.where(moving & (np.abs(roots) > 1e-9 * np.abs(guesses)), np.nan, roots)

    def snapped(self, roots: np.ndarray) -> np.ndarray:
        """Put on the real axis, or the border of stability, if only rounding keeps them off it."""
        with np.errstate(all="ignore"):
            roots = self._moved(roots, roots.real + 0j)
            return self._moved(roots, roots / np.abs(roots) if self.is_map else 1j * roots.imag)

    def _moved(self, roots: np.ndarray, targets: np.ndarray) -> np.ndarray:
        between = targets + 0.382 * (roots - targets)  # the target itself may be another root
        same = NOISE * self.inverse(between)[1] > 1
        same |= np.abs(roots - targets) <= NOISE * np.abs(roots)
        return np.where(same & np.isfinite(targets), targets, roots)

    @property
    def _identity(self) -> np.ndarray:
        return np.eye(self.matrices.shape[1])

    def _shifts(self, points: np.ndarray) -> np.ndarray:
        column = points[:, None]
        if not self._widths.any():
            return column**-self.delays if self.is_map else np.exp(-column * self.delays)
        turns = column * self._widths
        means = np.where(turns == 0, 1, -np.expm1(-turns) / np.where(turns == 0, 1, turns))
        return np.exp(-column * (self.delays - self._widths)) * means  # type: ignore[no-any-return]

    def _falls(self, points: np.ndarray) -> np.ndarray:
        """Minus the derivatives of the shifts."""
        column, shifts = points[:, None], self._shifts(points)
        if not self._widths.any():
            return shifts * self.delays / (column if self.is_map else 1)  # type: ignore[no-any-return]
        near = self.delays - self._widths
        exact = shifts * near + (shifts - np.exp(-column * self.delays)) / column
        return np.where(abs(column * self._widths) < 1e-6, shifts * (near + self.delays) / 2, exact)


def frequencies(terms: Arrays, per_decade: int) -> np.ndarray:
    """A grid over all at which a root may lie on the axis, with those of the undelayed part."""
    top = 1.01 * root_bound(terms)
    resonances = np.abs(np.linalg.eigvals(terms[0][1]).imag) * (1 + 1e-9)
    return np.union1d(top * np.logspace(-20, 0, 20 * per_decade), resonances[resonances > 0])


def loop_gains(terms: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and a bound on the delayed feedback at each. Below 1 it sustains no cycle."""
    grid = frequencies(terms, 10)
    inverses = np.nan_to_num(np.abs(CharacteristicMatrix(terms[:1]).inverse(1j * grid)[0]))
    delayed = sum((np.abs(matrix) for _, matrix in terms[1:]), 0 * terms[0][1])
    return grid, np.abs(np.linalg.eigvals(inverses @ delayed)).max(axis=1)


def highest(grid: np.ndarray, holds: np.ndarray) -> float:
    """The point of the grid after the last at which something holds, or else 0."""
    return float(grid[min(np.flatnonzero(holds)[-1] + 1, len(grid) - 1)]) if holds.any() else 0.0
