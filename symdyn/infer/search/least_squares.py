"""lmfit's least squares from the best point of the search, with the exact Jacobian."""

import math
import re
from functools import lru_cache
from typing import Any

import lmfit
import numpy as np
from asteval import valid_symbol_name

from symdyn.engines.contract import FINE, Array
from symdyn.infer.likelihood.objective import Objective

_MOST_EVALUATIONS = 200
_TINY = 1e-10  # lmfit takes a start below 1e-15 for zero


@lru_cache(maxsize=64)
def lmfit_names(names: tuple[str, ...]) -> tuple[str, ...]:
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
    return tuple(taken)


class _Residuals:
    """Residuals with the noise parameters held. One solve serves them and their Jacobian."""

    def __init__(self, objective: Objective, theta: Array, varied: list[int]) -> None:
        self.objective, self.varied, self.values = objective, varied, theta.tolist()
        self.names, self.factors = lmfit_names(objective.space.names), np.ones(len(varied))
        if objective.noise.is_least_squares:  # lmfit's chi-square is then the plain sum of squares
            self.held = np.ones((1, len(objective.noise.labels)))
        else:
            self.held = objective.evaluate(theta[None], FINE).nuisance
        self._measure(theta)
        self.best, self.least = theta, self.total
        self.refusal = np.full(len(self.residuals), 10 * np.sqrt(self.least) + 1e-100)

    def _measure(self, theta: Array) -> None:
        at = self.objective.evaluate(theta[None], FINE, held=self.held)
        self.residuals, self.slopes = at.pull[0], self.objective.blocks.dense(at.root[0])
        self.total = float(self.residuals @ self.residuals + 0 * self.slopes.sum())

    def __call__(self, params: Any) -> Array:
        values, space = [params[name].value for name in self.names], self.objective.space
        if values != self.values:
            self.values, theta = values, np.array(values)
            self.total = math.inf
            if ((space.low <= theta) & (theta <= space.high)).all():
                self._measure(theta)
            if self.total < self.least:
                self.best, self.least = theta, self.total
        return (self.residuals if math.isfinite(self.total) else self.refusal).copy()

    def jacobian(self, params: Any) -> Array:
        self(params)
        return self.slopes[:, self.varied] * -self.factors

    def parameters(self) -> list[Any]:
        """The best point so far. A list spares lmfit the making and copying of an interpreter."""
        listed, self.factors = [], np.ones(len(self.varied))
        for index, (name, value) in enumerate(zip(self.names, self.best.tolist(), strict=True)):
            if index in self.varied and 0 < abs(value) < _TINY:
                self.factors[self.varied.index(index)] = value
                listed += [lmfit.Parameter(f"_scaled_{name}", 1.0)]
                listed += [lmfit.Parameter(name, value, expr=f"{value!r} * _scaled_{name}")]
            else:
                listed += [lmfit.Parameter(name, value, vary=index in self.varied)]
        return listed


def least_squares(objective: Objective, theta: Array, influence: Array) -> tuple[Array, Any]:
    """The best parameters, and lmfit's result with them under their own names and units.

    MINPACK scales residuals and parameters itself. lmfit's own bounds fail for a start that is
    on one, so a parameter on a bound is held and a step beyond one is refused.
    """
    unknowns = objective.space.unknowns
    varies = (unknowns.low < theta) & (theta < unknowns.high) & (influence > 1e-6)
    residuals = _Residuals(objective, theta, np.flatnonzero(varies).tolist())
    result = _minimised(residuals, 1e-10 if objective.has_solver_error else 1e-15)
    if result.aborted:  # lmfit then holds its last point, which need not be the best
        result = _minimised(residuals, 1e-6)
    found = np.array([result.params[name].value for name in residuals.names])
    return residuals.best if result.aborted else found, result


def _minimised(residuals: _Residuals, tolerance: float) -> Any:
    is_scaled, params = residuals.objective.noise.scales > 0, residuals.parameters()
    minimizer = lmfit.Minimizer(residuals, params, nan_policy="propagate", scale_covar=is_scaled)
    if not residuals.varied or not math.isfinite(residuals.least):
        return _unmoved(minimizer.prepare_fit(), residuals)
    tolerances = {"ftol": tolerance, "xtol": max(tolerance, 1e-12)}
    return minimizer.leastsq(
        max_nfev=_MOST_EVALUATIONS, Dfun=residuals.jacobian, factor=0.1, **tolerances
    )


def _unmoved(result: Any, residuals: _Residuals) -> Any:
    """lmfit refuses to minimise nothing, so its statistics are filled in as it defines them."""
    result.method, result.message = "leastsq", "No parameter is free to move."
    result.residual = residuals(result.params)
    count = result.ndata = len(result.residual)
    result.nfree = count - result.nvarys
    result.chisqr = float(result.residual @ result.residual)
    result.redchi = result.chisqr / max(result.nfree, 1)
    misfit = count * math.log(max(result.chisqr / count, 1e-250))
    result.aic, result.bic = misfit + 2 * result.nvarys, misfit + math.log(count) * result.nvarys
    return result
