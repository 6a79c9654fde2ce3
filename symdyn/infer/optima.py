"""The distinct optima among many descents, and the best of them brought to rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.core.names import ByName
from symdyn.engines.contract import Accuracy, Array
from symdyn.infer.descent import REFINE, Descent, descend, joined
from symdyn.infer.problem import Problem

_MOST_KEPT = 20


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
    return float(np.square(30 * accuracy.rtol * problem.data.value).sum())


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
    leaders, totals = [], []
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


def settle_on_zeros(problem: Problem, best: Descent) -> Descent:
    """The log scale never reaches zero, so a parameter that has faded away is tried there."""
    error = solver_error(problem, REFINE.accuracy)
    for _ in problem.unknowns.names:
        theta, influence = best.theta[0], best.influence[0]
        faded = (influence < 1e-2) | (np.abs(theta) < 1e-6 * problem.starts.typical)
        may_vanish = (problem.unknowns.low == 0) | (problem.unknowns.high == 0)
        tried = np.flatnonzero(faded & may_vanish & problem.on_log_scale(theta) & (influence > 0))
        if not len(tried):
            break
        trials = theta * (1 - np.eye(len(theta))[tried])
        mean, _ = problem.means(trials, REFINE.accuracy)
        rss = np.square(problem.data.value - best.mean[0]).sum()
        harmless = np.square(mean - best.mean).sum(-1) <= error + 0.1 * rss
        if not harmless.any():
            break
        ends = descend(problem, trials[harmless], REFINE)
        winner = ends.take([int(ends.cost.argmin())])
        is_exact = np.square(problem.data.value - winner.mean).sum() <= error * 1e-3
        if not (winner.cost[0] <= best.cost[0] + 1e-4 or is_exact):
            break
        best = winner
    return best


def describe(problem: Problem, theta: Array, mean: Array, cost: float, starts: int) -> Optimum:
    values = ByName(zip(problem.unknowns.names, theta.tolist(), strict=True))
    return Optimum(
        values, float(np.square(problem.data.value - mean).sum()), -float(cost), int(starts)
    )
