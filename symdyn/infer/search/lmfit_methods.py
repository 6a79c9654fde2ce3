"""Any of lmfit's methods from each start, for those who ask for one by name."""

from contextlib import suppress
from typing import Any

import lmfit
import numpy as np

from symdyn.core.errors import FitError, silenced
from symdyn.core.names import suggestion
from symdyn.engines.contract import FINE, WORKING, Accuracy, Array
from symdyn.infer.likelihood.objective import Evaluation, Objective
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


def method_named(method: Any, is_sum_of_squares: bool) -> str:
    name = _ALIASES.get(str(method).lower(), str(method).lower())
    if name == "emcee":
        raise FitError("emcee samples and does not optimise. Fit first, then call fit.sample().")
    if name == "ampgo":
        raise FitError("lmfit's ampgo cannot be seeded. Use 'basinhopping' or 'dual_annealing'.")
    if name not in METHODS:
        raise FitError(f"lmfit has no method {method!r}. {suggestion(name, METHODS)}")
    if name in _ON_RESIDUALS and not is_sum_of_squares:
        raise FitError(f"This likelihood is no sum of squares, which '{name}' needs. Use 'lbfgsb'.")
    return name


class _OutOfTime(BaseException):
    """Not an Exception, which SciPy's methods may catch or rename."""


class _InSteps:
    """The objective in steps from a start, each of size one, with bounds by reflection."""

    def __init__(self, objective: Objective, start: Array, accuracy: Accuracy) -> None:
        self.objective, self.start, self.accuracy = objective, start, accuracy
        self.is_log, self.units = objective.space.on_log_scale(start), objective.space.units(start)
        self.best, self.least = start, np.inf
        self.held: Array | None = None

    def _at(self, params: Any) -> tuple[Array, Array, Evaluation]:
        """The unknowns, their slopes by the variables, and the likelihood there."""
        if self.objective.is_out_of_time():
            raise _OutOfTime
        raw = params if isinstance(params, np.ndarray) else [p.value for p in params.values()]
        steps, space = np.array(raw[: len(self.start)]) - _ORIGIN, self.objective.space
        free = np.where(self.is_log, self.start * np.exp(steps), self.start + steps * self.units)
        edge = np.clip(free, space.low, space.high)
        theta = np.clip(2 * edge - free, space.low, space.high)
        at = self.objective.evaluate(theta[None], self.accuracy)
        if at.cost[0] < self.least:
            self.best, self.least = theta, at.cost[0]
        return theta, np.where(self.is_log, free, self.units) * np.where(edge == free, 1, -1), at

    def _linearised(self, params: Any, hold: bool) -> tuple[Array, Array]:
        theta, stretch, at = self._at(params)
        if self.held is None or not hold:
            self.held = at.nuisance
        else:
            at = self.objective.evaluate(theta[None], self.accuracy, held=self.held)
        if not np.isfinite(at.pull.sum() + at.root.sum()):
            return np.full(at.pull.size, _REFUSAL), np.zeros_like(at.root[0])
        return at.pull[0], self.objective.blocks.scaled(at.root[0], -stretch)

    def cost(self, params: Any) -> float:
        cost = float(self._at(params)[2].cost[0])
        return cost if np.isfinite(cost) else _REFUSAL

    def gradient(self, params: Any) -> Array:
        pull, root = self._linearised(params, hold=False)
        return self.objective.blocks.totals(pull[:, None] * root)

    def hessian(self, variables: Array) -> Array:
        root = self.objective.blocks.dense(self._linearised(variables, hold=False)[1])
        square = root.T @ root
        return square + (1e-10 * square.trace() + 1e-12) * np.eye(len(square))

    def residuals(self, params: Any) -> Array:
        return self._linearised(params, hold=True)[0]

    def jacobian(self, params: Any) -> Array:
        return self.objective.blocks.dense(self._linearised(params, hold=True)[1])


def _variables(count: int, method: str) -> Any:
    params, reach = lmfit.Parameters(), _BOX if method in _NEEDS_A_BOX else np.inf
    for index in range(count):
        params.add(f"_step{index}", _ORIGIN, min=_ORIGIN - reach, max=_ORIGIN + reach)
    return params


def _minimise(steps: _InSteps, params: Any, method: str, seed: int) -> Any:
    count = len(steps.start)
    options: dict[str, Any] = {"max_nfev": (1000 if method in _GLOBAL else 250) * (count + 1)}
    if method in _ON_RESIDUALS:
        options["Dfun"] = steps.jacobian
    elif method in (*_WITH_GRADIENT, *_WITH_HESSIAN):
        options |= {"Dfun": steps.gradient, "hess": steps.hessian}
    elif method in _SEEDED:
        options["seed"] = seed
    elif method == "brute":
        options["Ns"] = max(2, min(20, int((options["max_nfev"] - 5) ** (1 / count))))
    elif method == "nelder":
        options["options"] = {"xatol": 1e-3, "fatol": 1e-3, "maxiter": options["max_nfev"]}
    function = steps.residuals if method in _ON_RESIDUALS else steps.cost
    minimizer = lmfit.Minimizer(function, params, nan_policy="propagate", calc_covar=False)
    with np.errstate(all="ignore"), silenced(Warning):  # a start gone astray is only one lost
        return minimizer.minimize(method, **options)


def explore_with(method: str, seed: int, objective: Objective, theta: Array) -> Descent:
    ends = []
    for start in theta:
        steps = _InSteps(objective, start, WORKING)
        if np.isfinite(objective.value(start[None], WORKING)[0]):
            with suppress(_OutOfTime):
                _minimise(steps, _variables(len(start), method), method, seed)
        ends.append(steps.best)
    return descend(objective, np.array(ends), EXPLORE._replace(iterations=0))


def polished_by(method: str, objective: Objective, theta: Array) -> Array:
    steps = _InSteps(objective, theta, FINE)
    _minimise(steps, _variables(len(theta), method), method, 0)
    return steps.best


def result_at(method: str, objective: Objective, theta: Array) -> Any | None:
    """The result of a local method started at the optimum, with the parameters by their names."""
    if method in _GLOBAL or method == "leastsq":
        return None
    steps, params = _InSteps(objective, theta, FINE), _variables(len(theta), method)
    for index, name in enumerate(lmfit_names(objective.space.names)):
        step, value = f"(_step{index} - {_ORIGIN})", float(theta[index])
        linear = f"{value!r} + {float(steps.units[index])!r} * {step}"
        formula = f"{value!r} * {np.e!r} ** {step}" if steps.is_log[index] else linear
        on_bound = value in (objective.space.low[index], objective.space.high[index])
        params.add(name, value, vary=False, expr=None if on_bound else formula)
    return _minimise(steps, params, method, 0)
