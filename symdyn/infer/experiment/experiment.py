"""A system and its data: what the model predicts for each observation, for many parameter sets."""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdyn.core.errors import SimulationError
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Accuracy, Array, Failure
from symdyn.engines.observer import Observer
from symdyn.infer.experiment.baseline import contrasts
from symdyn.infer.experiment.blocks import Blocks, Indices
from symdyn.infer.experiment.space import Space
from symdyn.infer.experiment.starts import Starts
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.tables.observations.data import Observations

_NUMBERS_PER_BATCH = 2_000_000
_LEAST_RTOL = 1e-13
_NUDGE = 1e-7

_observer = lru_cache(maxsize=64)(Observer)


class Prediction(NamedTuple):
    """By (member, observation), or by (member, time, quantity). What failed is NaN."""

    values: Array
    gradient: Array  # with one more axis
    failures: list[tuple[int, Failure]]  # each with its group


class _Conditions(NamedTuple):
    """Groups that one call of an engine serves, and each row's place in what it gives."""

    groups: Indices
    times: Array
    rows: Indices
    places: Indices  # among (group, time, quantity)


class Experiment:
    """`contrast` is, for each value, the share of its size that is variation and not baseline."""

    def __init__(
        self, data: Observations, unknowns: Unknowns, engine: str, space: Space | None = None
    ) -> None:
        self.system, self.data, self.unknowns, self.engine = unknowns.system, data, unknowns, engine
        self.space = space or Space(Starts(data, unknowns))
        edges = np.append(np.searchsorted(data.group, range(len(unknowns.places))), len(data))
        self.blocks = Blocks(unknowns.places, len(unknowns), edges)
        self.conditions = _conditions(data, edges)
        self.contrast = contrasts(data)[data.quantity]
        self._least_contrast = float(self.contrast.min())
        self.is_offset = self._least_contrast < 1 or self.space.starts.is_far
        solved = sum(len(x.groups) * len(x.times) for x in self.conditions)
        numbers = (len(data) + len(self.system.states) * solved) * (len(unknowns.wrt) + 13)
        self.batch_size = max(1, _NUMBERS_PER_BATCH // numbers)

    def tightened(self, accuracy: Accuracy) -> Accuracy:
        """A solver's error is relative to the states, and must be small beside their variation."""
        if self._least_contrast == 1:
            return accuracy
        return replace(accuracy, rtol=max(accuracy.rtol * self._least_contrast, _LEAST_RTOL))

    def error(self, failure: Failure) -> SimulationError:
        return failure.error(self.system, self.data.clock.t0)

    def predict(self, theta: Array, accuracy: Accuracy, alone: str | None = None) -> Prediction:
        """The model at each observation, with its gradient in blocks.

        With `alone`, that engine gives the values without a gradient. That is quicker for long
        work, but compiles the model once more.
        """
        count, parts = len(theta), []
        for groups, times, _, places in self.conditions:
            values, gradient, failures = self._observed(
                theta, groups, times, accuracy, self.data.quantities, alone
            )
            values = values.reshape(count, -1)
            gradient = gradient.reshape(*values.shape, gradient.shape[-1])
            parts.append(Prediction(values.take(places, 1), gradient.take(places, 1), failures))
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([x.rows for x in self.conditions]), kind="stable")
        values, gradient = (np.concatenate([x[i] for x in parts], 1)[:, order] for i in (0, 1))
        return Prediction(values, gradient, [failure for x in parts for failure in x.failures])

    def curves(
        self,
        theta: Array,
        times: Array,
        group: int,
        accuracy: Accuracy,
        quantities: tuple[sp.Expr, ...] | None = None,
    ) -> Prediction:
        """The observed quantities, or others, at ascending times, with gradients by unknown."""
        group = group if self.unknowns.per_group else 0
        wanted = quantities or self.data.quantities
        found = self._observed(theta, np.array([group]), times, accuracy, wanted)
        if self.blocks.is_single:
            return found
        gradient = np.zeros((*found.values.shape, len(self.unknowns) + 1))
        gradient[..., self.blocks.places[group]] = found.gradient
        return found._replace(gradient=gradient[..., :-1])

    def _observed(
        self,
        theta: Array,
        groups: Indices,
        times: Array,
        accuracy: Accuracy,
        quantities: tuple[sp.Expr, ...],
        alone: str | None = None,
    ) -> Prediction:
        """Each member is solved for each of the groups in turn."""
        wrt = () if alone else self.unknowns.wrt
        parameters = self.unknowns.parameters(theta, groups)
        engine = choose.prepare(self.system, alone or self.engine, wrt)
        observer = _observer(self.system, quantities, wrt)
        batch = engine.solve(times, parameters, self.tightened(accuracy))
        values, gradient = observer(times, parameters, batch)
        if self.space.starts.is_remote and not np.isfinite(gradient).all():
            # A quotient's derivative squares its terms, so it overflows long before the curve does.
            is_lost = np.isfinite(values).all((1, 2)) & ~np.isfinite(gradient).all((1, 2, 3))
            if is_lost.any():
                lost, unit = parameters[is_lost], np.eye(parameters.shape[1])[self.unknowns.columns]
                trials = lost[:, None] + np.multiply.outer([-1, 1], _NUDGE * lost[:, None] * unit)
                flat = trials.reshape(-1, lost.shape[1])
                nudged = observer(times, flat, engine.solve(times, flat, FINE))[0]
                below, above = nudged.reshape(*trials.shape[:3], len(times), -1)
                widths = (trials[1] - trials[0]).sum(-1)[..., None, None]
                gradient[is_lost] = np.moveaxis((above - below) / widths, 1, -1)
        failures = [(int(groups[row % len(groups)]), x) for row, x in batch.failures.items()]
        return Prediction(values, gradient, failures)


def _conditions(data: Observations, edges: Indices) -> list[_Conditions]:
    alike: dict[bytes, list[tuple[ArrayLike, ...]]] = defaultdict(list)
    for group in range(len(edges) - 1):
        rows = np.arange(edges[group], edges[group + 1])
        times, when = np.unique(data.time[rows], return_inverse=True)
        members = alike[times.tobytes()]
        places = (len(members) * len(times) + when) * len(data.quantities) + data.quantity[rows]
        members.append(([group], rows, places))
    joined = ((key, map(np.concatenate, zip(*x, strict=True))) for key, x in alike.items())
    return [_Conditions(x, np.frombuffer(key).copy(), *rest) for key, (x, *rest) in joined]
