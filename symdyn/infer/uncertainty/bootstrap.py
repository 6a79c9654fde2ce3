"""Refits to data made anew from a fit."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symdyn.core.errors import FitError
from symdyn.engines.contract import Array
from symdyn.infer.experiment.experiment import Problem
from symdyn.infer.search.descent import Descent, Effort, descend
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.workers import run_tasks

# Each block has a random stream of its own, so the workers' number cannot matter.
_BLOCK = 125


class Generator(NamedTuple):
    """Makes data sets from the noise model, or from `pool`, the fit's own innovations."""

    problem: Problem
    mean: Array
    nuisance: Array
    pool: Array | None
    seed: int

    def block(self, number: int, size: int) -> Array:
        noise, rng = self.problem.noise, np.random.default_rng([self.seed, number])
        mean = np.tile(self.mean, (size, 1))
        if self.pool is None:
            return noise.draw(mean, self.nuisance[None], rng)
        shuffled = np.empty_like(mean)
        for rows in noise.rows:
            shuffled[:, rows] = rng.choice(self.pool[rows], (size, len(rows)))
        return noise.compose(mean, self.nuisance[None], shuffled)


def generator(fit: Estimate, method: str, seed: int) -> Generator:
    if method not in ("parametric", "residual", "residuals"):
        raise FitError(f"method is 'parametric' or 'residuals', not {method!r}.")
    if fit.df <= 0:
        raise FitError("The fit has no spare points to show its noise. Add data or give sigma=.")
    pool = None
    if method != "parametric":
        y, rng = fit.problem.data.value[None], np.random.default_rng(seed)
        with np.errstate(all="ignore"):
            pool = fit.problem.noise.innovations(y, fit.mean[None], fit.nuisance[None], rng)[0]
        if not fit.problem.noise.scales:  # otherwise the scale is inflated instead
            pool = pool * np.sqrt(fit.n / max(fit.n - fit.rank, 1))
    return Generator(fit.problem, fit.mean, fit.unbiased_nuisance, pool, seed)


def blocks(problem: Problem, count: int) -> list[tuple[int, int]]:
    size = min(_BLOCK, problem.batch_size)
    return [
        (number, min(size, count - first)) for number, first in enumerate(range(0, count, size))
    ]


def best_refits(problem: Problem, starts: Array, effort: Effort, y: Array) -> Descent:
    """For each data set, the best of the descents from every start."""
    ends = descend(problem, np.repeat(starts, len(y), 0), effort, np.tile(y, (len(starts), 1)))
    winners = ends.cost.reshape(len(starts), -1).argmin(0)
    return ends.take(winners * len(y) + np.arange(len(y)))


def refit_starts(fit: Estimate) -> Array:
    """The estimate, and any other optimum that new data could well prefer."""
    rivals = [x for x in fit.optima[1:4] if fit.loglik - x.loglik < 4]
    return np.array([fit.inland, *(list(rival.values.values()) for rival in rivals)])


def _refit_block(source: Generator, starts: Array, effort: Effort, block: tuple[int, int]) -> Array:
    with np.errstate(all="ignore"):
        ends = best_refits(source.problem, starts, effort, source.block(*block))
    return ends.theta[ends.converged]


def refits(fit: Estimate, count: int, seed: int, method: str, executor: Any) -> Array:
    """The estimates of the refits that converged."""
    # After the leap a refit is within a hundredth of a standard error of its optimum.
    effort = fit.refit_effort._replace(tolerance=1e-3, leaps=True)
    work = partial(_refit_block, generator(fit, method, seed), refit_starts(fit), effort)
    return np.vstack(run_tasks(work, blocks(fit.problem, count), executor, "Bootstrap"))
