"""From the rough optima of a search to the one that is reported, and the list of the others."""

from typing import NamedTuple

import numpy as np

from symdyn.engines.contract import WORKING, Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import REFINE, Descent, descend, joined
from symdyn.infer.search.lockstep import Request, Steps
from symdyn.infer.search.optima import Tally, same_curve, solver_error, tally

_BRIEF = REFINE._replace(iterations=25)
_THOROUGH = REFINE._replace(iterations=2000)
_MOST_TWINS = 20


class Refined(NamedTuple):
    optima: Tally
    twin: Array  # no row, or one of other values that give the same curve as the best


def refine(
    objective: Objective, rough: Tally, alike: Descent, own: Descent | None
) -> Steps[Refined | None]:
    """`alike` are the ends at the best optimum, and `own` is an end that wins any tie."""
    refined = yield from _contenders_refined(objective, rough.ends)
    ends, counts = tally(objective, refined, rough.counts, WORKING)
    if not len(counts):
        return None
    best = ends.take([0])
    if not best.converged[0]:
        best = yield Request(objective, best.theta, _THOROUGH)
    twins = joined([best, _twins_of(objective, best, alike)])
    if own is not None and _ties(objective, own, best):
        best = own
    elif len(twins.cost) > 1:
        best = twins.take([_most_expected(objective, twins.theta)])
    twin = _twins_of(objective, best, twins).theta[:1]
    is_users = best is own and bool(objective.space.unknowns.start)
    best = _settled_on_zeros(objective, best if is_users else _unwound(objective, best))
    others = np.flatnonzero(ends.converged[1:]) + 1
    if not len(others):
        return Refined(Tally(best, counts[:1]), twin)
    ends, counts = joined([best, ends.take(others)]), counts[[0, *others]]
    same = same_curve(objective, ends, 0, WORKING)
    same[0], counts[0] = False, counts[0] + counts[1:][same[1:]].sum()
    return Refined(Tally(ends.take(np.flatnonzero(~same)), counts[~same]), twin)


def _contenders_refined(objective: Objective, ends: Descent) -> Steps[Descent]:
    """Optima far behind stay as they are, unless the best was an artefact of rough solves."""
    rank = np.arange(len(ends.cost))
    is_close = (ends.cost <= ends.cost[0] + 10) | (~ends.converged & (rank < 3))
    count = int(np.flatnonzero(is_close).max()) + 1
    refined = yield Request(objective, ends.theta[:count], _BRIEF)
    if count == len(rank):
        return refined
    rest = ends.take(rank[count:])
    if refined.cost.min() > rest.cost[0] - 5:
        rest = yield Request(objective, rest.theta, _BRIEF)
    return joined([refined, rest])


def _ties(objective: Objective, own: Descent, best: Descent) -> bool:
    alike = same_curve(objective, joined([best, own]), 0, WORKING)[1]
    alike &= not objective.priors or own.cost[0] <= best.cost[0] + 1e-4
    return bool(own.converged[0] and (alike or own.cost[0] <= best.cost[0] + 1e-6))


def _twins_of(objective: Objective, best: Descent, ends: Descent) -> Descent:
    """Those that give the best curve from other values, as when two rates can trade places."""
    ends = _across_a_barrier(objective, best, ends)
    if len(ends.cost):
        ends = _across_a_barrier(objective, best, descend(objective, ends.theta, _BRIEF))
    if not len(ends.cost):
        return ends
    alike = same_curve(objective, joined([best, ends]), 0, WORKING)[1:]
    is_exact = np.square(objective.data.value - ends.mean).sum(-1) < solver_error(
        objective, WORKING
    )
    is_as_good = (is_exact & (not objective.priors)) | (ends.cost < best.cost + 1e-4)
    return ends.take(np.flatnonzero(alike & ends.converged & is_as_good))


def _across_a_barrier(objective: Objective, best: Descent, ends: Descent) -> Descent:
    """Those with a worse fit between them and the best, which points of a ridge do not have."""
    steps = objective.space.step_between(best.theta, ends.theta)
    far = np.flatnonzero(np.abs(steps).max(-1) > 0.1)[:_MOST_TWINS]
    if len(far):
        between = objective.value(objective.space.moved(best.theta, steps[far] / 2), WORKING)
        far = far[between > np.maximum(best.cost, ends.cost[far]) + 2]
    return ends.take(far)


def _most_expected(objective: Objective, twins: Array) -> int:
    """The one with the expected signs that is nearest to the user's start or the balance."""
    expected = objective.space.starts.users()
    distance = np.square(objective.space.step_between(expected, twins)).sum(-1).round(2)
    return int(np.lexsort((distance, (twins * expected < 0).sum(-1)))[0])


def _unwound(objective: Objective, best: Descent) -> Descent:
    """A phase is brought within a turn of its start, or else of zero."""
    unknowns = objective.space.unknowns
    if not objective.space.has_angles:
        return best
    for index, name in enumerate(unknowns.names):
        centre = unknowns.start.get(name, np.pi * unknowns.signs[index])
        theta = best.theta.copy()
        theta[0, index] -= 2 * np.pi * np.rint((theta[0, index] - centre) / (2 * np.pi))
        is_allowed = unknowns.low[index] <= theta[0, index] <= unknowns.high[index]
        if is_allowed and index not in objective.priors and theta[0, index] != best.theta[0, index]:
            gap = np.square(objective.fitted(theta, WORKING) - best.mean).sum()
            best = best._replace(theta=theta) if gap < solver_error(objective, WORKING) else best
    return best


def _settled_on_zeros(objective: Objective, best: Descent) -> Descent:
    """The log scale never reaches zero, so a parameter that has faded away is tried there."""
    error = solver_error(objective, WORKING)
    for _ in objective.space.names:
        theta, influence = best.theta[0], best.influence[0]
        faded = (influence < 1e-2) | (np.abs(theta) < 1e-6 * objective.space.typical)
        may_vanish = (objective.space.low == 0) | (objective.space.high == 0)
        tried = np.flatnonzero(
            faded & may_vanish & objective.space.on_log_scale(theta) & (influence > 0)
        )
        if not len(tried):
            break
        trials = theta * (tried[:, None] != np.arange(len(theta)))
        mean = objective.fitted(trials, WORKING)
        rss = np.square(objective.data.value - best.mean[0]).sum()
        harmless = np.square(mean - best.mean).sum(-1) <= error + 0.1 * rss
        if not harmless.any():
            break
        ends = descend(objective, trials[harmless], REFINE)
        winner = ends.take([int(ends.cost.argmin())])
        is_exact = np.square(objective.data.value - winner.mean).sum() <= error * 1e-3
        if not (winner.cost[0] <= best.cost[0] + 1e-4 or (is_exact and not objective.priors)):
            break
        best = winner
    return best
