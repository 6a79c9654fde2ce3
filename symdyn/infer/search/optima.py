"""The distinct optima among many descents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.core.names import ByName
from symdyn.engines.contract import Accuracy, Array
from symdyn.infer.experiment.experiment import Problem
from symdyn.infer.search.descent import Descent, joined

_MOST_KEPT = 20
_ROUNDING = 1e-16


@dataclass(frozen=True)
class Optimum:
    """A local optimum, and how many starts reached it."""

    values: ByName[float]
    rss: float
    loglik: float
    starts: int


class Tally(NamedTuple):
    """Distinct fitted curves, best first. The points of a ridge count as one."""

    ends: Descent
    counts: NDArray[np.intp]


def solver_error(problem: Problem, accuracy: Accuracy) -> float:
    """A sum of squares that the integrator's error alone can explain."""
    errors = np.maximum(accuracy.rtol * problem.sizes, _ROUNDING * np.abs(problem.data.value))
    return float(np.square(30 * errors).sum())


def same_curve(
    problem: Problem, ends: Descent, index: int, accuracy: Accuracy
) -> NDArray[np.bool_]:
    """Which members fit as member `index` does."""
    rss = np.square(problem.data.value - ends.mean[index]).sum()
    apart = np.square(ends.mean - ends.mean[index]).sum(-1)
    error = solver_error(problem, accuracy)
    slack = 0.05 + len(problem.data) * np.sqrt(error / (rss + 1e-300)) / 10
    is_near = apart <= error + 0.1 * rss / len(problem.data)
    return is_near & (np.abs(ends.cost - ends.cost[index]) < slack)


def tally(problem: Problem, ends: Descent, counts: NDArray[np.intp], accuracy: Accuracy) -> Tally:
    left = np.isfinite(ends.cost)
    leaders: list[int] = []
    totals = []
    for index in np.argsort(ends.cost, kind="stable").tolist():
        if left[index] and len(leaders) < _MOST_KEPT:
            alike = left & same_curve(problem, ends, index, accuracy)
            alike[index] = True
            leaders.append(index)
            totals.append(counts[alike].sum())
            left &= ~alike
    return Tally(ends.take(leaders), np.array(totals, dtype=np.intp))


def merged(problem: Problem, tallies: list[Tally], accuracy: Accuracy) -> Tally:
    counts = np.concatenate([part.counts for part in tallies])
    return tally(problem, joined([part.ends for part in tallies]), counts, accuracy)


def missed_pattern(problem: Problem, mean: Array) -> float:
    """The share of the data's variance that is left in the residuals and is not noise."""
    shares = [0.0]
    for rows in problem.noise.rows:
        y, errors = problem.data.value[rows], (problem.data.value - mean)[rows]
        left, whole = errors @ errors, np.square(y - y.mean()).sum() if len(y) else 0.0
        if left > 0 and whole > 0:
            correlation = abs(errors[1:] @ errors[:-1]) / left
            is_pattern = correlation > 2 / np.sqrt(len(rows))
            # A fit that explains little may have missed a cycle too fast to show as correlation.
            shares += [
                float(is_pattern * correlation * left / whole),
                0.1 * bool(left > 0.7 * whole),
            ]
    return float(max(shares))


def describe(problem: Problem, theta: Array, mean: Array, cost: float, starts: int) -> Optimum:
    values = ByName(zip(problem.unknowns.names, theta.tolist(), strict=True))
    return Optimum(
        values, float(np.square(problem.data.value - mean).sum()), -float(cost), int(starts)
    )
