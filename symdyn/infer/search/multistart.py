"""The search for the best optimum: as little as an easy fit needs, and more for a hard one."""

import itertools
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symdyn.core.errors import FitError
from symdyn.engines.contract import ROUGH, Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import EXPLORE, REFINE, Descent, descend, joined
from symdyn.infer.search.distant_origin import origin_for
from symdyn.infer.search.jump_times import explore_on_schedule, rescheduled
from symdyn.infer.search.lockstep import Request, Steps
from symdyn.infer.search.optima import Tally, merged, missed_pattern, same_curve
from symdyn.infer.search.proposals import Proposals
from symdyn.infer.search.refinement import Refined, refine
from symdyn.infer.workers import run_tasks

Explorer = Callable[[Objective, Array], Descent]

_FIRST_ROUND, _MOST_ROUNDS = 10, 16
_SHARE = 24  # starts of each kind in a later round
_TASK = 128
_WAVE = 32  # tasks that an executor gets between two looks at the time
_OTHER_DAMPINGS = (1e2, 1e-6, 1e-12)
_HORIZONS = (0.15, 0.3, 0.55)
_PATIENT = REFINE._replace(damping=EXPLORE.damping, iterations=2000)
_HASTY = REFINE._replace(damping=1e-4, iterations=15)


def explore(objective: Objective, theta: Array) -> Descent:
    return descend(objective, theta, EXPLORE)


def explore_by_horizon(objective: Objective, theta: Array) -> Descent:
    """Fit the early data first: an oscillator's period is found before its phase can mislead."""
    first, last = objective.data.time.min(), objective.data.time.max()
    for share in _HORIZONS:
        early = objective.until(first + share * (last - first))
        if early and len(early.data) > 1.5 * len(objective.space):
            theta = descend(
                early.timed(objective.deadline), theta, EXPLORE._replace(iterations=15)
            ).theta
    return explore(objective, theta)


class Search:
    """`explorer` takes starts to optima; the default is the batched descent."""

    def __init__(
        self, objective: Objective, seed: int, executor: Any, explorer: Explorer | None = None
    ) -> None:
        self.objective, self.seed, self.executor, self.explorer = (
            objective,
            seed,
            executor,
            explorer,
        )
        self.proposals = Proposals(objective, seed)
        self.tallies: list[Tally] = []
        self.alike: list[Descent] = []  # the ends that reached the best optimum
        self.started, self.most = 0, sys.maxsize
        self.carried: Descent | None = None  # the best fit from near the origin, if it arrived
        self.has_cliffs = not explorer and bool(objective.space.is_timer.any())

    def run(self, starts: int | None) -> Steps[Refined]:
        """Exactly `starts` starts, the user's among them, or as many as the objective needs."""
        own = self._from_users_start() if self.objective.space.unknowns.start else None
        share = None if starts is None else (starts - self.started + 1) // 2
        beyond = None if share == 0 else (yield from self._from_near_origin(share))
        refined = yield from self._search(starts, own or self.carried)
        if beyond:
            # Where a term has faded, a small gain is only noise that a spike would have fitted.
            best = refined.optima.ends.take([0]) if refined else None
            is_behind = best is None or best.cost[0] > beyond[0] + (3 if _has_faded(best) else 0.05)
            if is_behind and not self.objective.is_out_of_time():
                raise FitError(beyond[1])
        if refined is None:
            raise FitError(self._why_nothing())
        return refined

    def hastily_finished(self, best: Descent) -> Array:
        """A few steps more for the best point of a search that was cut short."""
        return np.asarray(descend(self.objective.timed(None), best.theta, _HASTY).theta[0])

    def _search(self, starts: int | None, own: Descent | None = None) -> Steps[Refined | None]:
        if starts is None:
            yield from self._escalate()
        elif starts > self.started:
            yield from self._spend(starts)
        if not self._reached():
            return None
        return (yield from refine(self.objective, self._optima(), self.alike[0], own))

    def _from_near_origin(self, starts: int | None) -> Steps[tuple[float, str] | None]:
        """Record what is found with the data moved to 0. Gives the cost of what floats forbid."""
        # Priors do not move with the origin, so with them this only finds starts.
        origin, is_comparable = origin_for(self.objective.likelihood), not self.objective.priors
        if origin is None:
            return None
        near = Search(
            origin.near.timed(self.objective.deadline), self.seed, self.executor, self.explorer
        )
        refined = yield from near._search(starts)
        if refined is None:
            return None
        ends, counts = refined.optima
        beyond, before = None, self.started
        for index in np.flatnonzero(ends.cost[:3] < ends.cost[0] + 5).tolist():
            if index and self.objective.is_out_of_time():
                break
            carried = origin.carry(ends.take([index]))
            if len(carried.theta):
                end = descend(self.objective, carried.theta, REFINE)
                self._record(end, counts[index])
                if index == 0 and is_comparable and end.cost[0] < ends.cost[0] + 0.01:
                    self.carried = end
            elif carried.is_unwritable and is_comparable and beyond is None:
                beyond = float(ends.cost[index]), origin.why_unwritable()
        if self.started > before:
            self.started = before + near.started
            twin = descend(origin.near, refined.twin, REFINE) if len(refined.twin) else None
            if twin and len(theta := origin.carry(twin).theta):
                self._record(descend(self.objective, theta, REFINE), 0)
        return beyond

    def _from_users_start(self) -> Descent:
        theta = self.objective.space.starts.users()
        if self.explorer is not None:
            theta = self.explorer(self.objective, theta).theta
        # From far away, bold and wary descents may end in different places.
        tries = [descend(self.objective, theta, _PATIENT)]
        while len(tries) <= len(_OTHER_DAMPINGS) and _has_faded(tries[-1]):
            effort = _PATIENT._replace(damping=_OTHER_DAMPINGS[len(tries) - 1])
            tries.append(descend(self.objective, theta, effort))
        own = min(tries, key=lambda end: round(end.cost[0], 4))
        self._record(own)
        return own

    def _spend(self, starts: int) -> Steps[None]:
        self.most, left = starts, starts - self.started
        is_plain = self.explorer or (left <= _TASK and not (self._oscillates() or self.has_cliffs))
        first = left if is_plain else max(min(left, _FIRST_ROUND), (left + 2) // 3)
        yield from self._explore(self.proposals.fresh(first))
        rounds = itertools.count(1)
        while self.started < starts and not self.objective.is_out_of_time():
            yield from self._widen(next(rounds))

    def _escalate(self) -> Steps[None]:
        yield from self._explore(self.proposals.fresh(_FIRST_ROUND))
        if self.carried and self.carried.cost[0] < self._best_cost() + 0.01:
            return  # the search near the origin was as patient as needed
        quiet_rounds = 0
        for done in range(1, 3 if self.explorer else _MOST_ROUNDS):
            if quiet_rounds >= self._patience() or self.objective.is_out_of_time():
                return
            before = self._best_cost()
            yield from self._widen(done)
            quiet_rounds = 0 if self._best_cost() < before - 0.01 else quiet_rounds + 1

    def _patience(self) -> int:
        """How many rounds in a row must find nothing better.

        More are needed when the best optimum is seldom reached, or leaves a pattern unexplained.
        """
        reached = self._reached()
        if not reached:
            return 2
        share = reached / self.started
        for_rarity = 0 if share >= 0.6 else 1 if share > 0.15 else 2 if reached > 5 else 5
        for_rarity = max(for_rarity, 3 * self.has_cliffs)
        pattern = missed_pattern(self.objective, self._optima().ends.mean[0])
        return max(for_rarity, 0 if pattern < 0.02 else 4 if pattern > 0.15 else 2 - (share > 0.9))

    def _widen(self, done: int) -> Steps[None]:
        proposals, breadth = self.proposals, (1.5, 1.0, 2.2)[done % 3]
        starts = [proposals.fresh(_SHARE, breadth)]
        if self._reached():
            starts.append(proposals.near(self._optima().ends.theta, _SHARE))
        if self.has_cliffs and self._reached():
            moved = rescheduled(
                self.objective, self._optima().ends.theta[:3], _SHARE, proposals.rng
            )
            yield from self._explore(moved, explore_on_schedule)
        if self._oscillates():
            yield from self._explore(proposals.rhythmic(_SHARE, breadth), explore_by_horizon)
            starts.append(proposals.rhythmic_screened(_SHARE, breadth))
        yield from self._explore(np.vstack(starts))

    def _oscillates(self) -> bool:
        return not self.explorer and self.objective.space.starts.oscillates

    def _explore(self, theta: Array, explorer: Explorer = explore) -> Steps[None]:
        explorer, theta = self.explorer or explorer, theta[: self.most - self.started]
        if not len(theta):
            return
        size = 2 if self.explorer else _TASK if self.executor is None else 16
        tasks = [theta[first : first + size] for first in range(0, len(theta), size)]
        work = partial(_quietly, explorer, self.objective)
        if explorer is explore and len(tasks) == 1 and self.executor is None:
            self._record((yield Request(self.objective, theta, EXPLORE)))
            return
        wave = len(tasks) if not self.objective.deadline else 1 if self.executor is None else _WAVE
        ends: list[Descent] = []
        while tasks and not (ends and self.objective.is_out_of_time()):
            ends += run_tasks(work, tasks[:wave], self.executor, "Starts")
            tasks = tasks[wave:]
        self._record(joined(ends))

    def _record(self, ends: Descent, starts_each: int = 1) -> None:
        self.started += len(ends.cost) * int(starts_each)
        parts = [*self.tallies, Tally(ends, np.full(len(ends.cost), starts_each, dtype=np.intp))]
        self.tallies = [merged(self.objective, parts, ROUGH)]
        if self._reached():
            pool = joined([self._optima().ends.take([0]), *self.alike, ends])
            alike = np.flatnonzero(same_curve(self.objective, pool, 0, ROUGH))
            self.alike = [pool.take(alike[1:_TASK])]

    def _optima(self) -> Tally:
        return self.tallies[0]

    def _reached(self) -> int:
        return int(self._optima().counts[:1].sum())

    def _best_cost(self) -> float:
        return float(self._optima().ends.cost.min(initial=np.inf))

    def _why_nothing(self) -> str:
        cause = self.objective.why_not(self.objective.space.starts.users())
        more = " The timeout allowed no more." * self.objective.is_out_of_time()
        return (
            f"The model could not be fitted from any of {self.started} starts. At a typical one: "
            f"{cause} Check the equations and fixed values, or give start= or bounds=.{more}"
        )


def _has_faded(end: Descent) -> bool:
    return bool(np.isfinite(end.cost[0]) and end.influence.min() < 1e-2)


def _quietly(explorer: Explorer, objective: Objective, theta: Array) -> Descent:
    with np.errstate(all="ignore"):
        return explorer(objective, theta)
