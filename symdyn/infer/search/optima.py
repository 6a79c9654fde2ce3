"""The distinct optima among many descents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.core.names import ByName
from symdyn.engines.contract import Accuracy, Array
from symdyn.infer.likelihood.objective import Objective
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


def solver_error(objective: Objective, accuracy: Accuracy) -> float:
    """A sum of squares that the integrator's error alone can explain."""
    errors = np.maximum(accuracy.rtol * objective.sizes, _ROUNDING * np.abs(objective.data.value))
    return float(np.square(30 * errors).sum())


def same_curve(
    objective: Objective, ends: Descent, index: int, accuracy: Accuracy
) -> NDArray[np.bool_]:
    """Which members fit as member `index` does."""
    rss = np.square(objective.data.value - ends.mean[index]).sum()
    apart = np.square(ends.mean - ends.mean[index]).sum(-1)
    error = solver_error(objective, accuracy)
    slack = 0.05 + len(objective.data) * np.sqrt(error / (rss + 1e-300)) / 10
    is_near = apart <= error + 0.1 * rss / len(objective.data)
    return is_near & (np.abs(ends.cost - ends.cost[index]) < slack)


def tally(
    objective: Objective, ends: Descent, counts: NDArray[np.intp], accuracy: Accuracy
) -> Tally:
    left = np.isfinite(ends.cost)
    leaders: list[int] = []
    totals = []
    for index in np.argsort(ends.cost, kind="stable").tolist():
        if left[index] and len(leaders) < _MOST_KEPT:
            alike = left & same_curve(objective, ends, index, accuracy)
            alike[index] = True
            leaders.append(index)
            totals.append(counts[alike].sum())
            left &= ~alike
    return Tally(ends.take(leaders), np.array(totals, dtype=np.intp))


def merged(objective: Objective, tallies: list[Tally], accuracy: Accuracy) -> Tally:
    counts = np.concatenate([part.counts for part in tallies])
    return tally(objective, joined([part.ends for part in tallies]), counts, accuracy)


def missed_pattern(objective: Objective, mean: Array) -> float:
    """The share of the data's variance that is left in the residuals and is not noise."""
    shares = [0.0]
    for rows in objective.noise.rows:
        y, errors = objective.data.value[rows], (objective.data.value - mean)[rows]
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


def describe(objective: Objective, theta: Array, mean: Array, cost: float, starts: int) -> Optimum:
    values = objective.space.unknowns.by_name(
        dict(zip(objective.space.names, theta.tolist(), strict=True))
    )
    loglik = -float(cost + objective.log_prior(theta[None])[0])
    return Optimum(values, float(np.square(objective.data.value - mean).sum()), loglik, int(starts))
