"""A parameter that is held positive, where the data want it negative."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.errors import SymdynError
from symdyn.core.system import System
from symdyn.engines import choose
from symdyn.infer.checks.linear_fits import span_of
from symdyn.infer.checks.residuals import autocorrelation, mean_information
from symdyn.infer.concern import Concern
from symdyn.infer.experiment.ties import replaced
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.likelihood.stated_noise import likelihood_for
from symdyn.infer.search.descent import EXPLORE, REFINE, Descent, descend
from symdyn.infer.search.lockstep import run_alone
from symdyn.infer.search.multistart import Search
from symdyn.infer.uncertainty.estimate import Estimate

_STARTS = 12
_LEVEL = 0.995
_LEAST_RATIO = 4  # of the residual variances


class _Trial(NamedTuple):
    freed: tuple[sp.Symbol, ...]
    end: Descent

    @property
    def cost(self) -> float:
        return float(self.end.cost[0])


def wrong_sign(fit: Estimate) -> Iterator[Concern]:
    """Refit with the other sign, but only where a fit has both a suspect and room to improve."""
    suspects = _suspects(fit)
    if not suspects or not _has_room(fit):
        return
    best, alike, cost = None, [], -fit.loglik
    while suspects:
        freed = best.freed if best else ()
        trials = [x for one in suspects if (x := _tried(fit, (*freed, one), best))]
        least = min((trial.cost for trial in trials), default=np.inf)
        if not 2 * (cost - least) > fit.cutoff(_LEVEL):
            break
        best, *alike = (trial for trial in trials if trial.cost < least + 0.01)
        suspects, cost = [one for one in suspects if one not in best.freed], best.cost
        if np.allclose(best.end.mean[0], fit.data.value, 1e-5, 0):
            break
    # Where the curve follows the data already, a modest gain shows only that no model is perfect.
    enough = max(fit.cutoff(_LEVEL), fit.n * np.log(_LEAST_RATIO) * _follows_data(fit))
    if best is None or 2 * (_least_cost(fit) - cost) < enough:
        return
    names, *others = (", ".join(map(str, trial.freed)) for trial in (best, *alike))
    rss = min(np.square(fit.data.value - end.mean[0]).sum() for end in _searched(fit, best))
    yield Concern(
        "sign",
        f"The fit wants the other sign for {names}, which the model holds positive: with "
        f"'real: {names}' the sum of squares is {rss:.4g}, against {fit.rss:.4g} now. "
        + "".join(f"Freeing {other} instead does as well. " for other in others)
        + "Add that line to the model (in SymPy, real=True in place of positive=True). If the "
        f"sign is meant, the model does not suit these data; bounds={{'{best.freed[0]}': "
        "(0, None)} says that it is.",
    )


def _searched(fit: Estimate, trial: _Trial) -> Iterator[Descent]:
    """The trial's end, and that of the whole search which following the advice would make."""
    yield trial.end
    with suppress(SymdynError):
        search = Search(_freeing(fit, trial.freed), fit.options["seed"], None)
        yield run_alone(search.run(None)).optima.ends


def _follows_data(fit: Estimate) -> bool:
    return bool(fit.rss < fit.n * fit.data.value.var() / 2)


def _least_cost(fit: Estimate) -> float:
    """With the signs as they are. A search that the user cut short is no fault of a sign."""
    if fit.options["starts"] is None:
        return -fit.loglik
    refined = run_alone(Search(_freeing(fit, ()), fit.options["seed"], None).run(None))
    return min(-fit.loglik, float(refined.optima.ends.cost[0]))


def _suspects(fit: Estimate) -> list[sp.Symbol]:
    """Positive parameters that the fit has pressed to 0 or left adrift, and that could be negative.

    Where two signs do the same, a rate is a likelier slip than an amplitude, so rates come first.
    """
    unknowns, system = fit.unknowns, fit.system
    is_adrift = (unknowns.domain[:, 0] == 0) & ~(fit.errors < fit.theta / 2)
    is_adrift[list(fit.noise.named)] = False
    if not is_adrift.any():
        return []
    if _follows_data(fit):
        is_adrift[fit.runaway] = False  # a capacity that is not felt yet
    # Populations, times, delays and kernels' rates cannot be negative, and bounds are meant.
    sizes = [system.initial[index] for index in system.populations]
    sizes *= bool(fit.data.value.min() >= 0)  # counts below 0 are of no population
    times = [x for jump in system.jumps for x in (*jump.at, jump.every) if x is not None]
    times += [x for integral in system.hidden for x in integral.atoms(sp.exp)]
    bound = {x for part in (*sizes, *times, *system.delays) for x in part.free_symbols}
    bound.update(unknowns.symbols[name] for name in unknowns.bounds)
    adrift = {unknowns.symbols[unknowns.names[index]] for index in np.flatnonzero(is_adrift)}
    return sorted(
        (one for one in unknowns.wrt if one in adrift - bound),
        key=lambda one: not any(one in _inside_functions(rate) for rate in system.rates),
    )


def _inside_functions(rate: sp.Expr) -> set[sp.Symbol]:
    return {x for node in rate.atoms(sp.Function, sp.Pow) for x in node.free_symbols}


def _has_room(fit: Estimate) -> bool:
    """Whether the residuals have a pattern, or a step across the bounds promises a gain."""
    correlation, pairs = autocorrelation(fit)
    gain = np.square(fit.residuals @ span_of(mean_information(fit))).sum()
    return bool(gain > 4 or correlation > min(0.3, 2 / np.sqrt(pairs + 1)))


def _tried(fit: Estimate, freed: tuple[sp.Symbol, ...], before: _Trial | None) -> _Trial | None:
    """The best fit with these of either sign, from starts at which the last is negative."""
    rng = np.random.default_rng(fit.options["seed"])
    try:
        objective = _freeing(fit, freed)
        symbols = [fit.unknowns.symbols[name] for name in objective.space.names]
        last = before.end.theta[0] if before else fit.theta
        theta = np.vstack([last, fit.space.starts.draw(_STARTS, rng)])
        is_freed = np.array([symbol in freed for symbol in symbols])
        is_turned = np.array([symbol == freed[-1] for symbol in symbols]) | (last < 0)
        # Half of the starts turn only the groups that show the trouble.
        is_calm = (fit.errors < fit.theta / 2) & (np.arange(len(theta)) % 2 == 0)[:, None]
        theta = np.where(is_freed & is_turned & ~is_calm, -np.abs(theta), theta)
        ends = descend(objective, theta, EXPLORE)
        if not ends.cost.min() < -fit.loglik - 1:
            return None
        end = descend(objective, ends.theta[[ends.cost.argmin()]], REFINE)
        return _Trial(freed, end) if (end.theta[0, is_freed] < 0).any() else None
    except (SymdynError, np.linalg.LinAlgError):
        return None


def _freeing(fit: Estimate, freed: tuple[sp.Symbol, ...]) -> Objective:
    """With these parameters of either sign. One compiled model serves every choice."""
    old, data = fit.unknowns, fit.data
    system, real = _unsigned(old.system)
    kept = {
        name: old.domain[i] for i, name in enumerate(old.names) if old.symbols[name] not in freed
    }
    bounds = {name: tuple(pair) for name, pair in kept.items()} | old.bounds
    unknowns = Unknowns(system, data.group_names, old.per_group, old.fixed, bounds, given=old.given)
    data = replace(data, quantities=tuple(x.xreplace(real) for x in data.quantities))
    # A closed form holds for the signs that it was derived with, and deriving again is slow.
    return likelihood_for(data, unknowns, choose.fastest(system), fit.options["noise"])


@lru_cache(maxsize=64)
def _unsigned(system: System) -> tuple[System, dict[sp.Symbol, sp.Symbol]]:
    """The system with real parameters in place of its own, and which replaces which."""
    real = {one: sp.Symbol(one.name, real=True) for one in system.parameters}
    return replaced(system, real), real
