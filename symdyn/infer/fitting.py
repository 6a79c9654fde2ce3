"""A fit from end to end, for a checked system and tidy observations."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from symdyn.core.errors import DataError, FitError
from symdyn.core.system import System
from symdyn.engines import choose
from symdyn.infer.checks.diagnose import diagnose
from symdyn.infer.concern import Concern
from symdyn.infer.constraints import constrained
from symdyn.infer.experiment.experiment import Experiment
from symdyn.infer.experiment.given_values import as_run, by_group
from symdyn.infer.likelihood.noise_choice import choices_for, plain_noise, with_noise
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.likelihood.priors import read_priors, refuse_noise_priors, within_support
from symdyn.infer.likelihood.stated_noise import likelihood_for
from symdyn.infer.likelihood.with_priors import WithPriors
from symdyn.infer.search.deadline import Deadline, checked_timeout
from symdyn.infer.search.finish import finish
from symdyn.infer.search.lmfit_methods import explore_with, method_named, result_at
from symdyn.infer.search.lockstep import Steps, run_alone
from symdyn.infer.search.multistart import Search
from symdyn.infer.search.optima import Optimum, describe
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.observations.data import Observations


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
    noise: Any = "normal",
    per_group: Any = (),
    starts: int | None = None,
    method: str | None = None,
    seed: int = 0,
    engine: str = "auto",
    tied: Mapping[str, str] | None = None,
    priors: Any = None,
    timeout: float | None = None,
) -> tuple[Experiment, Objective, dict[str, Any]]:
    """What is to be fitted, checked, and the options as plain data that would pose it again."""
    system.require_concrete()
    system, limits = (
        with_noise(as_run(system, data), noise),
        (start, fixed, bounds, per_group, tied),
    )
    unknowns, plain = constrained(system, data.group_names, *limits, given=by_group(data))
    for given in (given for given in data.given if not given.is_driver):
        unknowns.system.parameter(given.name)  # refuses a name that nothing uses
    if unknowns.tied:
        system, formulas = unknowns.system, dict(unknowns.system.definitions)
        ties = {symbol: formulas[symbol] for symbol, _ in unknowns.tied.values()}
        data = replace(data, quantities=tuple(x.xreplace(ties) for x in data.quantities))
    if not len(unknowns):
        raise FitError("No parameter is left to fit. To see the model's values, simulate it.")
    if unknowns.per_group and not data.by:
        raise FitError("per_group needs groups. Name the column that holds them with by=.")
    name = choose.for_fitting(system, engine)
    if priors:
        refuse_noise_priors(
            unknowns, priors, likelihood_for(data, unknowns, name, noise).noise.labels
        )
    stated, known = unknowns, read_priors(unknowns, priors)
    if known:
        unknowns = within_support(stated, known)
        plain["priors"] = {unknowns.names[index]: x.plain for index, x in known.items()}
    if timeout is not None:
        plain["timeout"] = checked_timeout(timeout)
    if len(data) < len(unknowns) - len(known):
        raise DataError(
            f"Too few points: {len(data)} cannot determine {len(unknowns)} parameters "
            f"({', '.join(unknowns.names)}). Hold some with fixed=, or add data."
        )
    size = np.abs(data.value).max()
    if size and not 1e-100 < size < 1e100:
        raise DataError(f"Values of size {size:.1g} cannot be squared safely. Change their unit.")
    # Balancing a large system takes longer than one descent, and a curve's takes no time.
    trust_start, with_priors = starts == 1 and not system.is_explicit, plain.get("priors", ())
    likelihood = likelihood_for(data, unknowns, name, noise, trust_start, with_priors)
    objective: Objective = likelihood
    objective.noise.check()
    if known:
        objective = WithPriors(objective, known, stated)
        if objective.noise.labels and len(data) <= len(unknowns):
            raise DataError(
                f"Too few points: {len(data)} cannot show the size of the noise beside "
                f"{len(unknowns)} parameters, even with priors. Give a known sigma=, or add data."
            )
    return (
        likelihood.experiment,
        objective,
        {
            **plain,
            "noise": plain_noise(choices_for(noise, data), data),
            "starts": None if starts is None else whole_number(starts, "starts", 1),
            "method": None
            if method is None
            else method_named(method, objective.noise.is_sum_of_squares and not known),
            "seed": whole_number(seed, "seed", 0),
            "engine": engine,
        },
    )


def estimate(system: System, data: Observations, **options: Any) -> tuple[Estimate, list[str]]:
    """The fit, and those of its warnings that mean its numbers may be wrong; none is issued."""
    return run_alone(fitting(system, data, **options))


def fitting(
    system: System, data: Observations, *, executor: Any = None, check: bool = True, **options: Any
) -> Steps[tuple[Estimate, list[str]]]:
    """`options` are those of `pose`. `check=False` skips the solve by a second engine."""
    experiment, objective, plain = pose(system, data, **options)
    method, seed = plain["method"], plain["seed"]
    deadline = Deadline(plain["timeout"], executor is not None) if "timeout" in plain else None
    search = Search(
        objective.timed(deadline),
        seed,
        executor,
        partial(explore_with, method, seed) if method else None,
    )
    (ends, counts), twin = yield from search.run(plain["starts"])
    fault_at = experiment.unknowns.fault_at
    if len(twin) and fault_at(ends.theta[0]) and not fault_at(twin[0]):
        ends.theta[0], twin = twin[0], twin[:0]
    elif len(twin) and fault_at(twin[0]):
        twin = twin[:0]
    cut = [deadline.concern()] if deadline and deadline.has_cut else []
    if cut:
        theta, minimised, method = search.hastily_finished(ends.take([0])), None, None
    else:
        theta, minimised = yield from finish(objective, ends.take([0]))
    if fault := fault_at(theta):
        raise FitError(fault)
    result = Estimate(experiment, objective, theta, plain, (), cut, search.started)
    result.quantities = data.quantities
    result.noise.check_fitted(result.mean, len(theta))
    result.lmfit = (method and result_at(method, objective, theta)) or minimised
    rest = zip(ends.theta[1:], ends.mean[1:], ends.cost[1:], counts[1:], strict=True)
    result.optima = [
        describe(objective, theta, result.mean, result.cost, counts[0]),
        *(describe(objective, *optimum) for optimum in rest),
    ]
    shown, serious = diagnose(result, bool(ends.converged[0]), twin, check)
    result.warnings = list(shown)
    return result, list(serious)


def restore(
    system: System,
    data: Observations,
    options: Mapping[str, Any],
    values: Mapping[str, float],
    optima: Sequence[Mapping[str, Any]] = (),
    warnings: Sequence[Concern] = (),
    starts: int = 0,
) -> Estimate:
    """An Estimate from what one held, without a new search. Its `lmfit` is made when asked for."""
    with np.errstate(all="ignore"):
        experiment, objective, plain = pose(system, data, **options)
    theta = np.array([values[name] for name in objective.space.names], dtype=float)
    found = [
        Optimum(experiment.unknowns.by_name(x["values"]), x["rss"], x["loglik"], x["starts"])
        for x in optima
    ]
    result = Estimate(experiment, objective, theta, plain, found, warnings, starts)
    result.quantities = data.quantities
    return result
