"""Starting points: the balance of sizes solved for the data at hand, with its rules perturbed.

Only dimensionless ratios are random, so the starts follow any change of units.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.engines.contract import Array
from symdyn.infer.experiment.balance import ONE, PACE, SPAN, TIME, balance, solver
from symdyn.infer.experiment.baseline import Lift, baseline_of, lift
from symdyn.infer.experiment.curve_roles import Roles, roles_in
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.tables.observations.data import Observations

_MOST_BINS = 64


class _Chance(NamedTuple):
    """The random part of some starts, which all groups share."""

    rules: Array  # normal (start, rule)
    uniform: Array  # (start, 4)
    own: Array  # uniform (start, parameter)


class _Series(NamedTuple):
    """What the starts need to know of one group's data."""

    times: Array
    log_sizes: Array
    turns: float
    first_values: dict[str, float]
    lift: Lift  # the sizes and values are those above it


class Starts:
    """`typical` is how far each parameter ordinarily lies from its `centre`.

    The centre is 0, but for a level, which carries the data's baseline, and for a location, which
    marks a time among theirs. With `trust_start`, a full start gives the sizes.
    """

    def __init__(self, data: Observations, unknowns: Unknowns, trust_start: bool = False) -> None:
        self.unknowns, self.system = unknowns, unknowns.system
        zeros = frozenset(name for name, value in unknowns.fixed.items() if value == 0)
        zeros |= {name for name, values in unknowns.given.items() if not values.any()}
        count = len(data.groups) if unknowns.differing else 1
        edges = [*np.searchsorted(data.group, range(count)).tolist(), len(data)]
        self.series = [self._summarise(data, np.arange(*ends)) for ends in pairwise(edges)]
        self.rules = balance(self.series[0].lift.system, data.quantities, zeros)
        # Data that travel their range this often may cycle. A curve needs more of a sign.
        self.oscillates = max(x.turns for x in self.series) > 3 + self.system.is_explicit
        marks = [self.rules.locations.get(unknowns.symbols[name].name) for name in unknowns.names]
        self.is_location = np.array([mark is not None and mark.certain for mark in marks])
        given = [unknowns.start.get(name) for name in unknowns.names]
        middle = np.array(given) if trust_start and all(given) else self._middle({})[0]
        span = float(np.ptp(data.time)) or 1.0
        factors = np.array([mark.factor if mark else 1.0 for mark in marks])
        self._levels = self._by_unknown([series.lift.parameters[None] for series in self.series])[0]
        self.is_level = self._levels != 0
        sizes = np.minimum(np.abs(middle - self._levels), unknowns.high - unknowns.low)
        self.typical = np.where(
            self.is_location, np.abs(factors) * span / 4, np.where(sizes > 0, sizes, 1.0)
        )
        distance = max(data.time.min(), -data.time.max(), 0.0)
        self.is_far = bool(distance > np.ptp(data.time) > 0)
        nearest = np.sign(data.time[0]) * distance * self.is_far
        offsets = np.array([mark.offset if mark else 0.0 for mark in marks])
        self.centre = np.where(self.is_location, factors * (nearest + offsets), self._levels)
        roles = roles_in(self.system, unknowns.wrt) if self.is_far else Roles()
        symbols = [unknowns.symbols[name] for name in unknowns.names]
        self.is_remote = roles.feels_origin
        self.is_amplitude = np.array([symbol in roles.amplitudes for symbol in symbols])
        self.is_coefficient = np.array([symbol in roles.coefficients for symbol in symbols])
        # Far from 0 a polynomial's terms nearly cancel, so each is much larger than the data.
        self.typical[self.is_coefficient] *= (distance / span) ** max(
            len(roles.coefficients) - 1, 0
        )

    def draw(self, count: int, rng: np.random.Generator, breadth: float = 1.0) -> Array:
        """Random starts within the bounds."""
        widths = breadth * np.exp(0.3 * rng.standard_normal((count, 1)))
        chance = _Chance(
            widths * rng.standard_normal((count, len(self.rules.rules))),
            rng.random((count, 4)),
            rng.random((count, len(self.system.parameters))),
        )
        theta = self._from_chance(chance, {})
        either = (self.unknowns.signs == 0) & ~self.is_location
        if either.any():
            # Most unsigned parameters are meant to be positive, so many starts keep them all so.
            flips = rng.random(theta.shape) < np.where(rng.random((count, 1)) < 0.4, 0.0, 0.4)
            theta = np.where(flips & either, 2 * self._levels - theta, theta)
        return self._within_bounds(theta, rng.random(theta.shape))

    def users(self) -> Array:
        """The user's start, with what it leaves out balanced against it."""
        given, names = self.unknowns.start, self.unknowns.names
        if len(given) == len(names):
            return np.array([[given[name] for name in names]])
        theta = self._within_bounds(self._middle(given), np.full((1, len(names)), 0.5))
        return np.array([[given.get(name, x) for name, x in zip(names, theta[0], strict=True)]])

    def _middle(self, given: dict[str, float]) -> Array:
        rules, parameters = len(self.rules.rules), len(self.system.parameters)
        chance = _Chance(np.zeros((1, rules)), np.full((1, 4), 0.5), np.full((1, parameters), 0.5))
        return self._from_chance(chance, given)

    def _summarise(self, data: Observations, chosen: NDArray[np.intp]) -> _Series:
        sizes, turns, first_values = [], 1.0, {}
        kinds = [chosen[data.quantity[chosen] == index] for index in range(len(data.quantities))]
        kinds = [x if len(x) else np.flatnonzero(data.quantity == i) for i, x in enumerate(kinds)]
        parts = [data.value[rows] if len(rows) else np.zeros(1) for rows in kinds]
        baselines = np.array([baseline_of(part) for part in parts])
        left = np.array([abs(part[0] - low) for part, low in zip(parts, baselines, strict=True)])
        lifted = lift(self.unknowns, data.quantities, baselines, left)
        for quantity, rows, taken in zip(data.quantities, kinds, lifted.quantities, strict=True):
            times, values = data.time[rows], data.value[rows] - taken
            if not len(values):
                sizes.append(1.0)
                continue
            sizes.append(float(np.abs(values).max() + np.abs(values).mean()) / 2 or 1.0)
            turns = max(turns, _turns(times, values))
            if self.system.initial and quantity in self.system.states:
                start = self.system.initial[self.system.states.index(quantity)]
                if start.is_Symbol:
                    first = float(values[times == times.min()].mean())
                    is_usable = first > 0 or (first < 0 and not start.is_nonnegative)
                    first_values[start.name] = first if is_usable else sizes[-1] / 100
        return _Series(np.unique(data.time[chosen]), np.log(sizes), turns, first_values, lifted)

    def _from_chance(self, chance: _Chance, given: dict[str, float]) -> Array:
        """Each group gets its own balance; a shared parameter takes their median."""
        unknowns, found = self.unknowns, []
        for group, series in enumerate(self.series):
            names = [unknowns.name_in(parameter, group) for parameter in self.system.parameters]
            own = {name: float(x[group]) for name, x in unknowns.given.items()}
            values = [unknowns.fixed.get(name, own.get(name, given.get(name))) for name in names]
            levels = series.lift.parameters
            heights = [x and x - level for x, level in zip(values, levels.tolist(), strict=True)]
            known = {column: abs(height) for column, height in enumerate(heights) if height}
            drawn = self._parameters(series, known, chance)
            if levels.any():
                drawn = np.where(levels, levels + np.sign(levels) * np.abs(drawn), drawn)
            found.append(drawn)
        theta = self._by_unknown(found)
        return np.where(unknowns.signs != 0, unknowns.signs * np.abs(theta), theta)

    def _by_unknown(self, by_group: list[Array]) -> Array:
        unknowns, places = self.unknowns, self.unknowns.places
        if len(by_group) == 1:
            return by_group[0][:, unknowns.columns]
        values = np.stack(by_group, 1)[..., unknowns.columns]
        if len(places) == 1:
            return np.asarray(np.median(values, 1))
        found = np.empty((len(values), len(unknowns) + 1))
        is_own = (places != places[0]).any(0)
        found[:, places] = np.where(is_own, values, np.median(values, 1, keepdims=True))
        return found[:, :-1]

    def _parameters(self, series: _Series, known: dict[int, float], chance: _Chance) -> Array:
        rules, times = self.rules, series.times
        logs = np.zeros((len(chance.own), len(rules.basis)))
        logs[:, list(known)] = np.log(list(known.values()))
        logs[:, rules.first_quantity : TIME] = series.log_sizes
        logs[:, TIME], logs[:, PACE] = self._time_and_pace(series, chance.uniform)
        logs[:, SPAN], logs[:, ONE] = np.log(times[-1] - times[0] or 1.0), 1.0
        sought = tuple(column for column in range(rules.first_quantity) if column not in known)
        right = chance.rules * rules.spreads - logs @ rules.forms.T
        logs[:, sought] = right @ solver(rules, sought).T
        values = np.exp(np.clip(logs[:, : len(self.system.parameters)], -600, 600))
        for name, first in series.first_values.items():
            # A first value that is noisy, or taken after t = 0, may be far above the initial one.
            own = 2 * chance.own[:, rules.column[name]] - 1
            values[:, rules.column[name]] = first * np.exp(0.3 * own + 3 * np.minimum(own, 0) ** 5)
        for name, mark in rules.locations.items():
            column = rules.column[name]
            placed = mark.factor * (mark.offset + times[0] + chance.own[:, column] * np.ptp(times))
            values[:, column] = np.where(
                mark.certain | (chance.uniform[:, 3] < 0.3), placed, values[:, column]
            )
        return values

    def _time_and_pace(self, series: _Series, uniform: Array) -> tuple[Array, Array]:
        """The size of the time, and how many times over things change within it."""
        sizes = np.sort(np.abs(series.times[series.times != 0]))
        sizes = sizes if len(sizes) else np.ones(1)
        # Times that span decades, as doses do, may have their action at any of them.
        reach = np.minimum(2.5 * uniform[:, 0], 1.0) if self.system.is_explicit else 1.0
        time = sizes[np.rint(reach * (len(sizes) - 1)).astype(int)]
        # Noise adds turns, so some starts trust them less.
        turns = np.log(series.turns) * np.minimum(3 * uniform[:, 1], 1.0)
        if not self.system.is_discrete:  # a long chain must be quick to reach its end in time
            turns = np.maximum(turns, np.log(max(self.rules.stages / 2, 1)))
        return np.log(time), turns + np.log(1.5) + uniform[:, 2] * np.log(6.0)

    def _within_bounds(self, theta: Array, uniform: Array) -> Array:
        low, high = self.unknowns.low, self.unknowns.high
        if not self.unknowns.bounds:
            return theta
        sizes = np.abs(np.clip(theta, low, high) - self.centre)
        reach = np.minimum(np.maximum(sizes, self.typical), high - low)
        near = np.where(theta < low, low + uniform * reach, high - uniform * reach)
        return np.where((theta < low) | (theta > high), near, theta)


def _turns(times: Array, values: Array) -> float:
    """How many times the data travel their own range: 1 if they are monotonic."""
    span = times.max() - times.min()
    if span == 0:
        return 1.0
    bins = np.rint((times - times.min()) / span * (_MOST_BINS - 1) + 1e-6).astype(int)
    counts = np.bincount(bins)
    means = np.bincount(bins, values)[counts > 0] / counts[counts > 0]
    height = means.max() - means.min()
    return float(np.abs(np.diff(means)).sum() / height) if height > 0 else 1.0
