"""A fitted model as plain numbers: all that follows from a problem and its best parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from symdyn.core.errors import FitError
from symdyn.core.names import ByName
from symdyn.engines.contract import FINE, WORKING, Array
from symdyn.infer.experiment.experiment import Problem
from symdyn.infer.search.descent import FINISH, REFIT, Effort, descend
from symdyn.infer.search.jump_times import timing
from symdyn.infer.search.optima import Optimum
from symdyn.infer.uncertainty.curvature import Curvature


def checked_level(level: Any) -> float:
    if not (isinstance(level, int | float | np.floating) and 0 < level < 1):
        raise FitError(f"level is a fraction between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


class Estimate:
    """`options` are the plain options of the fit, and `starts` is how many were run."""

    def __init__(
        self,
        problem: Problem,
        theta: Array,
        options: dict[str, Any],
        optima: Sequence[Optimum] = (),
        warnings: Sequence[str] = (),
        starts: int = 0,
    ) -> None:
        self.problem, self.theta, self.options = problem, theta, options
        self.optima, self.warnings, self.starts = list(optima), list(warnings), starts
        self.lmfit: Any = None
        with np.errstate(all="ignore"):
            self._measure()

    def _measure(self) -> None:
        problem, noise, y = self.problem, self.problem.noise, self.problem.data.value[None]
        self.accuracy = FINE
        mean, gradient = problem.fine_means(self.theta)
        if not np.isfinite(mean).all():  # an optimum can lean on values that cannot be solved
            self.accuracy = WORKING
            mean, gradient = problem.means(self.theta[None], WORKING)
        nuisance = noise.estimate(y, mean)
        self.mean, self.nuisance, self.n = mean[0], nuisance[0], y.size
        self.loglik = float(noise.loglik(y, mean, nuisance)[0])
        if not (math.isfinite(self.loglik) and np.isfinite(gradient).all()):
            raise FitError(
                "The model cannot be solved accurately at the best values found, "
                f"{dict(self.values)}. Narrow them with bounds=, or choose another engine."
            )
        self.rss = float(np.square(y - mean).sum())
        self.is_exact = self.rss <= np.square(1e-8 * problem.sizes).sum()
        self.information = noise.whiten(mean, nuisance, gradient)[0]
        residuals = noise.residuals(y, mean, nuisance)
        self.score = residuals[0] @ noise.slopes(y, mean, nuisance, residuals, gradient)[0]
        self.curvature = self._curvature(self.theta, self.information)
        self.stepwise = self._stepwise()
        self.rank = min(self._general_rank() + len(self.stepwise), len(self.theta))
        self.df = (
            self.n - self.rank - (len(noise.labels) - noise.scales) if noise.scales else math.inf
        )
        # Maximum likelihood understates a variance by the share of the data spent on the mean.
        self.inflation = (
            1.0 if not noise.scales else math.sqrt(self.n / self.df) if self.df > 0 else math.inf
        )
        self.errors = self.inflated(self.curvature.parameter_errors())

    def _curvature(self, theta: Array, information: Array) -> Curvature:
        precision = 1e-10 if self.problem.system.kind == "curve" else 1e-8
        return Curvature(information, self.problem.units(theta), precision)

    def _stepwise(self) -> list[int]:
        """The parameters that have no slope and yet matter, as the place of a step does."""
        problem, found = self.problem, []
        least = 1e-6 * np.abs(self.mean) * problem.contrast
        for index in np.flatnonzero(timing(problem) & ~self.curvature.has_effect).tolist():
            steps = np.outer([-1.0, -0.3, 0.3, 1.0], np.arange(len(self.theta)) == index)
            mean, _ = problem.means(problem.moved(self.theta, steps), self.accuracy)
            found += [index] * bool((np.abs(mean - self.mean) > least).any())
        return found

    def _general_rank(self) -> int:
        """How many combinations such data determine at ordinary values of the parameters."""
        rank = self.curvature.rank
        if rank == len(self.theta):
            return rank
        rng = np.random.default_rng(0)
        nearby = self.problem.moved(self.theta, 0.3 * rng.standard_normal((2, len(self.theta))))
        trials = np.vstack([nearby, self.problem.starts.draw(4, rng, 0.5)])
        mean, gradient = self.problem.means(trials, replace(FINE, max_steps=20_000))
        gradient = gradient / (np.abs(mean) + np.abs(mean).mean(-1, keepdims=True))[..., None]
        for theta, information in zip(trials, gradient, strict=True):
            if np.isfinite(information).all():
                rank = max(rank, Curvature(information, self.problem.units(theta), 1e-6).rank)
        return rank

    def inflated(self, errors: Array) -> Array:
        return errors * self.inflation if self.df > 0 else np.full(np.shape(errors), np.inf)

    @property
    def values(self) -> ByName[float]:
        return ByName(zip(self.problem.unknowns.names, self.theta.tolist(), strict=True))

    @property
    def stderr(self) -> ByName[float]:
        return ByName(zip(self.problem.unknowns.names, self.errors.tolist(), strict=True))

    @property
    def k(self) -> int:
        """The number of parameters that the criteria charge for, the noise model's included."""
        return self.rank + len(self.problem.noise.labels)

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
        scales = self.problem.noise.scales
        return np.concatenate([self.nuisance[:scales] * self.inflation, self.nuisance[scales:]])

    @property
    def residuals(self) -> Array:
        """In standard deviations; deviance residuals for counts, innovations under ar1."""
        y, nuisance = self.problem.data.value[None], self.unbiased_nuisance[None]
        with np.errstate(all="ignore"):
            return self.problem.noise.residuals(y, self.mean[None], nuisance)[0]

    @property
    def refit_effort(self) -> Effort:
        """Very precise data need a solver whose error is smaller still."""
        if self.rss > np.square(1e-3 * self.problem.sizes).sum():
            return REFIT
        return REFIT._replace(accuracy=FINISH.accuracy, damping=FINISH.damping)

    @cached_property
    def runaway(self) -> list[int]:
        """The parameters that the data let grow without limit."""
        centre, typical = self.problem.ruler
        is_large = np.abs(self.theta - centre) > 100 * typical
        return np.flatnonzero(is_large & np.isinf(self.curvature.parameter_errors())).tolist()

    @cached_property
    def inland(self) -> Array:
        """A fit almost as good, with what ran away brought back to where it has an effect.

        Refits start here, because from the estimate itself they could not feel their way back.
        """
        theta, unknowns = self.theta, self.problem.unknowns
        for index in self.runaway:
            held = (np.arange(len(theta)) == index)[None]
            centre, typical = self.problem.ruler[:, index]
            while abs(theta[index] - centre) > 10 * typical:
                nearer = np.where(held, centre + (theta - centre) / 7, theta)
                trial = np.clip(nearer, unknowns.low, unknowns.high)
                end = descend(self.problem, trial, self.refit_effort, held=held)
                if end.cost[0] > 0.2 - self.loglik or trial[0, index] == theta[index]:
                    break
                theta = end.theta[0]
        return theta

    def with_inland(self, starts: Array) -> Array:
        """The starts, and one more with what ran away brought back."""
        if not self.runaway:
            return starts
        back = starts[-1].copy()
        back[self.runaway] = self.inland[self.runaway]
        return np.vstack([starts, back])

    def cutoff(self, level: float) -> float:
        """The rise in deviance at the limits of an interval: by F, or by chi-square."""
        if math.isinf(self.df):
            return float(special.chdtri(1, 1 - level))
        if self.df <= 0:
            return math.inf
        return self.n * math.log1p(special.fdtri(1, self.df, level) / self.df)
