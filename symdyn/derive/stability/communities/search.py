"""Where the rates are 0: by linear algebra if that is enough, and else by Newton's method."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from symdyn.core.errors import NoClosedForm, warn
from symdyn.derive.stability.communities.balance import balance, change, degree
from symdyn.derive.stability.communities.evaluation import ROUNDING, Evaluator

_STEPS = 200
_STEPS_EACH = 40  # of a search from one of many starts
_HALVINGS = 12
_STARTS = 24
_SINGULAR = 1e-13  # the least singular value over the greatest


class Search:
    """For equilibria at which the states outside `free` are 0."""

    def __init__(self, evaluate: Evaluator, free: Sequence[int], nonzero: bool) -> None:
        system = evaluate.system
        self.evaluate, self.free, self.count = evaluate, list(free), len(system.states)
        self.nonzero = [i for i in free if nonzero and i < len(system.visible)]
        self.changes = [change(system, i) for i in range(self.count)]
        self.equations = [
            balance(system, i) if i in self.nonzero else self.changes[i] for i in free
        ]

    def every(self) -> list[np.ndarray]:
        """All of them if the equations are linear; else those that many starts lead to."""
        inputs = set(self.evaluate.inputs)
        if all(degree(x, inputs) <= 1 for x in self.equations):
            return list(filter(self._is_wanted, self._linear_solution()))
        found: list[np.ndarray] = []
        for start in self._starts():
            point = self.reached(start, _STEPS_EACH)
            if point is not None and not any(np.allclose(point, x, 1e-5, 0) for x in found):
                found.append(point)
        warn(
            f"No formula gives these equilibria. They come from a search from {_STARTS} starts, "
            "which may miss some. To search from a point of your own, add near=."
        )
        return found

    def reached(self, point: np.ndarray, steps: int = _STEPS) -> np.ndarray | None:
        """By Newton's method, with each step cut until the next would be shorter."""
        reach, here = np.abs(point), self._read(point)
        for _ in range(steps):
            misses, slopes, sizes = here
            vanishing = (np.abs(point) < ROUNDING * reach) & (point != 0)
            if vanishing.any() and self._rests(cleared := np.where(vanishing, 0.0, point)):
                return cleared if self._is_wanted(cleared) else None
            if not misses.any():
                break
            if not (np.isfinite(misses).all() and np.isfinite(slopes).all()):
                return None
            inverse = _inverse(slopes)[0]
            step = -inverse @ misses
            if _is_nil(misses, sizes / 1000):
                break
            units = np.maximum(np.abs(point[self.free]), np.abs(step))
            units[units == 0] = np.inf
            for halving in range(_HALVINGS):
                trial = point.copy()
                trial[self.free] += step / 2**halving
                there = self._read(trial)
                with np.errstate(all="ignore"):
                    if np.linalg.norm(inverse @ there[0] / units) < np.linalg.norm(step / units):
                        break
            else:
                break
            # A state that ought to stay at 0 may be moved off it by rounding alone.
            noise = ROUNDING * np.abs(trial).max() * (point == 0) * (np.abs(trial) < np.inf)
            point, here = trial, there
            reach = np.maximum(reach, np.maximum(np.abs(point), noise / ROUNDING))
        if not self._rests(point):
            return None
        if point.any() and self._rests(cleared := self._cleared(point)):
            point = cleared
        return point if self._is_wanted(point) else None

    def doubt(self, point: np.ndarray) -> np.ndarray:
        """How far rounding may have moved each state."""
        misses, slopes, sizes = self._read(point)
        found = np.zeros(self.count)
        if self.free and np.isfinite(slopes).all():
            found[self.free] = np.abs(_inverse(slopes)[0]) @ (np.abs(misses) + 1e-15 * sizes)
        return found

    def _cleared(self, point: np.ndarray) -> np.ndarray:
        return np.where(np.abs(point) <= self.doubt(point), 0.0, point)

    def _read(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = self.evaluate(self.equations, point)
        return found.values, self.evaluate.by_state(found.slopes)[:, self.free], found.sizes

    def _rests(self, point: np.ndarray) -> bool:
        misses, _, sizes = self._read(point)
        return _is_nil(misses, sizes)

    def _is_wanted(self, point: np.ndarray) -> bool:
        """Whether just the right states are 0, and they stay so."""
        absent = [x for i, x in enumerate(self.changes) if i not in self.free]
        found = self.evaluate(absent, point)
        if np.isnan(found.values).any():
            raise NoClosedForm(
                "A rate is undefined, as 0/0 is, while the other states are 0. Take those states "
                "out of the model."
            )
        return bool(point[self.nonzero].all()) and _is_nil(found.values, found.sizes)

    def _linear_solution(self) -> list[np.ndarray]:
        point = np.zeros(self.count)
        if not self.free:
            return [point]
        constants, slopes, _ = self._read(point)
        if not (np.isfinite(constants).all() and np.isfinite(slopes).all()):
            raise NoClosedForm("These values leave a rate undefined, as a division by 0 does.")
        inverse, rank = _inverse(slopes)
        for _ in range(2):
            point[self.free] -= inverse @ (constants + slopes @ point[self.free])
        if rank == len(self.free):
            return [self._cleared(point)]
        what = f"The equations of these {len(self.free)} states are singular, of rank {rank}"
        if self._rests(point):
            raise NoClosedForm(
                f"{what}, so no equilibrium with all of them is isolated. Name fewer states with "
                "present=, or pick one point of the line or plane with near=."
            )
        warn(
            f"{what}, and contradict one another: no equilibrium has all of them. Name fewer "
            "states with present=."
        )
        return []

    def _starts(self) -> Iterator[np.ndarray]:
        """About the size at which the linear terms would balance, and ever further from it."""
        random, point = np.random.default_rng(0), np.zeros(self.count)
        constants, slopes, _ = self._read(point)
        with np.errstate(all="ignore"):
            sizes = np.abs(constants) / np.abs(slopes).sum(axis=1)
            sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        for index in range(_STARTS):
            spread = random.normal(0, index / 16, len(self.free)) + random.normal(0, index / 8)
            point[self.free] = (np.median(sizes) if len(sizes) else 1.0) * np.exp(spread)
            yield point.copy()


def _is_nil(values: np.ndarray, sizes: np.ndarray) -> bool:
    return bool(((values == 0) | (np.abs(values) <= ROUNDING * sizes) & (sizes < np.inf)).all())


def _inverse(matrix: np.ndarray) -> tuple[np.ndarray, int]:
    """The inverse, or what stands for it, and the rank, whatever the units of the states."""
    rows, columns = np.ones((len(matrix), 1)), np.ones(len(matrix))
    for _ in range(8):
        scaled = np.abs(matrix) / rows / columns
        across, down = scaled.max(axis=1, keepdims=True), scaled.max(axis=0)
        rows, columns = (
            rows * np.sqrt(across + (across == 0)),
            columns * np.sqrt(down + (down == 0)),
        )
    scaled = matrix / rows / columns
    rank = int(np.linalg.matrix_rank(scaled, _SINGULAR))
    inverse = np.linalg.inv(scaled) if rank == len(matrix) else np.linalg.pinv(scaled, _SINGULAR)
    return inverse / columns[:, None] / rows.T, rank


def number(value: complex) -> sp.Expr:
    """Whole numbers as such, as the exact methods give them."""
    real, imaginary = (
        sp.Integer(int(x)) if abs(x) < 1e12 and x == int(x) else sp.Float(x)
        for x in (value.real, value.imag)
    )
    return real + sp.I * imaginary if imaginary else real
