"""A system and its data: what the model predicts for each observation, for many parameter sets."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdyn.core.errors import ModelError, SimulationError
from symdyn.core.system import System
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Accuracy, Array, Batch, Failure
from symdyn.engines.inputs import Inputs
from symdyn.engines.observer import Observer
from symdyn.infer.experiment.baseline import contrasts
from symdyn.infer.experiment.blocks import Blocks, Indices
from symdyn.infer.experiment.given_values import drivers_in, row_by_row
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
    """`contrast` is, for each value, the share of its size that is variation and not baseline.

    `differs` tells whether groups have curves of their own. `by_row` holds the given parameters of
    which each observation has its own value.
    """

    def __init__(
        self, data: Observations, unknowns: Unknowns, engine: str, space: Space | None = None
    ) -> None:
        self.system, self.data, self.unknowns, self.engine = unknowns.system, data, unknowns, engine
        self.space = space or Space(Starts(data, unknowns))
        edges = np.append(np.searchsorted(data.group, range(len(unknowns.places))), len(data))
        self.blocks = Blocks(unknowns.places, len(unknowns), edges)
        self.by_row = {
            x.name: x.values for x in data.given if x.kind == "row" and x.name in unknowns.given
        }
        self._inputs = _inputs_by_group(self.system, data)
        self.differs = bool(unknowns.differing or len(set(self._inputs)) > 1)
        if self.differs:
            edges = np.searchsorted(data.group, range(len(data.groups) + 1))
        self.conditions = _conditions(data, edges, self._inputs)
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

    def system_in(self, group: int) -> System:
        """With that group's drivers."""
        inputs = self._inputs[group]
        return self.system if inputs is None else replace(self.system, drivers=inputs.drivers)

    def refuse_by_row(self, *expressions: sp.Expr) -> None:
        """For questions that need one curve for a whole group."""
        parts = sp.Tuple(*expressions)
        if self.by_row and parts.has(*(state.func for state in self.system.states)):
            parts = sp.Tuple(*expressions, *self.system.expressions)
        for name in sorted(self.by_row.keys() & {x.name for x in parts.free_symbols}):
            raise ModelError(
                f"The answer depends on '{name}', of which each row has its own value. Use "
                f"fit.predict(..., given={{'{name}': ...}}), or fit with by= and name a group."
            )

    def error(self, failure: Failure) -> SimulationError:
        return failure.error(self.system, self.data.clock.t0)

    def predict(self, theta: Array, accuracy: Accuracy, alone: str | None = None) -> Prediction:
        """The model at each observation, with its gradient in blocks.

        With `alone`, that engine gives the values without a gradient. That is quicker for long
        work, but compiles the model once more.
        """
        count, parts, data = len(theta), [], self.data
        if self.by_row and self.system.is_explicit:
            asked = data.time, data.group, data.quantities, self.by_row
            values, gradient = row_by_row(self.unknowns, theta, *asked)
            own = np.s_[:, np.arange(len(data)), data.quantity]
            return Prediction(values[own].copy(), gradient[own].copy(), [])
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
        *,
        by_row: Mapping[str, Array] | None = None,
    ) -> Prediction:
        """The observed quantities, or others, at ascending times, with gradients by unknown.

        A curve may have given values `by_row`, one for each time, and then takes any times.
        """
        wanted = quantities or self.data.quantities
        if by_row:
            groups = np.full(len(times), group)
            by_row = {name: x for name, x in by_row.items() if name in self.unknowns.given}
            found = Prediction(*row_by_row(self.unknowns, theta, times, groups, wanted, by_row), [])
        else:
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
        if self.by_row:
            self.refuse_by_row(*quantities)
        wrt, inputs = () if alone else self.unknowns.wrt, self._inputs[groups[0]]
        parameters = self.unknowns.parameters(theta, groups)
        engine = choose.prepare(self.system, alone or self.engine, wrt)
        observer = _observer(self.system, quantities, wrt)
        accuracy = self.tightened(accuracy)

        def solve(times: Array, parameters: Array) -> Batch:
            return engine.solve(times, parameters, accuracy, inputs)

        batch = solve(times, parameters)
        values, gradient = observer(
            times, parameters, batch, inputs, solve=solve, rtol=accuracy.rtol
        )
        if self.space.starts.is_remote and not np.isfinite(gradient).all():
            # A quotient's derivative squares its terms, so it overflows long before the curve does.
            is_lost = np.isfinite(values).all((1, 2)) & ~np.isfinite(gradient).all((1, 2, 3))
            if is_lost.any():
                lost, unit = parameters[is_lost], np.eye(parameters.shape[1])[self.unknowns.columns]
                trials = lost[:, None] + np.multiply.outer([-1, 1], _NUDGE * lost[:, None] * unit)
                flat = trials.reshape(-1, lost.shape[1])
                nudged = observer(times, flat, engine.solve(times, flat, FINE, inputs), inputs)[0]
                below, above = nudged.reshape(*trials.shape[:3], len(times), -1)
                widths = (trials[1] - trials[0]).sum(-1)[..., None, None]
                gradient[is_lost] = np.moveaxis((above - below) / widths, 1, -1)
        failures = [(int(groups[row % len(groups)]), x) for row, x in batch.failures.items()]
        return Prediction(values, gradient, failures)


def _inputs_by_group(system: System, data: Observations) -> list[Inputs | None]:
    """Groups with the same drivers share one object. None stands for the system's own."""
    if data.driven is None:
        return [None] * len(data.groups)
    drivers = [drivers_in(system, data, group) for group in range(len(data.groups))]
    distinct = {x: Inputs(x) for x in set(drivers)}
    return [distinct[x] for x in drivers]


def _conditions(
    data: Observations, edges: Indices, inputs: list[Inputs | None]
) -> list[_Conditions]:
    alike: dict[tuple[bytes, Inputs | None], list[tuple[ArrayLike, ...]]] = defaultdict(list)
    for group in range(len(edges) - 1):
        rows = np.arange(edges[group], edges[group + 1])
        times, when = np.unique(data.time[rows], return_inverse=True)
        members = alike[times.tobytes(), inputs[group]]
        places = (len(members) * len(times) + when) * len(data.quantities) + data.quantity[rows]
        members.append(([group], rows, places))
    joined = ((key, map(np.concatenate, zip(*x, strict=True))) for key, x in alike.items())
    return [_Conditions(x, np.frombuffer(key[0]).copy(), *rest) for key, (x, *rest) in joined]
