"""Curves whose data lie far from x = 0, as calendar years do.

Their parameters can be too extreme to guess. But most such curves keep their form when x is
counted from elsewhere, so they are fitted with the data moved to 0 and then carried back.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symdyn.engines.contract import WORKING, Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import REFINE, Descent, Mask, descend

_NUDGE = 1e-5  # of the span
_STEP = REFINE._replace(iterations=30, tolerance=1e-6, damping=1e-9)
_MOST_STEPS = 80


class Carried(NamedTuple):
    theta: Array  # no row if it did not arrive
    is_unwritable: bool = False  # whether it was stopped by floating point, and not by a bound


class Origin:
    """`near` is the objective with x counted from `first`; `steady` parameters do not notice."""

    def __init__(self, objective: Objective, steady: Mask) -> None:
        self.objective, self.steady = objective, steady
        self.first, self.span = float(objective.data.time.min()), float(np.ptp(objective.data.time))
        self.kept = {name for name, same in zip(objective.space.names, steady, strict=True) if same}
        self.near = self._at(0.0)

    def _at(self, share: float) -> Objective:
        """The objective with the data a share of the way from 0 to where they belong."""
        objective = self.objective
        data = replace(objective.data, time=objective.data.time - (1 - share) * self.first)
        return objective.of(data, self.kept)

    def carry(self, end: Descent) -> Carried:
        """The same curve in the data's own x, by steps that lengthen while they succeed."""
        unknowns, least = self.objective.space.unknowns, 0.02 * self.span / abs(self.first)
        path, stride = [(0.0, end.theta[0])], 4 * least
        for _ in range(_MOST_STEPS):
            share = min(path[-1][0] + stride, 1.0)
            starts = _foreseen(path, share).clip(
                self.near.space.unknowns.low, self.near.space.unknowns.high
            )
            held = np.broadcast_to(self.steady, starts.shape)
            ends = descend(self._at(share), starts, _STEP, held=held)
            best = ends.take([int(ends.cost.argmin())])
            allowed = 1e-3 * np.square(self.objective.data.value - end.mean).mean()
            allowed += np.square(1e-9 * self.objective.sizes).sum()
            if np.isfinite(best.cost[0]) and np.square(best.mean - end.mean).sum() <= allowed:
                if share == 1:
                    return Carried(best.theta.clip(unknowns.low, unknowns.high))
                path.append((share, best.theta[0]))
                stride *= 3
            elif (stride := min(stride, share - path[-1][0]) / 5) < max(least, path[-1][0] / 50):
                break
        theta, moving = best.theta[0], ~self.steady
        is_bound = (best.influence[0] < 1) | (theta == self.near.space.unknowns.domain.T).any(0)
        is_extreme = (np.abs(np.log10(np.abs(path[-1][1] / path[0][1]))) > 15).any()
        has_moved = path[-1][0] * abs(self.first) > self.span / 10
        is_float = np.isinf(ends.cost[:2][-1]) or is_extreme or not is_bound[moving].any()
        return Carried(best.theta[:0], has_moved and is_float)

    def why_unwritable(self) -> str:
        unknowns, x = self.objective.space.unknowns, self.objective.space.unknowns.system.time.name
        names = (name for name, same in zip(unknowns.names, self.steady, strict=True) if not same)
        moving = dict.fromkeys(unknowns.symbols[name].name for name in names)
        shifted = f"({x} {'-' if self.first > 0 else '+'} {abs(self.first):.15g})"
        return (
            f"The data lie so far from {x} = 0 that the best curve cannot be computed in this "
            f"form: {', '.join(moving)} or a term would be too extreme for floating point. Write "
            f"{shifted} for {x} in the formula, which gives the same curves."
        )


def origin_for(objective: Objective) -> Origin | None:
    """None unless the data are far away and the parameters can make up for moving them."""
    if not objective.space.starts.is_remote:
        return None
    count = len(objective.space)
    trial = Origin(objective, np.zeros(count, bool))
    theta = trial.near.space.starts.draw(4, np.random.default_rng(0), 0.3)
    share = _NUDGE * trial.span / abs(trial.first)
    behind, ahead = (trial._at(side * share).evaluate(theta, WORKING) for side in (-1, 1))
    changes = ahead.fitted - behind.fitted
    gradients = objective.fitted_blocks.dense(ahead.gradient + behind.gradient)
    is_usable = np.isfinite(changes.sum(-1) + gradients.sum((1, 2))) & changes.any(-1)
    steady = np.ones(count, bool)
    for change, gradient in zip(changes[is_usable], gradients[is_usable], strict=True):
        columns = gradient / (np.linalg.norm(gradient, axis=0) + 1e-300)
        change = change / np.linalg.norm(change)
        weights = np.linalg.lstsq(columns, change, 1e-8)[0]
        if np.linalg.norm(columns @ weights - change) > 1e-4:
            return None
        steady &= np.abs(weights) < 1e-3
    return None if steady.all() else Origin(objective, steady)


def _foreseen(path: list[tuple[float, Array]], share: float) -> Array:
    """Parameters further along the path: by sums, by factors, and each as it has gone so far."""
    if len(path) == 1:
        return path[0][1][None].copy()
    by_sums, by_factors = _onwards(path, share)
    starts = [by_sums, by_factors]
    if len(path) > 2:
        misses = np.abs(_onwards(path[:-1], path[-1][0]) - path[-1][1])
        starts.append(np.where(misses[0] < misses[1], by_sums, by_factors))
    return np.array(starts)


def _onwards(path: list[tuple[float, Array]], share: float) -> Array:
    (before, old), (now, new) = path[-2:]
    reach = (share - now) / (now - before)
    by_sums = new + reach * (new - old)
    return np.array([by_sums, np.where(new / old > 0, new * (new / old) ** reach, by_sums)])
