"""A model, its data and a noise model: the likelihood, for many parameter sets at once."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.core.system import System
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Accuracy, Array, Failure
from symdyn.engines.observer import Observer
from symdyn.infer.experiment.baseline import contrasts
from symdyn.infer.experiment.starts import Starts
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.infer.likelihood.noise import noise_named
from symdyn.tables.observations import Observations

_NUMBERS_PER_BATCH = 2_000_000
_LEAST_RTOL = 1e-13
_NUDGE = 1e-7

observer_for = lru_cache(maxsize=64)(Observer)


class Curves(NamedTuple):
    values: Array  # (set, time, quantity)
    gradient: Array  # (set, time, quantity, unknown)
    failures: dict[int, Failure]


class _Block(NamedTuple):
    """Observations that one solve serves, and the place of each among its (time, quantity)."""

    group: int
    times: Array
    places: NDArray[np.intp]


def group_names(data: Observations) -> list[str]:
    return [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in data.groups]


class Problem:
    """`theta` is always an array (member, unknown) of values in the user's own units.

    `sizes` are the values' sizes without their baselines: what a tolerance should be relative to.
    """

    def __init__(
        self,
        data: Observations,
        unknowns: Unknowns,
        noise: str,
        engine: str,
        trust_start: bool = False,
    ) -> None:
        self.system: System = unknowns.system
        self.data, self.unknowns, self.engine = data, unknowns, engine
        self.noise = noise_named(noise)(data)
        self.starts = Starts(data, unknowns, trust_start)
        self.blocks = list(self._blocks())
        starts = self.starts
        keeps_sign = (unknowns.signs != 0) | starts.is_amplitude
        self.is_signed = keeps_sign & ~(
            starts.is_location | starts.is_level | starts.is_coefficient
        )
        self.ruler = np.array([starts.centre, starts.typical])
        self.contrast = contrasts(data)[data.quantity]
        self.least_contrast = float(self.contrast.min())
        self.is_offset = self.least_contrast < 1 or starts.is_far
        self.sizes = np.abs(data.value) * self.contrast
        per_member = (len(data) + len(self.system.states) * len(self.blocks[0].times)) * (
            len(unknowns) + 13
        )
        self.batch_size = max(1, _NUMBERS_PER_BATCH // per_member)
        self._last_fine: tuple[bytes, tuple[Array, Array] | None] = b"", None

    def _blocks(self) -> Iterator[_Block]:
        data = self.data
        edges = np.searchsorted(data.group, range(len(data.groups))).tolist()
        edges = [*edges, len(data)] if self.unknowns.per_group else [0, len(data)]
        for group in range(len(edges) - 1):
            rows = slice(edges[group], edges[group + 1])
            times, when = np.unique(data.time[rows], return_inverse=True)
            yield _Block(group, times, when * len(data.quantities) + data.quantity[rows])

    def with_noise(self, noise: str) -> "Problem":
        return Problem(self.data, self.unknowns, noise, self.engine)

    def until(self, time: float) -> "Problem":
        """The same problem with the early data only. Each series keeps its first value."""
        data = self.data
        is_first = np.concatenate(
            [[True], (np.diff(data.group) != 0) | (np.diff(data.quantity) != 0)]
        )
        kept = (data.time <= time) | is_first
        fields = ("time", "value", "quantity", "group", "row", "sigma")
        arrays = {name: getattr(data, name) for name in fields}
        early: dict[str, Any] = {name: x[kept] for name, x in arrays.items() if x is not None}
        problem = Problem(replace(data, **early), self.unknowns, self.noise.name, self.engine)
        problem.starts, problem.is_signed, problem.ruler = self.starts, self.is_signed, self.ruler
        return problem

    def tightened(self, accuracy: Accuracy) -> Accuracy:
        """A solver's error is relative to the states, and must be small beside their variation."""
        if self.least_contrast == 1:
            return accuracy
        return replace(accuracy, rtol=max(accuracy.rtol * self.least_contrast, _LEAST_RTOL))

    def curves(
        self,
        theta: Array,
        times: Array,
        group: int,
        accuracy: Accuracy,
        quantities: tuple[sp.Expr, ...] | None = None,
    ) -> Curves:
        """The observed quantities, or others, at ascending times."""
        unknowns = self.unknowns
        group = group if unknowns.per_group else 0
        parameters = unknowns.parameters(theta, group)
        engine = choose.prepare(self.system, self.engine, unknowns.wrt)
        batch = engine.solve(times, parameters, self.tightened(accuracy))
        observer = observer_for(self.system, quantities or self.data.quantities, unknowns.wrt)
        values, gradient = observer(times, parameters, batch)
        if self.starts.is_remote and not np.isfinite(gradient).all():
            is_lost = np.isfinite(values).all((1, 2)) & ~np.isfinite(gradient).all((1, 2, 3))
            if is_lost.any():
                gradient[is_lost] = self._differenced(parameters[is_lost], times, observer)
        return Curves(values, unknowns.gradient(gradient, group), batch.failures)

    def _differenced(self, parameters: Array, times: Array, observer: Observer) -> Array:
        """A quotient's derivative squares its terms, so it overflows long before the curve does."""
        columns = [self.system.parameters.index(symbol) for symbol in self.unknowns.wrt]
        nudges = _NUDGE * parameters[:, None] * np.eye(parameters.shape[1])[columns]
        trials = parameters[:, None] + np.multiply.outer([-1, 1], nudges)
        flat = trials.reshape(-1, parameters.shape[1])
        batch = choose.prepare(self.system, self.engine, self.unknowns.wrt).solve(times, flat, FINE)
        below, above = observer(times, flat, batch)[0].reshape(*trials.shape[:3], len(times), -1)
        widths = (trials[1] - trials[0]).sum(-1)[..., None, None]
        return np.moveaxis((above - below) / widths, 1, -1)

    def means(self, theta: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """The model at each observation, and its gradient. A failed member is NaN."""
        means, gradients = [], []
        for group, times, places in self.blocks:
            values, gradient, _ = self.curves(theta, times, group, accuracy)
            means.append(values.reshape(len(theta), -1).take(places, 1))
            gradients.append(gradient.reshape(len(theta), -1, theta.shape[1]).take(places, 1))
        if len(means) == 1:
            return means[0], gradients[0]
        return np.concatenate(means, 1), np.concatenate(gradients, 1)

    def fine_means(self, theta: Array) -> tuple[Array, Array]:
        """`means` for one point, as reported. The last is kept, since a fit ends on it twice."""
        key, found = self._last_fine
        if found is None or key != theta.tobytes():
            found = self.means(theta[None], FINE)
            self._last_fine = theta.tobytes(), found
        return found

    def means_alone(self, theta: Array, accuracy: Accuracy) -> Array:
        """Quicker than `means` for long work, but the model is compiled once more."""
        engine = choose.prepare(self.system, self.engine)
        observer, means = observer_for(self.system, self.data.quantities, ()), []
        for group, times, places in self.blocks:
            parameters = self.unknowns.parameters(theta, group)
            batch = engine.solve(times, parameters, self.tightened(accuracy))
            values, _ = observer(times, parameters, batch)
            means.append(values.reshape(len(theta), -1).take(places, 1))
        return np.concatenate(means, 1)

    def costs(self, theta: Array, accuracy: Accuracy) -> Array:
        """Minus the log-likelihood, infinite where there is none."""
        y, costs = self.data.value[None], []
        for first in range(0, len(theta), self.batch_size):
            mean, _ = self.means(theta[first : first + self.batch_size], accuracy)
            costs.append(-self.noise.loglik(y, mean, self.noise.estimate(y, mean)))
        cost = np.concatenate(costs)
        return np.where(np.isfinite(cost), cost, np.inf)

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
        return np.minimum(np.maximum(new, self.unknowns.low), self.unknowns.high)

    def step_between(self, theta: Array, other: Array) -> Array:
        ratio = np.sign(theta) * np.log(np.maximum(np.abs(other / theta), 1e-30))
        return np.where(self.on_log_scale(theta), ratio, (other - theta) / self.units(theta))
