"""A fitted model as plain numbers: all that follows from an objective and its best parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from symdyn.core.errors import FitError
from symdyn.core.names import ByName
from symdyn.engines.contract import FINE, WORKING, Array
from symdyn.infer.concern import Concern
from symdyn.infer.experiment.experiment import Experiment
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.likelihood.with_priors import WithPriors
from symdyn.infer.search.optima import Optimum
from symdyn.infer.uncertainty.curvature import Curvature


def checked_level(level: Any) -> float:
    if not (isinstance(level, int | float | np.floating) and 0 < level < 1):
        raise FitError(f"level is a fraction between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


class Estimate:
    """`options` are the plain options of the fit, and `starts` is how many were run.

    The `experiment` answers questions about the fitted curves. Inference uses the `objective`.
    With priors, `cost`, `score` and `curvature` are the posterior's, while `loglik`, `information`
    and `rank` are of the data alone.
    """

    def __init__(
        self,
        experiment: Experiment,
        objective: Objective,
        theta: Array,
        options: dict[str, Any],
        optima: Sequence[Optimum] = (),
        warnings: Sequence[Concern] = (),
        starts: int = 0,
    ) -> None:
        self.experiment, self.system, self.unknowns = (
            experiment,
            experiment.system,
            experiment.unknowns,
        )
        self.objective, self.data = objective, objective.data
        self.space, self.noise = objective.space, objective.noise
        self.quantities = self.data.quantities  # as they were named, before any ties
        self.theta, self.options = theta, options
        self.optima, self.warnings, self.starts = list(optima), list(warnings), starts
        self.lmfit: Any = None
        self.prior_corners: list[int] = []
        with np.errstate(all="ignore"):
            self._measure()

    def _measure(self) -> None:
        objective, blocks = self.objective.likelihood, self.objective.likelihood.blocks
        for self.accuracy in (FINE, WORKING):  # an optimum can lean on values that cannot be solved
            at = objective.evaluate(self.theta[None], self.accuracy)
            if np.isfinite(at.fitted).all():
                break
        self.mean, self.gradient, self.nuisance = at.fitted[0], at.gradient[0], at.nuisance[0]
        self.noise = objective.noise.at(at.formulas[0]) if at.formulas else objective.noise
        self.loglik, self.n = -float(at.cost[0]), len(self.data)
        self.cost = -self.loglik - float(self.objective.log_prior(self.theta[None])[0])
        if not (math.isfinite(self.cost) and np.isfinite(self.gradient).all()):
            raise FitError(
                "The model cannot be solved accurately at the best values found, "
                f"{dict(self.values)}. Narrow them with bounds=, or choose another engine."
            )
        self.rss = float(np.square(self.data.value - self.mean).sum())
        self.is_exact = self.rss <= np.square(1e-8 * objective.sizes).sum()
        self.information = objective.information(at)[0]
        self.score = blocks.totals(at.pull[0, :, None] * at.root[0])
        precision = 1e-8 if objective.has_solver_error else 1e-10
        self.curvature = Curvature(
            blocks, self.information, self.space.units(self.theta), precision
        )
        self.stepwise = self._stepwise()
        self.rank = min(self._general_rank() + len(self.stepwise), len(self.theta), self.n)
        self.df = objective.spare(self.rank)
        # Maximum likelihood understates a variance by the share of the data spent on the mean.
        self.inflation = (
            1.0 if math.isinf(self.df) else math.sqrt(self.n / self.df) if self.df > 0 else math.inf
        )
        if isinstance(self.objective, WithPriors):
            self._add_priors(self.objective, precision)
        self.errors = self.inflated(self.curvature.parameter_errors)

    def _add_priors(self, objective: WithPriors, precision: float) -> None:
        at, blocks = objective.evaluate(self.theta[None], self.accuracy), objective.blocks
        self.score = blocks.totals(at.pull[0, :, None] * at.root[0])
        bend, self.prior_corners = objective.bend(self.theta)
        if self.df > 0:  # the inflation is meant for the data's share only
            bend = bend * self.inflation**2
        information = objective.extended(self.information, np.sqrt(np.maximum(bend, 0.0)))
        self.curvature = Curvature(blocks, information, self.curvature.units, precision)
        self.curvature.lessen(np.maximum(-bend, 0.0))

    def shortfall(self, optimum: Optimum) -> float:
        """How much greater another optimum's cost is."""
        theta = np.array([list(optimum.values.values())])
        return -optimum.loglik - float(self.objective.log_prior(theta)[0]) - self.cost

    def refuse_priors(self, what: str, instead: str) -> None:
        if self.objective.priors:
            raise FitError(f"{what} does not hold for a fit with priors. {instead}")

    def _stepwise(self) -> list[int]:
        """The parameters that have no slope and yet matter, as the place of a step does."""
        found, least = [], 1e-6 * np.abs(self.mean) * self.objective.contrast
        for index in np.flatnonzero(self.space.is_timer & ~self.curvature.has_effect).tolist():
            steps = np.outer([-1.0, -0.3, 0.3, 1.0], np.arange(len(self.theta)) == index)
            mean = self.objective.fitted(self.space.moved(self.theta, steps), self.accuracy)
            found += [index] * bool((np.abs(mean - self.mean) > least).any())
        return found

    def _general_rank(self) -> int:
        """How many combinations such data determine at ordinary values of the parameters."""
        rank, space, blocks = self.curvature.rank, self.space, self.experiment.blocks
        if rank == len(self.theta):
            return rank
        rng = np.random.default_rng(0)
        nearby = space.moved(self.theta, 0.3 * rng.standard_normal((2, len(self.theta))))
        trials = np.vstack([nearby, space.starts.draw(4, rng, 0.5)])
        at = self.objective.likelihood.evaluate(trials, replace(FINE, max_steps=20_000))
        sizes = np.abs(at.fitted) + np.abs(at.fitted).mean(-1, keepdims=True)
        for theta, slopes in zip(trials, at.gradient / sizes[..., None], strict=True):
            if np.isfinite(slopes).all():
                of_mean = Curvature(blocks, slopes, space.units(theta), 1e-6).rank
                rank = max(rank, of_mean + self._noise_rank)
        return rank

    @cached_property
    def _noise_rank(self) -> int:
        """How many combinations of the parameters that act on the noise alone are determined."""
        if not self.noise.named:
            return 0
        blocks, is_named = self.objective.likelihood.blocks, np.zeros(len(self.theta))
        is_named[list(self.noise.named)] = 1.0
        own = blocks.scaled(self.information, is_named)
        return Curvature(blocks, own, self.space.units(self.theta), 1e-6).rank

    @property
    def dense_information(self) -> Array:
        return self.objective.likelihood.blocks.dense(self.information)

    def inflated(self, errors: Array) -> Array:
        return errors * self.inflation if self.df > 0 else np.full(np.shape(errors), np.inf)

    @cached_property
    def values(self) -> ByName[float]:
        return self.unknowns.by_name(dict(zip(self.space.names, self.theta.tolist(), strict=True)))

    @cached_property
    def stderr(self) -> ByName[float]:
        errors = dict(zip(self.space.names, self.errors.tolist(), strict=True))
        return self.unknowns.by_name(errors, held=0.0)

    @property
    def k(self) -> int:
        """The number of parameters that the criteria charge for, the noise model's included."""
        return self.rank + len(self.noise.labels)

    @property
    def aic(self) -> float:
        return 2 * self.k - 2 * self.loglik

    @property
    def aicc(self) -> float:
        spare = self.n - self.k - 1
        return self.aic + 2 * self.k * (self.k + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        return self.k * math.log(self.n) - 2 * self.loglik

    @property
    def unbiased_nuisance(self) -> Array:
        scales = self.noise.scales
        return np.concatenate([self.nuisance[:scales] * self.inflation, self.nuisance[scales:]])

    @property
    def residuals(self) -> Array:
        """In standard deviations: randomised quantile residuals for counts and censored values,
        and innovations under ar1."""
        y, nuisance = self.data.value[None], self.unbiased_nuisance[None]
        with np.errstate(all="ignore"):
            rng = np.random.default_rng([self.options["seed"], self.n])
            return self.noise.random_residuals(y, self.mean[None], nuisance, rng)[0]

    @cached_property
    def runaway(self) -> list[int]:
        """The parameters that the data let grow without limit."""
        centre, typical = self.space.ruler
        is_large = np.abs(self.theta - centre) > 100 * typical
        return np.flatnonzero(is_large & np.isinf(self.curvature.parameter_errors)).tolist()

    def cutoff(self, level: float) -> float:
        """The rise in deviance at the limits of an interval."""
        return self.objective.cutoff(level, self.rank)
