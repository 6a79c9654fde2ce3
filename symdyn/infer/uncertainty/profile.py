"""Profile likelihood: how far a quantity can be pushed before the best fit is too much worse.

Each side is a walk outwards, written as a generator that asks for refits, so that the refits of
both sides are made in one batch.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.engines.contract import Array
from symdyn.infer.search.descent import descend
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.refits import Refits
from symdyn.infer.uncertainty.targets import Target, parameter_target

_LONGEST_STRIDE = 4.0
_FAR = 50.0  # strides of e; a side that is not closed this far from ordinary values is open
_LOG_OF_LARGEST = 700.0
_CLOSE = 3e-4
_MOST_REFITS = 120


class ProfilePoint(NamedTuple):
    place: float  # where on the axis it was asked for
    value: float
    rise: float  # in deviance
    theta: Array

    @property
    def height(self) -> float:
        """The root of the rise, which is nearly straight on the axis."""
        return math.sqrt(max(self.rise, 0.0))


class Limit(NamedTuple):
    """`why_open` is empty for a side that the data close."""

    value: float
    why_open: str = ""


class Profile(NamedTuple):
    low: Limit
    high: Limit
    points: list[ProfilePoint]


Walk = Generator[tuple[float, Array], ProfilePoint, Limit]


class _Axis:
    """Places near 0 are near the estimate; far out, a stride of one is a factor of e."""

    def __init__(self, fit: Estimate, target: Target, value: float, error: float) -> None:
        space, index = fit.space, target.index
        if index is None:
            is_sharp_time = target.is_time and error < abs(value) / 3
            self.is_log = value != 0 and 0 in target.domain and not is_sharp_time
            self.bounds, centre, ordinary = target.domain, 0.0, abs(value) or 1.0
        else:
            self.is_log = bool(space.on_log_scale(fit.theta)[index])
            self.bounds = (space.low[index], space.high[index])
            centre, ordinary = space.ruler[:, index]
        self.value, self.sign = value, math.copysign(1.0, value)
        self.scale = min(error, 10 * max(abs(value - centre), ordinary)) or ordinary
        self.error = min(error / abs(value), 0.5) if self.is_log else 1.0
        self.ordinary = self.sign * math.log(ordinary / abs(value)) if self.is_log else 0.0

    def value_at(self, place: float) -> float:
        far = (
            self.value * math.exp(self.sign * place)
            if self.is_log
            else self.value + self.scale * math.sinh(place)
        )
        return min(max(far, self.bounds[0]), self.bounds[1])

    def place_of(self, values: Array) -> tuple[Array, Array]:
        """Places, and their derivatives by value."""
        if self.is_log:
            return self.sign * np.log(values / self.value), 1 / np.abs(values)
        away = values - self.value
        return np.arcsinh(away / self.scale), 1 / np.hypot(away, self.scale)

    def reach(self, side: int) -> float:
        """How far a walk may go on one side."""
        bound = side * self.place_of(np.array(self.bounds[side > 0]))[0]
        return float(np.fmin(bound, min(_FAR + abs(self.ordinary), _LOG_OF_LARGEST)))


class Profiler:
    def __init__(self, fit: Estimate, target: Target, level: float) -> None:
        self.fit, self.space, self.target, self.refits = fit, fit.space, target, Refits(fit)
        self.goal = math.sqrt(fit.cutoff(level))
        values, gradients = target.measure(fit.theta[None])
        error = float(fit.inflated(fit.curvature.errors(gradients[0])))
        self.is_flat = error == 0
        admissible = _admissible(fit, level) if self.is_flat else []
        others = [(float(target.values_at(x.theta[None])[0]), x) for x in admissible]
        gaps = [abs(value - values[0]) for value, _ in others if math.isfinite(value)]
        error = error or max(gaps, default=0.0) / self.goal
        self.axis = _Axis(fit, target, float(values[0]), error)
        self.footholds = [
            x._replace(value=value, place=float(self.axis.place_of(np.array(value))[0]))
            for value, x in others
        ]
        self.stride = 0.7 * self.goal * self.axis.error
        self.origin = ProfilePoint(0.0, float(values[0]), 0.0, fit.theta)
        self.points = [self.origin]
        self.tangent = np.zeros(len(fit.theta))
        self.on_ridge = math.isinf(error) and fit.rank < len(fit.theta)
        if (0 < error < math.inf and not self.is_flat) or self.on_ridge:
            by_value = fit.curvature.response(gradients[0]) / self.space.units(fit.theta)
            self.tangent = by_value / self.axis.place_of(values)[1]

    def run(self) -> Profile:
        walk = self._walk_off_the_flat if self.is_flat else self._walk
        low, high = self._drive([walk(self.origin, side, self.tangent) for side in (-1, 1)])
        # Another optimum that fits well enough has a stretch of the interval around it too.
        for rival in self._rivals():
            if not low.value <= rival.value <= high.value:
                side = 1 if rival.value > high.value else -1
                (limit,) = self._drive([self._walk(rival, side, 0 * self.tangent)])
                low, high = (low, limit) if side > 0 else (limit, high)
        return Profile(low, high, sorted(self.points, key=lambda point: point.value))

    def curve(self, profile: Profile, count: int) -> list[ProfilePoint]:
        """Evenly spaced points across the interval and a little beyond."""
        ends = [
            side * min(self.axis.reach(side), 4.0 + max(side * self.axis.ordinary - 4, 0.0))
            if limit.why_open
            else side * min(self.axis.reach(side), 1.02 * abs(place) + min(0.3 * abs(place), 0.3))
            for side, limit in ((-1, profile.low), (1, profile.high))
            for place in self.axis.place_of(np.array([limit.value]))[0]
        ]
        known = [point for point in profile.points if math.isfinite(point.rise)]
        places = np.linspace(ends[0], ends[1], count).tolist()
        points = self._refit([(place, self._between(known, place)) for place in places])
        return sorted([self.origin, *points], key=lambda point: point.value)

    def _between(self, known: list[ProfilePoint], place: float) -> Array:
        """Starts on the line through the two nearest points, and at each of them."""
        below = [point for point in known if point.place <= place]
        above = [point for point in known if point.place > place]
        if not (below and above):
            near = min(known, key=lambda point: abs(point.place - place))
            below, above = [near], [self.origin]
        a, b = (min(side, key=lambda x: abs(x.place - place)) for side in (below, above))
        tangent = self.space.step_between(a.theta, b.theta) / (b.place - a.place)
        return np.vstack([self._starts(a, tangent, place), b.theta])

    def _rivals(self) -> list[ProfilePoint]:
        rivals = []
        for optimum in self.fit.optima[1:]:
            rise, theta = (
                2 * self.fit.shortfall(optimum),
                np.array(list(optimum.values.values())),
            )
            if rise < self.goal**2:
                values = self.target.measure(theta[None])[0]
                place = float(np.clip(self.axis.place_of(values)[0][0], -_FAR, _FAR))
                rivals += [ProfilePoint(place, float(values[0]), rise, theta)] * math.isfinite(
                    place
                )
        return rivals

    def _drive(self, walks: list[Walk]) -> list[Limit]:
        limits: dict[int, Limit] = {}
        answers: dict[int, ProfilePoint | None] = dict.fromkeys(range(len(walks)))
        while answers:
            requests = {}
            for number, answer in answers.items():
                try:
                    requests[number] = (
                        next(walks[number]) if answer is None else walks[number].send(answer)
                    )
                except StopIteration as end:
                    limits[number] = end.value
            points = self._refit(list(requests.values())) if requests else []
            self.points += points
            answers = dict(zip(requests, points, strict=True))
        return [limits[number] for number in range(len(walks))]

    def _refit(self, requests: list[tuple[float, Array]]) -> list[ProfilePoint]:
        """The best fit at each place, from each of the starts offered for it."""
        starts = [self.refits.with_inland(offered) for _, offered in requests]
        owner = np.repeat(np.arange(len(starts)), [len(offered) for offered in starts])
        places, theta = np.array([place for place, _ in requests])[owner], np.vstack(starts)
        index, effort, softness = self.target.index, self.refits.effort, self.stride / 10

        def tether(theta: Array, members: NDArray[np.intp]) -> tuple[Array, Array]:
            values, gradient = self.target.measure(theta)
            reached, slope = self.axis.place_of(values)
            return (places[members] - reached) / softness, gradient * slope[:, None] / softness

        if index is None:
            # A penalised optimum lies exactly on the profile, at whatever value it has.
            ends = descend(
                self.fit.objective,
                theta,
                effort._replace(damping=1e-6, tolerance=1e-7),
                tether=tether,
            )
            total = ends.cost + tether(ends.theta, np.arange(len(theta)))[0] ** 2 / 2
        else:
            theta[:, index] = [self.axis.value_at(place) for place in places.tolist()]
            held = np.broadcast_to(np.arange(theta.shape[1]) == index, theta.shape)
            ends = descend(self.fit.objective, theta, effort, held=held)
            total = ends.cost
        total, values = np.nan_to_num(total, nan=np.inf), self.target.measure(ends.theta)[0]
        best = [min(np.flatnonzero(owner == n), key=total.__getitem__) for n in range(len(starts))]
        rises = 2 * (ends.cost - self.fit.cost)
        return [
            ProfilePoint(float(places[i]), float(values[i]), float(rises[i]), ends.theta[i])
            for i in best
        ]

    def _walk(self, inside: ProfilePoint, side: int, tangent: Array) -> Walk:
        reach, stride, level_strides = self.axis.reach(side), self.stride, 0
        for _ in range(_MOST_REFITS):
            if side * inside.place >= reach or level_strides >= 2:
                return self._open(side, side * inside.place >= reach and reach < _FAR)
            place = side * min(side * inside.place + stride, reach)
            point = yield place, self._starts(inside, tangent, place)
            if point.height > self.goal * (1 + _CLOSE):
                point, inside = yield from self._close_in(inside, point, tangent)
                if math.isinf(point.rise):
                    return self._open(
                        side, False, f"the model cannot be solved beyond {inside.value:.4g}"
                    )
            if self.space.is_extreme(point.theta):
                why = "floating point cannot hold the curve; count its variable from near the data"
                return self._open(side, False, f"beyond about {inside.value:.4g}, {why}")
            if point.height >= self.goal * (1 - _CLOSE):
                return self._crossing(point, side)
            if abs(self.axis.place_of(np.array(point.value))[0] - point.place) > self.stride / 2:
                return self._exhausted(point, side)
            gone = abs(point.place - inside.place)
            climb = (point.height - inside.height) / gone
            is_outward = side * (point.place - self.axis.ordinary) > 2 * _LONGEST_STRIDE
            level_strides = level_strides + 1 if is_outward and gone > 3 and climb < 1e-4 else 0
            needed = (self.goal - point.height) / climb if climb > 0 else math.inf
            stride = min(needed * 1.01, 3 * max(stride, self.stride), _LONGEST_STRIDE)
            tangent = self.space.step_between(inside.theta, point.theta) / (side * gone)
            inside = point
        return self._open(
            side, False, f"the profile could not be followed beyond {inside.value:.4g}"
        )

    def _walk_off_the_flat(self, origin: ProfilePoint, side: int, tangent: Array) -> Walk:
        """With no slope to follow at the estimate, begin where the quantity has moved."""
        known = [origin, *(x for x in self.footholds if not math.isnan(x.value))]
        furthest = max(known, key=lambda point: side * point.value)
        if math.isinf(furthest.value):
            return self._open(side, False)
        if side * furthest.place < 1e-6 or not math.isfinite(furthest.place):
            return Limit(furthest.value)
        self.points.append(furthest)
        return (yield from self._walk(furthest, side, tangent))

    def _crossing(self, point: ProfilePoint, side: int) -> Limit:
        """The limit by a last secant from a point next to it; at a jump, the point itself."""
        others = [
            x for x in self.points if side * x.place >= 0 and abs(x.height - point.height) > _CLOSE
        ]
        if not others:
            return Limit(point.value)
        other = min(others, key=lambda x: abs(x.place - point.place))
        share = (self.goal - point.height) / (other.height - point.height)
        is_near = abs(point.height - self.goal) <= _CLOSE * self.goal
        return Limit(point.value + is_near * share * (other.value - point.value))

    def _starts(self, near: ProfilePoint, tangent: Array, place: float) -> Array:
        step = np.clip(np.nan_to_num(tangent * (place - near.place)), -20, 20)
        starts = np.vstack([self.space.moved(near.theta, step), near.theta])
        if self.on_ridge:  # no refit could do better than a step that stays on it
            cost = self.fit.objective.value(starts[:1], self.refits.effort.accuracy)[0]
            return starts[: 1 if cost - self.fit.cost < 1e-3 else 2]
        return starts

    def _close_in(
        self, inside: ProfilePoint, outside: ProfilePoint, tangent: Array
    ) -> Generator[tuple[float, Array], ProfilePoint, tuple[ProfilePoint, ProfilePoint]]:
        """The crossing and the last point inside. If the outside was a false one, that instead."""
        narrow, latest = 1e-4 * abs(outside.place - inside.place), [inside, outside]
        while abs(outside.place - inside.place) > narrow and len(latest) < _MOST_REFITS:
            (a, b), ends = latest[-2:], sorted((inside.place, outside.place))
            climb = (b.height - a.height) / (b.place - a.place)
            place = b.place + (self.goal - b.height) / climb if climb else math.nan
            if not ends[0] < place < ends[1] or (len(latest) > 6 and len(latest) % 2):
                place = sum(ends) / 2
            starts = np.vstack([self._starts(inside, tangent, place), outside.theta])
            point = yield place, starts
            if abs(point.height - self.goal) < _CLOSE * self.goal:
                return point, inside
            latest.append(point)
            inside, outside = (point, outside) if point.height < self.goal else (inside, point)
        # The profile jumps here, unless the outer refit had only fallen into a worse optimum.
        return (yield outside.place, inside.theta[None]), inside

    def _exhausted(self, point: ProfilePoint, side: int) -> Limit:
        """The quantity would go no further. That is a limit only if it is at its own extreme."""
        unknowns, theta = self.space.unknowns, point.theta
        change = np.abs(self.target.measure(theta[None])[1][0]) * self.space.units(theta)
        at_edge = (theta[:, None] == unknowns.domain).any(-1)
        if (at_edge | (change < 1e-2 * self.axis.scale)).all() and not self.target.is_time:
            value = point.value * (abs(point.value) > 1e-3 * self.axis.scale)
            return Limit(value, "the data allow the most extreme value that it can take")
        return self._open(
            side, bool(((theta == unknowns.low) | (theta == unknowns.high))[~at_edge].any())
        )

    def _open(self, side: int, at_bound: bool, why: str = "the data do not close it") -> Limit:
        edge = self.target.domain[side > 0]
        prior = self.fit.objective.priors.get(
            -1 if self.target.index is None else self.target.index
        )
        if at_bound and prior and self.axis.bounds[side > 0] == (prior.low, prior.high)[side > 0]:
            return Limit(edge)  # the posterior ends there
        at_bound = at_bound and bool(self.space.unknowns.bounds)
        if at_bound and (self.target.index is None or self.axis.bounds[side > 0] != edge):
            why = "the data do not close it within your bounds"
        return Limit(edge, why)


def _admissible(fit: Estimate, level: float) -> list[ProfilePoint]:
    """Points spread over the region that the data allow: each parameter's profile, and others."""
    space, cutoff = fit.space, fit.cutoff(level)
    targets = [parameter_target(space, index) for index in range(len(fit.theta))]
    points = [point for x in targets for point in Profiler(fit, x, level).run().points]
    directions = np.random.default_rng(0).standard_normal((40, fit.curvature.root.shape[1]))
    directions *= 0.9 * math.sqrt(cutoff) / np.linalg.norm(directions, axis=1, keepdims=True)
    theta = space.moved(fit.theta, directions @ fit.curvature.in_steps().T)
    rises = 2 * (fit.objective.value(theta, Refits(fit).effort.accuracy) - fit.cost)
    points += [
        ProfilePoint(0.0, 0.0, float(rise), row) for rise, row in zip(rises, theta, strict=True)
    ]
    return [point for point in points if point.rise <= cutoff * (1 + 2 * _CLOSE)]
