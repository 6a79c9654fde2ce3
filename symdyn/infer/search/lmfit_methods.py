"""Any of lmfit's methods from each start, for those who ask for one by name."""

from typing import Any

import lmfit
import numpy as np

from symdyn.core.errors import FitError, silenced
from symdyn.core.names import suggestion
from symdyn.engines.contract import FINE, WORKING, Accuracy, Array
from symdyn.infer.experiment.experiment import Problem
from symdyn.infer.search.descent import EXPLORE, Descent, descend
from symdyn.infer.search.least_squares import lmfit_names

_ON_RESIDUALS = ("leastsq", "least_squares")
_WITH_GRADIENT = ("cg", "bfgs", "lbfgsb", "tnc", "slsqp")
_WITH_HESSIAN = ("newton", "dogleg", "trust-ncg", "trust-exact", "trust-krylov")
_GLOBAL = ("differential_evolution", "basinhopping", "dual_annealing", "shgo", "brute")
_NEEDS_A_BOX = ("differential_evolution", "dual_annealing", "shgo", "brute")
_SEEDED = ("differential_evolution", "basinhopping", "dual_annealing")
METHODS = (
    *_ON_RESIDUALS,
    "nelder",
    "powell",
    "cobyla",
    "trust-constr",
    *_WITH_GRADIENT,
    *_WITH_HESSIAN,
    *_GLOBAL,
)
_ALIASES = {
    "nelder-mead": "nelder",
    "l-bfgs-b": "lbfgsb",
    "l-bfgsb": "lbfgsb",
    "newton-cg": "newton",
}

# Variables are this at the start, not 0: Nelder-Mead's first simplex is 5% of them.
_ORIGIN = 5.0
_BOX = 4.0
_REFUSAL = 1e12


def method_named(method: Any) -> str:
    name = _ALIASES.get(str(method).lower(), str(method).lower())
    if name == "emcee":
        raise FitError("emcee samples and does not optimise. Fit first, then call fit.sample().")
    if name == "ampgo":
        raise FitError("lmfit's ampgo cannot be seeded. Use 'basinhopping' or 'dual_annealing'.")
    if name not in METHODS:
        raise FitError(f"lmfit has no method {method!r}. {suggestion(name, METHODS)}")
    return name


class _Objective:
    """The problem in steps from a start, each of size one, with bounds by reflection."""

    def __init__(self, problem: Problem, start: Array, accuracy: Accuracy) -> None:
        self.problem, self.start, self.accuracy = problem, start, accuracy
        self.y = problem.data.value[None]
        self.is_log, self.units = problem.on_log_scale(start), problem.units(start)
        self.best, self.least = start, np.inf
        self.held: Array | None = None
        self._steps: Array | None = None

    def _measure(self, params: Any) -> None:
        raw = params if isinstance(params, np.ndarray) else [p.value for p in params.values()]
        steps = np.array(raw[: len(self.start)]) - _ORIGIN
        if self._steps is not None and (steps == self._steps).all():
            return
        self._steps, noise = steps, self.problem.noise
        low, high = self.problem.unknowns.low, self.problem.unknowns.high
        free = np.where(self.is_log, self.start * np.exp(steps), self.start + steps * self.units)
        edge = np.clip(free, low, high)
        theta = np.clip(2 * edge - free, low, high)
        self.stretch = np.where(self.is_log, free, self.units) * np.where(edge == free, 1, -1)
        self.mean, self.by_theta = self.problem.means(theta[None], self.accuracy)
        self.nuisance = noise.estimate(self.y, self.mean)
        self.value = -float(noise.loglik(self.y, self.mean, self.nuisance)[0])
        if self.value < self.least:
            self.best, self.least = theta, self.value

    def _linearised(self, params: Any, hold: bool) -> tuple[Array, Array]:
        self._measure(params)
        if self.held is None or not hold:
            self.held = self.nuisance
        noise = self.problem.noise
        residuals = noise.residuals(self.y, self.mean, self.held)
        slopes = noise.slopes(self.y, self.mean, self.held, residuals, self.by_theta)[0]
        if not np.isfinite(residuals.sum() + slopes.sum()):
            return np.full(self.y.size, _REFUSAL), np.zeros_like(slopes)
        return residuals[0], -slopes * self.stretch

    def cost(self, params: Any) -> float:
        self._measure(params)
        return self.value if np.isfinite(self.value) else _REFUSAL

    def gradient(self, params: Any) -> Array:
        residuals, jacobian = self._linearised(params, hold=False)
        return residuals @ jacobian

    def hessian(self, variables: Array) -> Array:
        _, jacobian = self._linearised(variables, hold=False)
        square = jacobian.T @ jacobian
        return square + (1e-10 * square.trace() + 1e-12) * np.eye(len(square))

    def residuals(self, params: Any) -> Array:
        return self._linearised(params, hold=True)[0]

    def jacobian(self, params: Any) -> Array:
        return self._linearised(params, hold=True)[1]


def _variables(count: int, method: str) -> Any:
    params, reach = lmfit.Parameters(), _BOX if method in _NEEDS_A_BOX else np.inf
    for index in range(count):
        params.add(f"_step{index}", _ORIGIN, min=_ORIGIN - reach, max=_ORIGIN + reach)
    return params


def _minimise(objective: _Objective, params: Any, method: str, seed: int) -> Any:
    count = len(objective.start)
    options: dict[str, Any] = {"max_nfev": (1000 if method in _GLOBAL else 250) * (count + 1)}
    if method in _ON_RESIDUALS:
        options["Dfun"] = objective.jacobian
    elif method in (*_WITH_GRADIENT, *_WITH_HESSIAN):
        options |= {"Dfun": objective.gradient, "hess": objective.hessian}
    elif method in _SEEDED:
        options["seed"] = seed
    elif method == "brute":
        options["Ns"] = max(2, min(20, int((options["max_nfev"] - 5) ** (1 / count))))
    elif method == "nelder":
        options["options"] = {"xatol": 1e-3, "fatol": 1e-3, "maxiter": options["max_nfev"]}
    function = objective.residuals if method in _ON_RESIDUALS else objective.cost
    minimizer = lmfit.Minimizer(function, params, nan_policy="propagate", calc_covar=False)
    with (
        np.errstate(all="ignore"),
        silenced(Warning),
    ):  # a start gone astray is only a start lost
        return minimizer.minimize(method, **options)


def explore_with(method: str, seed: int, problem: Problem, theta: Array) -> Descent:
    ends = []
    for start in theta:
        objective = _Objective(problem, start, WORKING)
        if np.isfinite(problem.costs(start[None], WORKING)[0]):
            _minimise(objective, _variables(len(start), method), method, seed)
        ends.append(objective.best)
    return descend(problem, np.array(ends), EXPLORE._replace(iterations=0))


def result_at(method: str, problem: Problem, theta: Array) -> Any | None:
    """The result of a local method started at the optimum, with the parameters by their names."""
    if method in _GLOBAL or method == "leastsq":
        return None
    objective, params = _Objective(problem, theta, FINE), _variables(len(theta), method)
    for index, name in enumerate(lmfit_names(problem.unknowns.names)):
        step, value = f"(_step{index} - {_ORIGIN})", float(theta[index])
        linear = f"{value!r} + {float(objective.units[index])!r} * {step}"
        formula = f"{value!r} * {np.e!r} ** {step}" if objective.is_log[index] else linear
        on_bound = value in (problem.unknowns.low[index], problem.unknowns.high[index])
        params.add(name, value, vary=False, expr=None if on_bound else formula)
    return _minimise(objective, params, method, 0)
