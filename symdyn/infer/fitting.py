"""A fit from end to end, for a checked system and tidy observations."""

import numbers
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from symdyn.core.errors import DataError, FitError
from symdyn.core.system import System
from symdyn.engines import choose
from symdyn.infer.checks.optimum import diagnose
from symdyn.infer.experiment.experiment import Problem, group_names
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.infer.search.descent import FINISH
from symdyn.infer.search.least_squares import polish
from symdyn.infer.search.lmfit_methods import explore_with, method_named, result_at
from symdyn.infer.search.lockstep import Request, Steps, run_alone
from symdyn.infer.search.multistart import Search
from symdyn.infer.search.optima import Optimum, describe
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.observations import Observations


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise FitError(f"{name} is a whole number of at least {least}, not {value!r}.")
    return int(value)


def pose(
    system: System,
    data: Observations,
    *,
    start: Any = None,
    fixed: Any = None,
    bounds: Any = None,
    noise: str = "normal",
    per_group: Any = (),
    starts: int | None = None,
    method: str | None = None,
    seed: int = 0,
    engine: str = "auto",
) -> tuple[Problem, dict[str, Any]]:
    """The checked problem, and the options as plain data that would pose it again."""
    system.require_concrete()
    unknowns = Unknowns(system, group_names(data), per_group, fixed, bounds, start)
    if unknowns.per_group and not data.by:
        raise FitError("per_group needs groups. Name the column that holds them with by=.")
    if len(data) < len(unknowns):
        raise DataError(
            f"Too few points: {len(data)} cannot determine {len(unknowns)} parameters "
            f"({', '.join(unknowns.names)}). Hold some with fixed=, or add data."
        )
    size = np.abs(data.value).max()
    if size and not 1e-100 < size < 1e100:
        raise DataError(f"Values of size {size:.1g} cannot be squared safely. Change their unit.")
    # Balancing a large system takes longer than one descent, and a curve's takes no time.
    trust_start = starts == 1 and system.kind != "curve"
    problem = Problem(data, unknowns, noise, choose.for_fitting(system, engine), trust_start)
    problem.noise.check()
    finite = {
        k: [x if np.isfinite(x) else None for x in pair] for k, pair in unknowns.bounds.items()
    }
    return problem, {
        "start": unknowns.start,
        "fixed": unknowns.fixed,
        "bounds": finite,
        "noise": problem.noise.name,
        "per_group": list(unknowns.per_group),
        "starts": None if starts is None else whole_number(starts, "starts", 1),
        "method": None if method is None else method_named(method),
        "seed": whole_number(seed, "seed", 0),
        "engine": engine,
    }


def estimate(system: System, data: Observations, **options: Any) -> tuple[Estimate, list[str]]:
    """The fit, and those of its warnings that mean its numbers may be wrong; none is issued."""
    return run_alone(fitting(system, data, **options))


def fitting(
    system: System, data: Observations, *, executor: Any = None, check: bool = True, **options: Any
) -> Steps[tuple[Estimate, list[str]]]:
    """`options` are those of `pose`. `check=False` skips the solve by a second engine."""
    problem, plain = pose(system, data, **options)
    method, seed = plain["method"], plain["seed"]
    search = Search(
        problem, seed, executor, partial(explore_with, method, seed) if method else None
    )
    (ends, counts), twin = yield from search.run(plain["starts"])
    best = ends.take([0])
    if not problem.noise.is_least_squares:  # lmfit holds the noise's parameters as it finds them
        best = yield Request(problem, best.theta, FINISH)
    theta, minimised = polish(problem, best.theta[0], ends.influence[0])
    problem.unknowns.check_signs(theta)
    result = Estimate(problem, theta, plain, starts=search.started)
    problem.noise.check_fitted(result.mean, len(theta))
    result.lmfit = (method and result_at(method, problem, theta)) or minimised
    rest = zip(ends.theta[1:], ends.mean[1:], ends.cost[1:], counts[1:], strict=True)
    result.optima = [
        describe(problem, theta, result.mean, -result.loglik, counts[0]),
        *(describe(problem, *optimum) for optimum in rest),
    ]
    shown, serious = diagnose(result, bool(ends.converged[0]), twin, check)
    result.warnings = list(shown)
    return result, list(serious)


def restore(
    system: System,
    data: Observations,
    options: Mapping[str, Any],
    values: Mapping[str, float],
    optima: Sequence[Optimum] = (),
    warnings: Sequence[str] = (),
    starts: int = 0,
) -> Estimate:
    """An Estimate from what one held, without a new search. Its `lmfit` is made when asked for."""
    with np.errstate(all="ignore"):
        problem, plain = pose(system, data, **options)
    theta = np.array([values[name] for name in problem.unknowns.names], dtype=float)
    return Estimate(problem, theta, plain, optima, warnings, starts)


def lmfit_result(fit: Estimate) -> Any:
    if fit.lmfit is None:
        with np.errstate(all="ignore"):
            fit.lmfit = polish(fit.problem, fit.theta, np.isfinite(fit.errors) * 1.0)[1]
    return fit.lmfit
