"""Refits to data made anew from a fit."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symdyn.core.errors import FitError
from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.contract import Noise
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import Descent, Effort, descend
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.refits import Refits
from symdyn.infer.uncertainty.sample import Sample
from symdyn.infer.workers import run_tasks

# Each block has a random stream of its own, so the workers' number cannot matter.
_BLOCK = 125


class Generator(NamedTuple):
    """Makes data sets from the noise model, or from `pool`, the fit's own innovations."""

    objective: Objective
    noise: Noise  # with its formulas as they are at the fit
    mean: Array
    nuisance: Array
    pool: Array | None
    seed: int

    def block(self, number: int, size: int) -> Array:
        mean, rng = np.tile(self.mean, (size, 1)), np.random.default_rng([self.seed, number])
        return self.noise.simulate(mean, self.nuisance[None], rng, self.pool)


def generator(fit: Estimate, method: str, seed: int) -> Generator:
    if method not in ("parametric", "residual", "residuals"):
        raise FitError(f"method is 'parametric' or 'residuals', not {method!r}.")
    if fit.df <= 0:
        raise FitError("The fit has no spare points to show its noise. Add data or give sigma=.")
    pool = None
    if method != "parametric":
        y, rng = fit.data.value[None], np.random.default_rng(seed)
        with np.errstate(all="ignore"):
            pool = fit.noise.innovations(y, fit.mean[None], fit.nuisance[None], rng)[0]
        if not fit.noise.scales:  # otherwise the scale is inflated instead
            pool = pool * np.sqrt(fit.n / max(fit.n - fit.rank + len(fit.noise.named), 1))
    return Generator(fit.objective, fit.noise, fit.mean, fit.unbiased_nuisance, pool, seed)


def blocks(objective: Objective, count: int) -> list[tuple[int, int]]:
    size = min(_BLOCK, objective.batch_size)
    return [
        (number, min(size, count - first)) for number, first in enumerate(range(0, count, size))
    ]


def best_refits(objective: Objective, starts: Array, effort: Effort, y: Array) -> Descent:
    """For each data set, the best of the descents from every start."""
    ends = descend(objective, np.repeat(starts, len(y), 0), effort, np.tile(y, (len(starts), 1)))
    winners = ends.cost.reshape(len(starts), -1).argmin(0)
    return ends.take(winners * len(y) + np.arange(len(y)))


def _refit_block(source: Generator, starts: Array, effort: Effort, block: tuple[int, int]) -> Array:
    with np.errstate(all="ignore"):
        ends = best_refits(source.objective, starts, effort, source.block(*block))
    return ends.theta[ends.converged & ~source.objective.space.is_extreme(ends.theta)]


def bootstrap(fit: Estimate, count: int, seed: int, method: str, executor: Any) -> Sample:
    """The estimates of the refits that converged."""
    fit.refuse_priors("The bootstrap", "Its refits would spread too little. Use fit.sample.")
    refits = Refits(fit)
    # After the leap a refit is within a hundredth of a standard error of its optimum.
    effort = refits.effort._replace(tolerance=1e-3, leaps=True)
    work = partial(_refit_block, generator(fit, method, seed), refits.with_rivals(), effort)
    values = np.vstack(run_tasks(work, blocks(fit.objective, count), executor, "Bootstrap"))
    if not len(values):
        raise FitError(f"All {count} bootstrap refits failed. Use fit.interval instead.")
    warnings = []
    if (failed := count - len(values)) > 0.01 * count:
        warnings.append(
            f"{failed} of {count} bootstrap refits failed and are left out, which may "
            "narrow the intervals. Compare them with fit.interval."
        )
    if lost := [name for name, error in fit.stderr.items() if np.isinf(error)]:
        warnings.append(
            f"The data do not determine {', '.join(lost)}, so those draws partly show where "
            "the refits began. Use fit.interval for them, or hold some with fixed=."
        )
    return Sample(fit, fit.space.names, values, warnings)
