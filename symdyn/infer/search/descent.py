"""Levenberg-Marquardt for a batch: one solve per iteration serves every member still moving.

lmfit's cost per call is several solves, so the many descents of a search, a bootstrap or a
profile are made here. No member's path depends on the others in its batch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.engines.contract import FINE, ROUGH, WORKING, Accuracy, Array
from symdyn.infer.experiment.experiment import Problem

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


class _Point(NamedTuple):
    theta: Array
    cost: Array
    mean: Array
    total: Array  # the cost with the tether's
    downhill: Array
    curvature: Array
    braked: Array  # the curvature along each parameter, as far as damping heeds it
    triangle: Array  # R in the QR of the slopes beside the residuals; empty if not needed


def descend(
    problem: Problem,
    theta: Array,
    effort: Effort,
    y: Array | None = None,
    held: Mask | None = None,
    tether: Tether | None = None,
    ruler: Array | None = None,
) -> Descent:
    """Minimise from each row of `theta`, each with its own row of `y`, `held` and `ruler`."""
    with np.errstate(all="ignore"):
        run = _Run(problem, effort, y, held, tether, ruler)
        everyone = np.arange(len(theta))
        parts = [everyone[i : i + problem.batch_size] for i in everyone[:: problem.batch_size]]
        return joined([run.descend(theta[part], part) for part in parts])


class _Run:
    def __init__(
        self,
        problem: Problem,
        effort: Effort,
        y: Array | None,
        held: Mask | None,
        tether: Tether | None,
        ruler: Array | None,
    ) -> None:
        self.problem, self.effort, self.y, self.held, self.tether = problem, effort, y, held, tether
        self.ruler = ruler
        self.identity = np.eye(len(problem.unknowns))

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
        here = _Point._make(field[live] for field in here)
        damping, stuck = np.full(len(live), effort.damping), np.zeros(len(live), bool)
        for iteration in range(effort.iterations + 1):
            if not len(live):
                break
            step, gain, is_flat = self._step(here, damping, members[live])
            converged = stuck | is_flat
            done = converged | (iteration == effort.iterations)
            if done.any():
                influence = here.curvature.diagonal(0, 1, 2)
                if effort.leaps:
                    is_small = is_flat & ~stuck & (np.abs(step).max(-1) < 0.1)
                    here.theta[is_small] = self._moved(here.theta, step, members[live])[is_small]
                for field, new in zip(result, (*here[:3], influence, converged), strict=True):
                    field[live[done]] = new[done]
                going = np.flatnonzero(~done)
                if not len(going):
                    break
                here = _Point._make(field[going] for field in here)
                live, damping, step, gain = live[going], damping[going], step[going], gain[going]
            trial = self._evaluate(self._moved(here.theta, step, members[live]), members[live])
            ratio = (here.total - trial.total) / gain
            better = ratio > 0
            stuck = ~better & (gain < effort.tolerance)
            factor = np.where(ratio > 0.7, 0.1, np.where(ratio > 0.25, 0.7, 2.0))
            damping = np.where(
                better, damping * factor, np.maximum(damping * 6, self._felt(here, step))
            )
            here = trial if better.all() else _keep_better(here, trial, better)
        return result

    def _evaluate(self, theta: Array, members: NDArray[np.intp]) -> _Point:
        problem, noise = self.problem, self.problem.noise
        y = problem.data.value[None] if self.y is None else self.y[members]
        mean, gradient = self._means(theta)
        nuisance = noise.estimate(y, mean)
        residuals = noise.residuals(y, mean, nuisance)
        total = cost = np.square(residuals).sum(-1) / 2 - noise.saturated(y, nuisance)
        slopes = noise.slopes(y, mean, nuisance, residuals, gradient)
        if self.tether is not None:
            pull, slope = self.tether(theta, members)
            total = cost + pull * pull / 2
            residuals = np.concatenate([residuals, pull[:, None]], 1)
            slopes = np.concatenate([slopes, slope[:, None]], 1)
        slopes = slopes * problem.units(theta, self._ruler(members))[:, None]
        across = slopes.transpose(0, 2, 1)
        curvature = across @ slopes
        total = np.where(np.isfinite(total + curvature.sum((1, 2))), total, np.inf)
        diagonal = curvature.diagonal(0, 1, 2)
        triangle = curvature[:, :0]
        if problem.is_offset:
            # A baseline or a distant origin makes some curvatures vast, which would stall the rest.
            whole = noise.whiten(mean, nuisance, (y * problem.contrast)[..., None])
            most = 100 * (np.square(whole).sum(1) + np.square(residuals).sum(-1, keepdims=True))
            diagonal = np.fmin(diagonal, most)
            triangle = _triangle(np.concatenate([slopes, residuals[..., None]], -1))
        downhill = (across @ residuals[..., None])[..., 0]
        return _Point(theta, cost, mean, total, downhill, curvature, diagonal.copy(), triangle)

    def _ruler(self, members: NDArray[np.intp]) -> Array | None:
        return None if self.ruler is None else self.ruler[members]

    def _moved(self, theta: Array, step: Array, members: NDArray[np.intp]) -> Array:
        return self.problem.moved(theta, step, self._ruler(members))

    def _means(self, theta: Array) -> tuple[Array, Array]:
        if self.y is None or (theta != theta[0]).any():
            return self.problem.means(theta, self.effort.accuracy)
        mean, gradient = self.problem.means(theta[:1], self.effort.accuracy)  # refits begin alike
        return mean.repeat(len(theta), 0), gradient.repeat(len(theta), 0)

    def _step(
        self, here: _Point, damping: Array, members: NDArray[np.intp]
    ) -> tuple[Array, Array, Mask]:
        """The damped step, the gain that it promises, and whether that is too little to take."""
        unknowns, downhill, curvature = self.problem.unknowns, here.downhill, here.curvature
        blocked = here.theta == np.where(downhill > 0, unknowns.high, unknowns.low)
        if self.held is not None:
            blocked |= self.held[members]
        braked, triangle = here.braked, here.triangle
        if blocked.any():
            braked = braked * ~blocked
            if triangle.size:
                triangle = (
                    triangle * np.pad(~blocked, ((0, 0), (0, 1)), constant_values=True)[:, None]
                )
            downhill = downhill * ~blocked
            curvature = curvature * ~(blocked[:, :, None] | blocked[:, None, :])
        diagonal = curvature.diagonal(0, 1, 2)
        rounding = 1e-26 if triangle.size else 1e-14
        # Half way between Levenberg's equal brakes and Marquardt's, which let weak parameters fly.
        greatest = braked.max(-1, keepdims=True)
        brake = damping[:, None] * np.sqrt(braked * greatest) + (rounding * diagonal + 1e-300)
        step = self._solve(curvature, triangle, brake, downhill)
        # A parameter with little influence would run off, so it is braked alone.
        excess = np.abs(step) > _LONGEST_STEP
        if excess.any():
            brake = brake + excess * np.abs(downhill) / _LONGEST_STEP
            step = self._solve(curvature, triangle, brake, downhill)
            step /= np.maximum(np.abs(step).max(-1, keepdims=True) / _LONGEST_STEP, 1.0)
        if triangle.size:
            change = (triangle[..., :-1] @ step[..., None])[..., 0]
            slope, bend = (change * triangle[..., -1]).sum(-1), np.square(change).sum(-1)
        else:
            slope = (downhill * step).sum(-1)
            bend = (step[:, None] @ curvature @ step[..., None])[:, 0, 0]
        gain = slope - bend / 2
        # Where the brake and not the curvature holds the step back, a valley may lie ahead.
        enough = self.effort.tolerance * np.where(bend > slope / 2, 1.0, 1e-2)
        is_tiny = np.abs(step).max(-1) < 1e-3 * self.problem.tightened(self.effort.accuracy).rtol
        return step, gain, ~(gain > enough) | is_tiny

    def _solve(self, curvature: Array, triangle: Array, brake: Array, downhill: Array) -> Array:
        if triangle.size:  # offsets make slopes so nearly parallel that their squares lose it all
            count = brake.shape[1]
            brakes = np.sqrt(brake)[..., None] * np.eye(count, count + 1)
            reduced = _triangle(np.concatenate([brakes, triangle], 1))[:, :count]
            matrix, downhill = reduced[..., :-1], reduced[..., -1]
        else:
            matrix = curvature + brake[..., None] * self.identity
        return np.asarray(np.linalg.solve(matrix, downhill[..., None])[..., 0], dtype=float)

    @staticmethod
    def _felt(here: _Point, step: Array) -> Array:
        """The damping that would halve this step: after a failure, less would change nothing."""
        brakes = np.sqrt(here.braked * here.braked.max(-1, keepdims=True))
        return (here.downhill * step).sum(-1) / (brakes * step * step).sum(-1)


def _triangle(matrices: Array) -> Array:
    return np.asarray(np.linalg.qr(matrices, "r"))


def _keep_better(here: _Point, trial: _Point, better: Mask) -> _Point:
    for field, new in zip(here, trial, strict=True):
        field[better] = new[better]
    return here
