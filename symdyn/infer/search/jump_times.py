"""Parameters that set the time of a jump or a switch.

The likelihood has a cliff wherever such an event passes an observation. No descent can cross one,
so these parameters are scanned instead.
"""

from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from symdyn.core.system import System
from symdyn.engines.contract import ROUGH, Array
from symdyn.infer.experiment.experiment import Problem
from symdyn.infer.search.descent import EXPLORE, Descent, descend

_NEAR, _FAR = 30, 90  # values tried about the present one, and across the data


@lru_cache(maxsize=64)
def _timers(system: System) -> frozenset[sp.Symbol]:
    times = [time for jump in system.jumps for time in (*jump.at, jump.every) if time is not None]
    if system.kind in ("curve", "map"):  # a switch in a rate leaves its state continuous
        steps = (sp.Rel, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod)
        switches = {node for rate in system.rates for node in rate.atoms(*steps)}
        times += [x for x in switches if x.has(system.time) and not x.atoms(AppliedUndef)]
    return frozenset(symbol for time in times for symbol in time.free_symbols)


def timing(problem: Problem) -> NDArray[np.bool_]:
    """Which unknowns are of this kind."""
    unknowns, timers = problem.unknowns, _timers(problem.system)
    return np.array([unknowns.symbols[name] in timers for name in unknowns.names])


def rescheduled(problem: Problem, elites: Array, count: int, rng: np.random.Generator) -> Array:
    """The best fits so far, each with one time moved to where the likelihood has a top."""
    times, unknowns, found = problem.data.time, problem.unknowns, []
    for theta in elites:
        for index in np.flatnonzero(timing(problem)):
            origin = problem.system.origin * problem.starts.is_location[index]
            near = (theta[index] - origin) * np.exp(
                rng.normal(0, 0.3, _NEAR) * rng.random(_NEAR) ** 2
            )
            shares = (np.arange(_FAR) + rng.random(_FAR)) / _FAR
            values = origin + np.concatenate([near, times.min() + np.ptp(times) * shares])
            trials = np.tile(theta, (len(values), 1))
            trials[:, index] = np.sort(values).clip(unknowns.low[index], unknowns.high[index])
            cost = np.pad(problem.costs(trials, ROUGH), 1, constant_values=np.inf)
            tops = np.flatnonzero((cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:]))
            ranked = tops[np.argsort(cost[1:-1][tops].round(6), kind="stable")]
            found += list(enumerate(trials[ranked]))
    best_first = [theta for _, theta in sorted(found, key=lambda pair: pair[0])]
    return np.reshape(best_first[:count], (-1, len(unknowns)))


def explore_on_schedule(problem: Problem, theta: Array) -> Descent:
    """A descent that meets a cliff stops there, so the other parameters go first and last."""
    held = np.broadcast_to(timing(problem), theta.shape)
    theta = descend(problem, theta, EXPLORE, held=held).theta
    return descend(problem, descend(problem, theta, EXPLORE).theta, EXPLORE, held=held)
