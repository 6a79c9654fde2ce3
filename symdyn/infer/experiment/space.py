"""The space of the unknowns: its bounds, its ordinary sizes, and what a step in it means."""

from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from symdyn.core.system import System
from symdyn.engines.contract import Array
from symdyn.infer.experiment.starts import Starts


class Space:
    """`theta` is always (member, unknown), in the user's own units.

    `ruler` holds each unknown's centre and its typical distance from there. A timer sets the time
    of a jump or a step, so the likelihood has a cliff wherever it passes an observation.
    """

    def __init__(self, starts: Starts) -> None:
        self.starts, self.unknowns = starts, starts.unknowns
        unknowns, system = starts.unknowns, starts.system
        self.names, self.low, self.high = unknowns.names, unknowns.low, unknowns.high
        is_additive = starts.is_location | starts.is_level | starts.is_coefficient
        self.is_signed = ((unknowns.signs != 0) | starts.is_amplitude) & ~is_additive
        self.typical, self.ruler = starts.typical, np.array([starts.centre, starts.typical])
        timers, self.has_angles = _roles(system)
        self.is_timer = np.array([unknowns.symbols[name] in timers for name in self.names])
        self.time_origin = system.origin * starts.is_location

    def __len__(self) -> int:
        return len(self.names)

    def is_on_bound(self, theta: Array) -> NDArray[np.bool_]:
        return np.asarray((theta == self.low) | (theta == self.high))

    def is_extreme(self, theta: Array) -> NDArray[np.bool_]:
        """Which members have met the limits of floating point, as far from 0 an amplitude can."""
        sizes = np.abs(np.where(theta == 0, 1.0, theta))
        return np.asarray(((sizes > 1e280) | (sizes < 1e-280)).any(-1) & self.starts.is_remote)

    def on_log_scale(self, theta: Array) -> NDArray[np.bool_]:
        """A parameter that keeps its sign moves by factors, unless it is zero or additive."""
        return self.is_signed & (theta != 0)

    def units(self, theta: Array, ruler: Array | None = None) -> Array:
        """How much each parameter changes in a step of size one."""
        ruler = self.ruler if ruler is None else ruler
        size = np.abs(theta - ruler[..., 0, :])
        linear = np.maximum(size * ~self.starts.is_location, ruler[..., 1, :])
        return np.where(self.on_log_scale(theta), size, linear)

    def moved(self, theta: Array, step: Array, ruler: Array | None = None) -> Array:
        """The parameters after a step, kept within their bounds."""
        new = np.where(
            self.on_log_scale(theta),
            theta * np.exp(step * np.sign(theta)),
            theta + step * self.units(theta, ruler),
        )
        return np.minimum(np.maximum(new, self.low), self.high)

    def step_between(self, theta: Array, other: Array) -> Array:
        ratio = np.sign(theta) * np.log(np.maximum(np.abs(other / theta), 1e-30))
        return np.where(self.on_log_scale(theta), ratio, (other - theta) / self.units(theta))


@lru_cache(maxsize=64)
def _roles(system: System) -> tuple[frozenset[sp.Symbol], bool]:
    """The timers, and whether any parameter could be an angle."""
    times = [time for jump in system.jumps for time in (*jump.at, jump.every) if time is not None]
    times += [x for jump in system.jumps for x in jump._trigger]  # a threshold sets a time too
    if not system.is_differential:  # a switch in a rate leaves its state continuous
        steps = (sp.Rel, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod)
        switches = {node for rate in system.rates for node in rate.atoms(*steps)}
        times += [x for x in switches if x.has(system.time) and not x.atoms(AppliedUndef)]
    timers = frozenset(symbol for time in times for symbol in time.free_symbols)
    return timers, any(rate.has(sp.sin, sp.cos) for rate in system.rates)
