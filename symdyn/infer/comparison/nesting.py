"""How a smaller model sits within a larger one, which decides how far an F test can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from symdyn.engines.contract import WORKING, Array
from symdyn.infer.comparison.same_data import matching
from symdyn.infer.search.descent import REFINE, descend
from symdyn.infer.uncertainty.curvature import Curvature
from symdyn.infer.uncertainty.estimate import Estimate


class Nesting(NamedTuple):
    edge: str  # the parameter at an edge of its range, if one makes the larger model the smaller
    embedded: Array  # the larger model's parameters there
    idle: list[str]  # those that then have no effect, as a period has none without its cycle


def nesting(smaller: Estimate, larger: Estimate) -> Nesting:
    with np.errstate(all="ignore"):
        name, value, embedded = _boundary(smaller, larger)
        idle = _idle(smaller, larger, embedded)
    return Nesting(name and f"{name} = {value:g}", embedded, [x for x in idle if x != name])


def _idle(smaller: Estimate, larger: Estimate, embedded: Array) -> list[str]:
    """What is left undetermined when the larger model is fitted to the smaller's own curve."""
    objective = larger.objective
    curve = smaller.mean[matching(smaller.data, objective.data)]
    # A curve has no scatter, so the noise's own parameters are held.
    held = np.tile(np.isin(np.arange(len(embedded)), objective.noise.named), (2, 1))
    starts = np.where(held, larger.theta, np.vstack([embedded, larger.theta]))
    ends = descend(objective, starts, REFINE, np.tile(curve, (2, 1)), held)
    theta = ends.theta[np.nan_to_num(np.square(ends.mean - curve).sum(-1), nan=np.inf).argmin()]
    at = objective.evaluate(theta[None], WORKING, held=larger.nuisance[None])
    information = objective.information(at)[0]
    if not np.isfinite(information).all():
        return []
    units = np.maximum(objective.space.units(theta), objective.space.typical)
    errors = Curvature(objective.blocks, information, units, 1e-6).parameter_errors
    is_lost = errors > 30 * units
    was_known = np.isfinite(larger.errors)
    was_known[larger.stepwise] = True
    return [objective.space.names[index] for index in np.flatnonzero(is_lost & was_known)]


def _boundary(smaller: Estimate, larger: Estimate) -> tuple[str, float, Array]:
    """Which parameter, at an edge of its range, makes the larger model the smaller, and where."""
    objective, unknowns = larger.objective, larger.unknowns
    known = {**smaller.unknowns.fixed, **smaller.values}
    borrowed = np.array(
        [
            known.get(name, known.get(unknowns.symbols[name].name, x))
            for name, x in larger.values.items()
        ]
    )
    borrowed = np.clip(borrowed, unknowns.low, unknowns.high)
    edges = [
        (index, float(edge))
        for index, name in enumerate(unknowns.names)
        for edge in (unknowns.low[index], unknowns.high[index])
        if unknowns.signs[index] or math.isfinite(edge)
    ]
    if not edges:
        return "", 0.0, borrowed
    indices, values = np.array(edges * 2).T
    held = indices[:, None] == np.arange(len(unknowns))
    far = 1e12 * np.maximum(objective.space.typical, np.abs(larger.theta))
    starts = np.where(
        held,
        np.clip(values[:, None], -far, far),
        np.repeat([borrowed, larger.theta], len(edges), 0),
    )
    ends = descend(objective, starts, REFINE._replace(damping=1e-3, iterations=40), held=held)
    gaps = np.abs(ends.cost + smaller.loglik)
    if gaps.min() > 1e-3:
        return "", 0.0, borrowed
    index, edge = edges[int(gaps.argmin()) % len(edges)]
    return unknowns.names[index], edge, ends.theta[gaps.argmin()]
