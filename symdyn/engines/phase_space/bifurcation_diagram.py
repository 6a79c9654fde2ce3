"""Equilibria and long-run behaviour against one parameter."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError, SymdynWarning, silenced
from symdyn.core.system import System
from symdyn.core.values import checked_value
from symdyn.derive.stability.memory import fading_rates
from symdyn.engines.contract import Array
from symdyn.engines.phase_space.equilibrium_branches import (
    BranchPoint,
    chains,
    judged,
    points_of,
    stretches,
)
from symdyn.engines.phase_space.spans import Span, checked_span, padded, window
from symdyn.engines.phase_space.vector_field import (
    RestPoint,
    VectorField,
    as_drawn,
    refusal_of_memory,
)


class Diagram(NamedTuple):
    names: tuple[str, str]  # of the parameter and of the state
    across: Span
    up: Span
    branches: list[tuple[str, Array, Array]]  # each has one stability, then values and levels
    long_run: tuple[Array, Array]


def diagram_of(
    system: System, parameter: Any, span: Any, params: Any, state: Any, limits: Any
) -> Diagram:
    varied, across = system.parameter(parameter), checked_span(span, "span")
    for end in across:
        checked_value(varied, end)
    shown, fixed = 0 if state is None else system.state_index(state), system.given_values(params)
    system = as_drawn(system, {x: value for x, value in fixed.items() if x != varied})
    for integral, fading in zip(system.hidden, fading_rates(system).values(), strict=True):
        if fading == 0:
            raise refusal_of_memory(integral, "bifurcation diagram")
    up = None if limits is None else checked_span(limits, "limits")
    count = 150 if system.is_differential and system.lags else 600
    # The middles of equal steps, since the ends and round values are often degenerate.
    values = across[0] + (across[1] - across[0]) * (np.arange(count) + 0.4871) / count
    sweep = VectorField(system, {**fixed, varied: values[:, None]})
    if system.is_explicit or not sweep.is_autonomous:
        raise ModelError(
            f"A bifurcation diagram needs dynamics that do not change with {system.time}."
        )
    seeds, box = _seeds(sweep, varied, values, shown, up)
    scale = box[:, 1] - box[:, 0]
    columns = points_of(sweep, np.broadcast_to(seeds, (count, *seeds.shape)), scale)
    where, levels = _long_run(sweep, varied, columns, shown)

    @cache
    def rests_at(column: int) -> list[RestPoint]:
        with silenced(SymdynWarning):  # the seeds have warned of a search without a formula
            return VectorField(system, {**fixed, varied: float(f"{values[column]:.12g}")}).rests

    branches = [
        (stability, values[[x.column for x in part]], np.array([x.state[shown] for x in part]))
        for chain in chains(columns, scale)
        for stability, part in stretches(judged(chain, rests_at, scale))
    ]
    extremes = np.quantile(levels, [0.001, 0.999]) if len(levels) else ()
    up = up or padded(window([*box[shown], *extremes], 0), 0.06)
    return Diagram((varied.name, system.state_names[shown]), across, up, branches, (where, levels))


def _seeds(
    sweep: VectorField, varied: sp.Symbol, values: Array, shown: int, up: Any
) -> tuple[Array, Array]:
    """Starts for Newton's method, and each state's span, from the equilibria at a few values."""
    system, count = sweep.system, len(sweep.system.states)
    samples = np.quantile(values, [0.02, 0.2, 0.4, 0.6, 0.8, 1.0])
    fields = (VectorField(system, {**sweep.values, varied: float(f"{x:.4g}")}) for x in samples)
    rests = np.reshape([rest.point for field in fields for rest in field.rests], (-1, count))
    if not len(rests) and up is None:
        raise ModelError(
            f"No isolated equilibrium was found in this span of {varied}. Choose another span, or "
            "give limits= to search between."
        )
    box = np.array([window(_ordinary(rests[:, index]), 0) for index in range(count)])
    box[shown] = up or box[shown]
    scattered = np.random.default_rng(0).uniform(-0.1, 1.1, (40, count))
    return np.vstack([np.unique(rests, axis=0), box[:, 0] + scattered * np.ptp(box, axis=1)]), box


def _ordinary(levels: Array) -> Array:
    """The levels without those of a branch on its way to infinity."""
    positive = levels[levels > 0]
    usual = positive if len(positive) else np.abs(levels[levels != 0])
    if not len(usual):
        return levels
    reach = np.quantile(usual, 0.75)
    return levels[(levels >= -1.5 * reach) & (levels <= 4 * reach)]


def _long_run(
    sweep: VectorField, varied: sp.Symbol, columns: list[list[BranchPoint]], shown: int
) -> tuple[Array, Array]:
    """A map's orbit, or a flow's peaks and troughs around an unstable focus, after transients."""
    is_map, values = sweep.system.is_discrete, sweep.values[varied][:, 0]
    points = [
        max(near, key=lambda point: point.state.sum())
        for column in columns
        if (near := [p for p in column if is_map or (p.stability == "unstable" and p.frequency)])
    ]
    if is_map and sweep.start is not None:
        starts = np.broadcast_to(sweep.start, (len(values), 1, len(sweep.system.states)))[:, 0]
    elif points:
        points = points if is_map else points[:: 1 + len(points) // 150]
        values = values[[point.column for point in points]]
        starts = 0.93 * np.array([point.state for point in points])
    else:
        return np.empty(0), np.empty(0)
    if is_map:
        times = np.arange(1000.0, 1200.0)
    else:
        period = 2 * np.pi / np.median([point.frequency for point in points])
        times = period * np.linspace(100, 115, 3000)
    runs = VectorField(sweep.system, {**sweep.values, varied: values}).solutions(starts, times)[
        ..., shown
    ]
    kept = np.abs(runs) < 1e6 * np.abs(starts).max()  # not an orbit that has escaped
    if not is_map:
        rise = np.sign(np.diff(runs, axis=1))
        runs, kept = runs[:, 1:-1], kept[:, 1:-1] & (rise[:, 1:] * rise[:, :-1] < 0)
    return np.broadcast_to(values[:, None], runs.shape)[kept], runs[kept]
