"""The reported optimum: lmfit's, from the best point of the search, with the exact Jacobian."""

import re
from collections.abc import Sequence
from typing import Any

import lmfit
import numpy as np
from asteval import valid_symbol_name

from symdyn.engines.contract import FINE, Array
from symdyn.infer.descent import FINISH, descend
from symdyn.infer.problem import Problem

_MOST_EVALUATIONS = 200


def lmfit_names(names: Sequence[str]) -> list[str]:
    """The user's names where lmfit allows them: `lambda` becomes `lambda_`."""
    taken: list[str] = []
    for name in names:
        safe = (
            name
            if valid_symbol_name(name)
            else re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")
        )
        safe = safe if safe[:1].isalpha() or safe == name else f"p{safe}"
        while not valid_symbol_name(safe) or safe in taken or (safe != name and safe in names):
            safe += "_"
        taken.append(safe)
    return taken


class _Residuals:
    """Residuals with the noise parameters held. One solve serves them and their Jacobian."""

    def __init__(self, problem: Problem, theta: Array, varied: list[int]) -> None:
        self.problem, self.varied, self.y = problem, varied, problem.data.value[None]
        self.theta, noise = theta, problem.noise
        mean, gradient = problem.means(theta[None], FINE)
        self.nuisance = noise.estimate(self.y, mean)
        if noise.is_least_squares:  # so that lmfit's chi-square is the plain sum of squares
            self.nuisance = np.ones_like(self.nuisance)
        self._measure(mean, gradient)
        self.best, self.least = theta, float(self.values @ self.values)
        self.refusal = np.full(self.y.size, 10 * np.sqrt(self.least) + 1e-100)

    def _measure(self, mean: Array, gradient: Array) -> None:
        noise = self.problem.noise
        residuals = noise.residuals(self.y, mean, self.nuisance)
        self.values = residuals[0]
        self.slopes = noise.slopes(self.y, mean, self.nuisance, residuals, gradient)[0]

    def __call__(self, params: Any) -> Array:
        theta, unknowns = np.array([p.value for p in params.values()]), self.problem.unknowns
        if not ((unknowns.low <= theta) & (theta <= unknowns.high)).all():
            return self.refusal
        if (theta != self.theta).any():
            self.theta = theta
            self._measure(*self.problem.means(theta[None], FINE))
        total = float(self.values @ self.values)
        if not np.isfinite(total + self.slopes.sum()):
            return self.refusal
        if total < self.least:
            self.best, self.least = theta, total
        return self.values.copy()

    def jacobian(self, params: Any) -> Array:
        self(params)
        return -self.slopes[:, self.varied]


def polish(problem: Problem, theta: Array, influence: Array) -> tuple[Array, Any]:
    """The best parameters, and lmfit's result with them under their own names and units.

    MINPACK scales residuals and parameters itself. lmfit's own bounds fail for a start that is
    on one, so a parameter on a bound is held and a step beyond one is refused.
    """
    if not problem.noise.is_least_squares:
        finished = descend(problem, theta[None], FINISH)
        theta = finished.theta[0]
    unknowns = problem.unknowns
    varies = (unknowns.low < theta) & (theta < unknowns.high) & (influence > 1e-6)
    residuals = _Residuals(problem, theta, np.flatnonzero(varies).tolist())
    result = _least_squares(problem, residuals, theta, _MOST_EVALUATIONS)
    if result.aborted:  # lmfit then holds its last point, which need not be the best
        result = _least_squares(problem, residuals, residuals.best, _MOST_EVALUATIONS, 1e-6)
    return (
        residuals.best if result.aborted else np.array([p.value for p in result.params.values()])
    ), result


def _least_squares(
    problem: Problem, residuals: _Residuals, theta: Array, evaluations: int, tolerance: float = 0.0
) -> Any:
    params = lmfit.Parameters()
    for index, name in enumerate(lmfit_names(problem.unknowns.names)):
        params.add(name, float(theta[index]), vary=index in residuals.varied)
    minimizer = lmfit.Minimizer(
        residuals, params, nan_policy="propagate", scale_covar=problem.noise.scales > 0
    )
    if not residuals.varied:
        result = minimizer.prepare_fit()
        result.method, result.residual = "leastsq", residuals(params)
        result.message = "No parameter is free to move."
        result._calculate_statistics()
        return result
    tolerance = tolerance or (1e-15 if problem.system.kind == "curve" else 1e-11)
    return minimizer.leastsq(
        max_nfev=evaluations,
        Dfun=residuals.jacobian,
        ftol=tolerance,
        xtol=max(tolerance, 1e-12),
        factor=0.1,
    )
