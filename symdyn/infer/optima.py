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


def twins_of(problem: Problem, best: Descent, ends: Descent) -> Descent:
    """Those that give the best curve from other values, as when two rates can trade places."""
    for is_refined in (False, True):
        steps = problem.step_between(best.theta, ends.theta)
        far = np.flatnonzero(np.abs(steps).max(-1) > 0.1)[:_MOST_KEPT]
        if len(far):  # with a worse fit between them, and so not on a ridge
            between = problem.costs(problem.moved(best.theta, steps[far] / 2), REFINE.accuracy)
            far = far[between > np.maximum(best.cost, ends.cost[far]) + 2]
        ends = ends.take(far)
        if not len(far):
            return ends
        if not is_refined:
            ends = descend(problem, ends.theta, REFINE._replace(iterations=25))
    alike = same_curve(problem, joined([best, ends]), 0, REFINE.accuracy)[1:]
    is_exact = np.square(problem.data.value - ends.mean).sum(-1) < solver_error(
        problem, REFINE.accuracy
    )
    return ends.take(
        np.flatnonzero(alike & ends.converged & (is_exact | (ends.cost < best.cost + 1e-4)))
    )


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
