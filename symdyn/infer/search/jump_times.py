"""Parameters that set the time of a jump or a switch.

The likelihood has a cliff wherever such an event passes an observation. No descent can cross one,
so these parameters are scanned instead.
"""

import numpy as np

from symdyn.engines.contract import ROUGH, Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import EXPLORE, Descent, descend

_NEAR, _FAR = 30, 90  # values tried about the present one, and across the data


def rescheduled(objective: Objective, elites: Array, count: int, rng: np.random.Generator) -> Array:
    """The best fits so far, each with one time moved to where the likelihood has a top."""
    times, space, found = objective.data.time, objective.space, []
    for theta in elites:
        for index in np.flatnonzero(objective.space.is_timer):
            origin = space.time_origin[index]
            near = (theta[index] - origin) * np.exp(
                rng.normal(0, 0.3, _NEAR) * rng.random(_NEAR) ** 2
            )
            shares = (np.arange(_FAR) + rng.random(_FAR)) / _FAR
            values = origin + np.concatenate([near, times.min() + np.ptp(times) * shares])
            trials = np.tile(theta, (len(values), 1))
            trials[:, index] = np.sort(values).clip(space.low[index], space.high[index])
            cost = np.pad(objective.value(trials, ROUGH), 1, constant_values=np.inf)
            tops = np.flatnonzero((cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:]))
            ranked = tops[np.argsort(cost[1:-1][tops].round(6), kind="stable")]
            found += list(enumerate(trials[ranked]))
    best_first = [theta for _, theta in sorted(found, key=lambda pair: pair[0])]
    return np.reshape(best_first[:count], (-1, len(space)))


def explore_on_schedule(objective: Objective, theta: Array) -> Descent:
    """A descent that meets a cliff stops there, so the other parameters go first and last."""
    held = np.broadcast_to(objective.space.is_timer, theta.shape)
    theta = descend(objective, theta, EXPLORE, held=held).theta
    return descend(objective, descend(objective, theta, EXPLORE).theta, EXPLORE, held=held)
