"""The search for the best optimum: as little as an easy fit needs, and more for a hard one."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symdyn.core.errors import FitError
from symdyn.engines.contract import ROUGH, WORKING, Array
from symdyn.infer.descent import EXPLORE, REFINE, Descent, descend, joined
from symdyn.infer.optima import Tally, merged, same_curve, settle_on_zeros, tally
from symdyn.infer.problem import Problem
from symdyn.infer.workers import run_tasks

Explorer = Callable[[Problem, Array], Descent]

_FIRST_ROUND, _LATER_ROUNDS, _MOST_ROUNDS = 10, 48, 12
_DRAWS_PER_START = 5
_HORIZONS = (0.15, 0.3, 0.55)
_PATIENT = REFINE._replace(damping=EXPLORE.damping, iterations=2000)


class Found(NamedTuple):
    optima: Tally
    starts: int


def explore(problem: Problem, theta: Array) -> Descent:
    return descend(problem, theta, EXPLORE)


def explore_by_horizon(problem: Problem, theta: Array) -> Descent:
    """Fit the early data first: an oscillator's period is found before its phase can mislead."""
    first, last = problem.data.time.min(), problem.data.time.max()
    for share in _HORIZONS:
        early = problem.until(first + share * (last - first))
        if len(early.data) > 1.5 * len(problem.unknowns):
            theta = descend(early, theta, EXPLORE._replace(iterations=15)).theta
    return explore(problem, theta)


class Search:
    """`explorer` takes starts to optima; the default is the batched descent."""

    def __init__(
        self, problem: Problem, seed: int, executor: Any, explorer: Explorer | None = None
    ) -> None:
        self.problem, self.executor, self.explorer = problem, executor, explorer
        self.rng = np.random.default_rng(seed)
        self.tallies: list[Tally] = []
        self.started = 0

    def run(self, starts: int | None) -> Found:
        """Exactly `starts` starts, the user's among them, or as many as the problem needs."""
        own = self._from_users_start() if self.problem.unknowns.start else None
        if starts is None:
            self._escalate()
        elif starts > self.started:
            self._explore(self._screened(starts - self.started))
        if not self._reached():
            raise FitError(self._why_nothing())
        return Found(self._refined(own), self.started)

    def _from_users_start(self) -> Descent:
        theta = self.problem.starts.users()
        if self.explorer is not None:
            theta = self.explorer(self.problem, theta).theta
        own = descend(self.problem, theta, _PATIENT)
        self._record(own)
        return own

    def _escalate(self) -> None:
        self._explore(self._screened(_FIRST_ROUND))
        if self._reached() >= 0.7 * _FIRST_ROUND or (self.explorer and self._reached() > 2):
            return
        quiet_rounds = 0
        for done in range(1, 3 if self.explorer else _MOST_ROUNDS):
            before = self._best_cost()
            self._widen(done)
            quiet_rounds = 0 if self._best_cost() < before - 0.01 else quiet_rounds + 1
            share = self._reached() / self.started
            patience = 0 if share > 0.4 else 1 if share > 0.15 else 2 if self._reached() > 3 else 4
            if quiet_rounds >= patience:
                return

    def _widen(self, done: int) -> None:
        breadth = (1.3, 1.0, 2.0)[done % 3]
        self._explore(self._screened(_LATER_ROUNDS // 2, breadth))
        if self._reached():
            self._explore(self._near_elites(_LATER_ROUNDS // 2))
        is_dynamic = self.problem.system.kind != "curve"
        if not self.explorer and self.problem.starts.turns > (2.5 if is_dynamic else 4):
            drawn = self.problem.starts.draw(_LATER_ROUNDS // 2, self.rng, breadth)
            self._explore(drawn, explore_by_horizon)

    def _screened(self, count: int, breadth: float = 1.0) -> Array:
        """The most promising of many draws, and some others for the sake of variety."""
        problem, total = self.problem, _DRAWS_PER_START * max(count, _FIRST_ROUND)
        theta = problem.starts.draw(total, self.rng, breadth)
        cost = problem.costs(theta, ROUGH)
        if np.isfinite(cost).sum() < count:
            more = self._admissible(total)
            theta, cost = np.vstack([theta, more]), np.append(cost, problem.costs(more, ROUGH))
        order = np.argsort(np.round(cost - cost.min(), 6), kind="stable")
        best, rest = np.split(order[: max(count, np.isfinite(cost).sum())], [(3 * count + 3) // 4])
        return theta[np.concatenate([best, np.sort(rest)[: count - len(best)]])]

    def _admissible(self, count: int) -> Array:
        """More draws, for a model that fails often or strays outside its noise model's range."""
        theta = self.problem.starts.draw(2 * count, self.rng, 2.0)
        if self.problem.noise.name != "normal":
            plain = self.problem.with_noise("normal")
            theta[:_FIRST_ROUND] = explore(plain, theta[:_FIRST_ROUND]).theta
        return theta

    def _near_elites(self, count: int) -> Array:
        elites = self._optima().ends.theta
        ranks = np.minimum(self.rng.geometric(0.35, count), len(elites)) - 1
        theta, fresh = elites[ranks], self.problem.starts.draw(count, self.rng)
        # A parameter that ran off to zero or infinity cannot come back by a nudge.
        lost = np.abs(self.problem.step_between(fresh, theta)) > 7
        theta = np.where(lost | (self.rng.random(theta.shape) < 0.15), fresh, theta)
        sizes = np.exp(self.rng.uniform(np.log(0.1), np.log(1.2), (count, 1)))
        return self.problem.moved(theta, sizes * self.rng.standard_normal(theta.shape))

    def _explore(self, theta: Array, explorer: Explorer = explore) -> None:
        explorer = self.explorer or explorer
        size = 2 if self.explorer else 128 if self.executor is None else 16
        tasks = [theta[first : first + size] for first in range(0, len(theta), size)]
        work = partial(_quietly, explorer, self.problem)
        if len(tasks) == 1 and self.executor is None:
            self._record(work(theta))
        else:
            self._record(joined(run_tasks(work, tasks, self.executor, "Starts")))

    def _record(self, ends: Descent) -> None:
        self.started += len(ends.cost)
        parts = [*self.tallies, Tally(ends, np.ones(len(ends.cost), dtype=np.intp))]
        self.tallies = [merged(self.problem, parts, ROUGH)]

    def _optima(self) -> Tally:
        return self.tallies[0]

    def _reached(self) -> int:
        return int(self._optima().counts[:1].sum())

    def _best_cost(self) -> float:
        return float(self._optima().ends.cost.min(initial=np.inf))

    def _refined(self, own: Descent | None) -> Tally:
        problem, (ends, counts) = self.problem, self._optima()
        refined = descend(problem, ends.theta, REFINE._replace(iterations=25))
        ends, counts = tally(problem, refined, counts, WORKING)
        if not len(counts):
            raise FitError(self._why_nothing())
        best = ends.take([0])
        if not best.converged[0]:
            best = descend(problem, best.theta, _PATIENT._replace(damping=REFINE.damping))
        if own is not None and _ties(problem, own, best):
            best = own
        others = np.flatnonzero(ends.converged[1:]) + 1
        ends = joined([settle_on_zeros(problem, best), ends.take(others)])
        alike = same_curve(problem, ends, 0, WORKING)
        counts = counts[[0, *others]]
        alike[0], counts[0] = False, counts[0] + counts[1:][alike[1:]].sum()
        return Tally(ends.take(np.flatnonzero(~alike)), counts[~alike])

    def _why_nothing(self) -> str:
        problem = self.problem
        theta = problem.starts.users()
        for group, times, _ in problem.blocks:
            failures = problem.curves(theta, times, group, WORKING).failures
            if failures:
                cause = str(failures[0].error(problem.system, problem.data.clock.t0))
                break
        else:
            mean, _ = problem.means(theta, WORKING)
            y = problem.data.value[None]
            terms = problem.noise.residuals(y, mean, np.ones((1, len(problem.noise.labels))) / 2)
            row = int(np.argmax(~np.isfinite(terms[0])))
            cause = (
                f"The model gives {mean[0, row]:g} for {problem.data.describe_row(row)}, where "
                f"noise='{problem.noise.name}' needs a likelihood and a gradient for {y[0, row]:g}."
            )
        return (
            f"The model could not be fitted from any of {self.started} starts. At a typical one: "
            f"{cause} Check the equations and fixed values, or give start= or bounds=."
        )


def _ties(problem: Problem, own: Descent, best: Descent) -> bool:
    if not own.converged[0]:
        return False
    alike = same_curve(problem, joined([best, own]), 0, WORKING)[1]
    return bool(alike or own.cost[0] <= best.cost[0] + 1e-6)


def _quietly(explorer: Explorer, problem: Problem, theta: Array) -> Descent:
    with np.errstate(all="ignore"):
        return explorer(problem, theta)
