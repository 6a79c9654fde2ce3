"""Whether a run may have stepped over a narrow smooth feature.

Following the levels of `narrow_features` at every step would cost more than the step. So a run
first only leaves a trail, which is examined at once, and is repeated warily if that shows a leap.
"""

from typing import Any

import numpy as np

from symdyn.engines.codegen.narrow_features import BREADTH
from symdyn.engines.contract import Array
from symdyn.engines.inputs import Inputs
from symdyn.engines.stepping.functions import Functions


class Trail:
    """The times and states that a solver has visited, which may include those of failed trials."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.states: list[float] = []  # row after row
        self.scales: Array | float = 1.0  # the units in which the solver holds the states
        self.stretches: list[tuple[float, list[float]]] = []  # each one's start and modes

    def add(self, time: float, z: Array, n: int) -> None:
        self.times.append(time)
        self.states += (z[:n] / self.scales).tolist()

    def has_leap(self, functions: Functions, parameters: list[float], inputs: Inputs) -> bool:
        if len(self.times) < 2:
            return False
        times, states = self._path()
        starts, modes = (np.array(part) for part in zip(*self.stretches, strict=True))
        stretch = np.searchsorted(starts, times[:-1], side="right") - 1
        # By (start, middle or end; step): a step may end as far past a feature as it began short.
        when, where = _ends_and_middles(times), _ends_and_middles(states)
        point = [(when, 0.0), where, parameters, modes[stretch].T]
        lags = [
            np.interp(when - delay, times, state)
            for delay in functions.delays.on_arrays(*point, (), (), inputs)
            for state in states
        ]
        levels = functions.levels.on_arrays(*point, lags, (), inputs)
        return any(_has_leap(level, times) for level in levels if np.ndim(level) == 2)

    def _path(self) -> tuple[Array, Array]:
        """Without the trials, which the solver has gone back on. States are by (state, time)."""
        times = np.array(self.times)
        kept = np.append(times[:-1] < np.minimum.accumulate(times[:0:-1])[::-1], True)
        states = np.array(self.states).reshape(len(times), -1)
        return times[kept], (states[kept] * self.scales).T


def _ends_and_middles(values: Array) -> Array:
    first, last = values[..., :-1], values[..., 1:]
    return np.array([first, (first + last) / 2, last]).swapaxes(0, -2)


def is_leap(samples: Array) -> Any:
    """Whether a level, sampled along the first axis, changes by more than one step may."""
    change = samples.max(axis=0) - samples.min(axis=0)
    return (change > BREADTH + np.abs(samples).min(axis=0)) & np.isfinite(change)


def _has_leap(level: Array, times: Array) -> bool:
    """A leap only matters where the level passes 0 or comes closest to it."""
    if not (leaps := is_leap(level)).any():
        return False
    sizes = np.abs(level)
    nearest = np.pad(sizes.min(axis=0), 1, constant_values=np.inf)
    closest = (nearest[1:-1] <= nearest[:-2]) & (nearest[1:-1] <= nearest[2:])
    passes = (level.min(axis=0) < 0) & (level.max(axis=0) > 0)
    return bool((leaps & (closest | passes) & (np.diff(times) > 1e-12 * times[-1])).any())
