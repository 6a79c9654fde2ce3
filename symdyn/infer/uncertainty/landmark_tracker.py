"""One event, a peak or a crossing, followed as the parameters change."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.errors import SimulationError
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Array
from symdyn.engines.landmarks import search as landmarks
from symdyn.infer.uncertainty.estimate import Estimate

TIME, SIZE = 0, 1
_NUDGE = 1e-4
_GRID, _NEWTON_STEPS = 257, 6


class Reading(NamedTuple):
    values: Array  # by TIME and SIZE
    gradients: Array


class Finder:
    """Finds the first crossing of `level`, or with None the first peak.

    A smooth event has gradients from the sensitivities; a corner or an extinction takes differences
    of the search. Newton's method follows a smooth event, unless a jump, a brief switch or a near
    miss comes before it, from which an earlier one could spring. Then each step takes the search.
    """

    def __init__(self, fit: Estimate, quantity: sp.Expr, level: float | None, group: int) -> None:
        fit.experiment.refuse_by_row(quantity)
        self.fit, self.experiment, self.system = (
            fit,
            fit.experiment,
            fit.experiment.system_in(group),
        )
        self.quantity, self.shifted, self.level, self.group = quantity, quantity, level, group
        self.is_map, self.origin = self.system.is_discrete, 0.0
        times = self.experiment.data.time
        self.span = float(np.ptp(times)) or 1.0
        if self.system.is_explicit and not 0 <= times.min() <= self.span:
            self._search_from(float(times.min() - self.span * (times.min() > 0)))
        name = "exact" if self.experiment.engine == "exact" else choose.fastest(self.system)
        self.engine = choose.prepare(self.system, name)
        self.fitted = self._event(fit.theta, None, quietly=False)
        self.reach = 2 * (self.fitted.time - self.origin) + 2 * self.is_map
        if self.reach < math.inf:  # `_local` looks a little beyond it
            self.reach = min(self.reach, 0.999 * self.system.driven_until)
        with np.errstate(all="ignore"):
            self.is_smooth = not self.is_map and self._slopes_agree()
            self._follows = (
                self.is_smooth
                and self.fitted.is_plain
                and self._is_near(self._newton(fit.theta), self.fitted.time)
            )

    def _search_from(self, origin: float) -> None:
        """Landmarks are sought from 0, which for some curves is not where the data are."""
        system, self.origin = self.system, origin
        shift = {system.time: system.time + origin}
        self.shifted = self.quantity.xreplace({**shift, **{x: x for x in system.states}})
        self.system = replace(system, rates=tuple(x.xreplace(shift) for x in system.rates))

    def values(self, rows: Array, part: int) -> Array:
        return np.array([self._read(theta, with_gradient=False).values[part] for theta in rows])

    def measure(self, rows: Array, part: int) -> tuple[Array, Array]:
        readings = [self._read(theta, with_gradient=True) for theta in rows]
        values, gradients = (np.array(field)[:, part] for field in zip(*readings, strict=True))
        return values, gradients

    def _read(self, theta: Array, with_gradient: bool) -> Reading:
        if self._follows and (followed := self._newton(theta)) is not None:
            return followed
        found = self._search(theta)
        if self.origin < found[TIME] < math.inf:
            if self.is_map:
                return self._local(theta, found[TIME])
            if with_gradient and self.is_smooth:
                local = self._local(theta, found[TIME])
                if self._is_near(local, found[TIME]):
                    return Reading(found, local.gradients)
            if with_gradient:
                return Reading(found, self._differences(theta))
        return Reading(found, np.zeros((2, len(theta))))

    def _is_near(self, reading: Reading | None, time: float) -> bool:
        return reading is not None and abs(reading.values[TIME] - time) <= 1e-6 * self.reach

    def _slopes_agree(self) -> bool:
        theta, units, time = self.fit.theta, self.fit.curvature.units, self.fitted.time
        if not self.origin < time < math.inf:
            return False
        local = self._local(theta, time)
        if not self._is_near(local, time):
            return False
        expected = self._differences(theta)[TIME] * units
        gap = local.gradients[TIME] * units - expected
        return bool(np.abs(gap).sum() <= 1e-2 * np.abs(expected).sum())

    def _curve(self, theta: Array, times: Array) -> tuple[Array, Array]:
        curves = self.experiment.curves(theta[None], times, self.group, FINE, (self.quantity,))
        return curves.values[0, :, 0], curves.gradient[0, :, 0]

    def _newton(self, theta: Array) -> Reading | None:
        grid = self.origin + np.linspace(0, self.reach, _GRID)
        values, _ = self._curve(theta, grid)
        if self.level is None:
            passed = (values[1:-1] > values[:-2]) & (values[1:-1] > values[2:])
        else:
            passed = (values[1:] - self.level) * (values[0] - self.level) < 0
        first = 1 + int(passed.argmax())
        time = grid[first]
        for _ in range(_NEWTON_STEPS if passed.any() else 0):
            reading = self._local(theta, time)
            if not abs(reading.values[TIME] - grid[first]) < grid[1] - grid[0]:
                break
            if abs(reading.values[TIME] - time) < 1e-6 * self.reach:
                return reading
            time = reading.values[TIME]
        return None

    def _local(self, theta: Array, time: float) -> Reading:
        """The event as three points about `time` have it. A map's lies between its steps."""
        step = 1.0 if self.is_map else 2e-4 * min(self.span, time - self.origin)
        near, gradient = self._curve(theta, time + step * np.array([-1.0, 0.0, 1.0]))
        if self.level is None:  # the vertex of a parabola
            above, below, target = np.array([-1.0, 0.0, 1.0]), np.array([-2.0, 4.0, -2.0]), 0.0
        else:  # the root of a line
            below = np.array([1.0, -1.0, 0.0] if self.is_map else [0.5, 0.0, -0.5])
            above, target = np.array([0.0, 1.0, 0.0]), self.level
        share = (above @ near - target) / (below @ near)
        by_share = (above - share * below) @ gradient / (below @ near)
        return Reading(
            np.array([time + step * share, near[1]]), np.array([step * by_share, gradient[1]])
        )

    def _differences(self, theta: Array) -> Array:
        steps = _NUDGE * np.eye(len(theta))
        above, below = self.fit.space.moved(theta, steps), self.fit.space.moved(theta, -steps)
        rises = [self._search(a) - self._search(b) for a, b in zip(above, below, strict=True)]
        return np.transpose(rises) / (above - below).diagonal()

    def _search(self, theta: Array) -> Array:
        """The time and the size. The event is sought near the fitted one first."""
        found = self.fitted
        if (theta != self.fit.theta).any():
            try:
                found = self._event(theta, self.reach if 0 < self.reach < math.inf else None)
                if found.reason and self.reach < math.inf:
                    found = self._event(theta, None)
            except SimulationError:
                return np.full(2, np.nan)
        return np.array([found.time, found.value])

    def _event(
        self, theta: Array, horizon: float | None, quietly: bool = True
    ) -> landmarks.Occurrence:
        parameters = self.experiment.unknowns.parameters(theta[None], self.group)[0]
        where = parameters, horizon, self.engine, quietly
        if self.level is None:
            found = landmarks.peak(self.system, self.shifted, *where)
        else:
            found = landmarks.crossing(self.system, self.shifted, self.level, *where)
        return found._replace(time=found.time + self.origin)
