"""Where a search starts next: fresh draws, the neighbours of good optima, matched slopes."""

from functools import cached_property

import numpy as np

from symdyn.engines.contract import ROUGH, Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import EXPLORE, descend

_DRAWS_PER_START, _LEAST_DRAWS = 3, 50


class Proposals:
    def __init__(self, objective: Objective, seed: int) -> None:
        self.objective, self.rng = objective, np.random.default_rng(seed)

    def fresh(self, count: int, breadth: float = 1.0) -> Array:
        """The most promising of many draws, and some others for the sake of variety."""
        objective, total = self.objective, max(_DRAWS_PER_START * count, _LEAST_DRAWS)
        theta = objective.starts(total, self.rng, breadth)
        cost = objective.value(theta, ROUGH)
        if np.isfinite(cost).sum() < count:
            more = self._more_admissible(total)
            theta, cost = np.vstack([theta, more]), np.append(cost, objective.value(more, ROUGH))
        usable = _best_first(cost)[: max(count, np.isfinite(cost).sum())]
        best, rest = np.split(usable, [(3 * count + 3) // 4])
        return theta[np.concatenate([best, np.sort(rest)[: count - len(best)]])]

    def _more_admissible(self, count: int) -> Array:
        """More draws, for a model that fails often or strays outside its noise model's range."""
        theta = self.objective.starts(2 * count, self.rng, 2.0)
        if easier := self.objective.forgiving():
            theta[:10] = descend(easier.timed(self.objective.deadline), theta[:10], EXPLORE).theta
        return theta

    def near(self, elites: Array, count: int) -> Array:
        """Points about the best optima so far, and beyond them along the lines that join them."""
        objective, rng = self.objective, self.rng
        ranks = np.minimum(rng.geometric(0.35, (2, count)), len(elites)) - 1
        theta, fresh = elites[ranks.min(0)], objective.starts(count, rng)
        onwards = np.clip(-objective.space.step_between(theta, elites[ranks.max(0)]), -4, 4)
        theta = objective.space.moved(
            theta, onwards * np.maximum(rng.uniform(-1.5, 1.5, (count, 1)), 0)
        )
        # A parameter that ran off to zero or infinity cannot come back by a nudge.
        lost = np.abs(objective.space.step_between(fresh, theta)) > 9
        return self._shaken(np.where(lost | (rng.random(theta.shape) < 0.1), fresh, theta), 1.5)

    def rhythmic(self, count: int, breadth: float) -> Array:
        """Points likely to cycle as the data do, if matching slopes can tell; else plain draws."""
        if self._matched is None:
            return self.objective.starts(count, self.rng, breadth)
        theta = self._shaken(np.tile(self._matched, (count, 1)), 1.5 * breadth)
        return np.vstack([self._matched, theta[1:]])

    def rhythmic_screened(self, count: int, breadth: float) -> Array:
        theta = self.rhythmic(8 * count, 1.5 * breadth)
        return theta[_best_first(self.objective.value(theta, ROUGH))[:count]]

    @cached_property
    def _matched(self) -> Array | None:
        if (easier := self.objective.step_ahead()) is None:
            return None
        theta = self.objective.space.starts.draw(48, self.rng, 1.5)
        ends = descend(
            easier.timed(self.objective.deadline), theta, EXPLORE._replace(iterations=30)
        )
        return np.asarray(ends.theta[np.argsort(np.round(ends.cost, 6), kind="stable")[0]])

    def _shaken(self, theta: Array, size: float) -> Array:
        """Each parameter by its own amount, since some need far more precision than others."""
        sizes = size * np.exp(self.rng.uniform(-2.5, 0.0, theta.shape))
        return self.objective.space.moved(theta, sizes * self.rng.standard_normal(theta.shape))


def _best_first(cost: Array) -> np.ndarray:
    # Rounding keeps the order the same in other units.
    return np.argsort(np.round(cost - cost.min(), 6), kind="stable")
