"""Levenberg-Marquardt for a batch: one solve per iteration serves every member still moving.

It works from the score and the information, so it is right for any likelihood.

lmfit's cost per call is several solves, so the many descents of a search, a bootstrap or a
profile are made here. No member's path depends on the others in its batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.engines.contract import FINE, ROUGH, WORKING, Accuracy, Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.quadratic import NormalEquations, Triangles

Mask = NDArray[np.bool_]
# One more residual for each member and minus its gradient, from (theta, member numbers).
Tether = Callable[[Array, NDArray[np.intp]], tuple[Array, Array]]

_LONGEST_STEP = 2.0  # a factor of e^2 on the log scale


class Effort(NamedTuple):
    accuracy: Accuracy
    tolerance: float  # in log-likelihood
    damping: float  # at the start, relative to the greatest curvature
    iterations: int
    leaps: bool = False  # take the last small step unseen, where only the parameters matter


EXPLORE = Effort(ROUGH, 5e-3, 1e-2, 45)
REFINE = Effort(WORKING, 1e-7, 1e-7, 200)
REFIT = Effort(WORKING, 1e-5, 1e-6, 200)
FINISH = Effort(FINE, 1e-11, 1e-10, 50)


class Descent(NamedTuple):
    """Where each member ended. One whose start could not be solved has an infinite cost."""

    theta: Array
    cost: Array  # minus the log-likelihood, without any tether
    mean: Array
    influence: Array  # the curvature along each parameter, per step of size one
    converged: Mask

    def take(self, members: NDArray[np.intp] | list[int]) -> "Descent":
        return Descent._make(field[members] for field in self)


def joined(descents: list[Descent]) -> Descent:
    if len(descents) == 1:
        return descents[0]
    return Descent._make(np.concatenate(fields) for fields in zip(*descents, strict=True))


class _Position(NamedTuple):
    theta: Array
    cost: Array
    mean: Array
    total: Array  # the cost with the tether's
    braked: Array  # the curvature along each parameter, as far as damping heeds it
    near: NormalEquations | Triangles


def descend(
    objective: Objective,
    theta: Array,
    effort: Effort,
    y: Array | None = None,
    held: Mask | None = None,
    tether: Tether | None = None,
    ruler: Array | None = None,
) -> Descent:
    """Minimise from each row of `theta`, each with its own row of `y`, `held` and `ruler`."""
    with np.errstate(all="ignore"):
        run, size = _Descender(objective, effort, y, held, tether, ruler), objective.batch_size
        everyone = np.arange(len(theta))
        parts = [everyone[i : i + size] for i in everyone[::size]]
        return joined([run.descend(theta[part], part) for part in parts])


class _Descender(NamedTuple):
    objective: Objective
    effort: Effort
    y: Array | None
    held: Mask | None
    tether: Tether | None
    ruler: Array | None

    def descend(self, theta: Array, members: NDArray[np.intp]) -> Descent:
        effort, count = self.effort, len(theta)
        here = self._evaluate(theta, members)
        result = Descent(
            theta.copy(),
            np.full(count, np.inf),
            here.mean.copy(),
            np.zeros_like(theta),
            np.zeros(count, bool),
        )
        live = np.flatnonzero(np.isfinite(here.total))
        here = _Position._make(field[live] for field in here)
        damping, stuck = np.full(len(live), effort.damping), np.zeros(len(live), bool)
        for iteration in range(effort.iterations + 1):
            if not len(live):
                break
            step, gain, is_flat = self._step(here, damping, members[live])
            converged = stuck | is_flat
            done = converged | (iteration == effort.iterations)
            if self.objective.deadline and not done.all():
                done |= self.objective.is_out_of_time()
            if done.any():
                if effort.leaps:
                    is_small = is_flat & ~stuck & (np.abs(step).max(-1) < 0.1)
                    here.theta[is_small] = self._moved(here.theta, step, members[live])[is_small]
                for field, new in zip(
                    result, (*here[:3], here.near.diagonal, converged), strict=True
                ):
                    field[live[done]] = new[done]
                going = np.flatnonzero(~done)
                if not len(going):
                    break
                here = _Position._make(field[going] for field in here)
                live, damping, step, gain = live[going], damping[going], step[going], gain[going]
            trial = self._evaluate(self._moved(here.theta, step, members[live]), members[live])
            ratio = (here.total - trial.total) / gain
            better = ratio > 0
            stuck = ~better & (gain < effort.tolerance)
            factor = np.where(ratio > 0.7, 0.1, np.where(ratio > 0.25, 0.7, 2.0))
            damping = np.where(better, damping * factor, np.maximum(damping * 6, _felt(here, step)))
            here = trial if better.all() else _keep_better(here, trial, better)
        return result

    def _evaluate(self, theta: Array, members: NDArray[np.intp]) -> _Position:
        objective, blocks = self.objective, self.objective.blocks
        y = objective.data.value[None] if self.y is None else self.y[members]
        at = objective.evaluate(theta, self.effort.accuracy, y)
        units = objective.space.units(theta, None if self.ruler is None else self.ruler[members])
        total, tether = at.cost, None
        strain: Array | float = 0.0
        if self.tether is not None:
            pull, slope = self.tether(theta, members)
            tether, strain = np.column_stack([slope * units, pull]), pull * pull
            total = total + strain / 2
        form = NormalEquations if blocks.is_single and not objective.is_offset else Triangles
        near = form.of(blocks, blocks.scaled(at.root, units), at.pull, tether)
        braked = near.diagonal
        if objective.is_offset:
            # A baseline or a distant origin makes some curvatures vast, which would stall the rest.
            whole = objective.information(at, (y * objective.contrast)[..., None])[..., 0]
            most = 100 * (np.square(whole).sum(-1) + np.square(at.pull).sum(-1) + strain)
            braked = np.fmin(braked, most[:, None])
        total = np.where(np.isfinite(total + near.diagonal.sum(-1)), total, np.inf)
        return _Position(theta, at.cost, at.fitted, total, braked, near)

    def _moved(self, theta: Array, step: Array, members: NDArray[np.intp]) -> Array:
        ruler = None if self.ruler is None else self.ruler[members]
        return self.objective.space.moved(theta, step, ruler)

    def _step(
        self, here: _Position, damping: Array, members: NDArray[np.intp]
    ) -> tuple[Array, Array, Mask]:
        """The damped step, the gain that it promises, and whether that is too little to take."""
        objective, near, braked = self.objective, here.near, here.braked
        blocked = here.theta == np.where(
            near.downhill > 0, objective.space.high, objective.space.low
        )
        if self.held is not None:
            blocked |= self.held[members]
        if blocked.any():
            near, braked = near.within(~blocked), braked * ~blocked
        rounding = 1e-26 if objective.is_offset else 1e-14
        brake = damping[:, None] * _brakes(braked) + (rounding * near.diagonal + 1e-300)
        step = near.step(brake)
        # A parameter with little influence would run off, so it is braked alone.
        excess = np.abs(step) > _LONGEST_STEP
        if excess.any():
            step = near.step(brake + excess * np.abs(near.downhill) / _LONGEST_STEP)
            step /= np.maximum(np.abs(step).max(-1, keepdims=True) / _LONGEST_STEP, 1.0)
        slope, bend = near.slope_and_bend(step)
        gain = slope - bend / 2
        # Where the brake and not the curvature holds the step back, a valley may lie ahead.
        enough = self.effort.tolerance * np.where(bend > slope / 2, 1.0, 1e-2)
        is_tiny = np.abs(step).max(-1) < 1e-3 * objective.tightened(self.effort.accuracy).rtol
        return step, gain, ~(gain > enough) | is_tiny


def _brakes(curvatures: Array) -> Array:
    """Half way between Levenberg's equal brakes and Marquardt's, which let weak parameters fly."""
    return np.asarray(np.sqrt(curvatures * curvatures.max(-1, keepdims=True)))


def _felt(here: _Position, step: Array) -> Array:
    """The damping that would halve this step: after a failure, less would change nothing."""
    return (here.near.downhill * step).sum(-1) / (_brakes(here.braked) * step * step).sum(-1)


def _keep_better(here: _Position, trial: _Position, better: Mask) -> _Position:
    field: Any
    for field, new in zip(here, trial, strict=True):
        field[better] = new[better]
    return here
