"""Data that vary little about a large value, and the parameters that carry that value.

Whatever is judged by the size of the data must then be judged by their variation instead.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import linalg

from symdyn.core.system import System
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.tables.observations.data import Observations

_FAR = 10.0  # how many times their own range the values must lie from zero


def baseline_of(values: Array) -> float:
    """What to take from the values to leave them as far from zero as they are wide; else 0."""
    low, high = values.min(), values.max()
    if not 1e-14 * abs(high) < high - low < max(low, -high) / _FAR:
        return 0.0
    return float(2 * low - high if low > 0 else 2 * high - low)


def contrasts(data: Observations) -> Array:
    """For each quantity, the power of ten by which its baselines make it look too large."""
    parts = [data.value[rows] for rows in data.series()]
    baselines = [baseline_of(part) for part in parts]
    if not any(baselines):
        return np.ones(len(data.labels))
    heights = np.concatenate([part - low for part, low in zip(parts, baselines, strict=True)])
    above, whole = (
        np.bincount(data.quantity, np.abs(x), len(data.labels)) + 1e-300
        for x in (heights, data.value)
    )
    return np.asarray(10 ** np.rint(np.log10(above / whole)))


class Lift(NamedTuple):
    """The model with the baselines taken out, and what that takes from each of its parts."""

    system: System
    parameters: Array
    quantities: Array


def lift(
    unknowns: Unknowns, quantities: tuple[sp.Expr, ...], baselines: Array, sizes: Array
) -> Lift:
    """Nothing is taken unless the model has the same form without it. `sizes` are what is left."""
    system, count = unknowns.system, len(quantities)
    nothing = Lift(system, np.zeros(len(system.parameters)), np.zeros(count))
    if not baselines.any():
        return nothing
    written = sp.Tuple(*system.rates, *system.initial, *system.history).atoms(sp.Number)
    numbers = tuple(
        x
        for x in sorted(written)
        if (np.abs(abs(float(x)) - np.abs(baselines)) < 3 * sizes)[baselines != 0].any()
    )
    ways = _symmetries(system, quantities, numbers)
    shifts = ways @ linalg.pinv(ways[:count], atol=1e-8)
    # Where a known number could carry a baseline as well as a fitted one, it does.
    fitted = [count + system.parameters.index(parameter) for parameter in unknowns.wrt]
    spare = ways - shifts @ ways[:count]
    shifts -= spare @ linalg.pinv(spare[fitted], atol=1e-8) @ shifts[fitted]
    taken, parameters, constants, _ = np.split(
        shifts.round(12) @ baselines, np.cumsum([count, len(system.parameters), len(numbers)])
    )
    if (np.abs(taken - baselines) > _FAR * sizes)[taken != 0].any():
        return nothing
    lowered = {x: sp.Float(float(x) - by) for x, by in zip(numbers, constants, strict=True) if by}
    parts: dict[str, Any] = {
        name: tuple(_with_terms(part, lowered) for part in getattr(system, name))
        for name in ("rates", "initial", "history")
    }
    return Lift(replace(system, **parts) if lowered else system, parameters, taken)


def _with_terms(expression: sp.Expr, new: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Numbers are replaced where they are added or stand alone, and not as factors or powers."""
    if expression in new:
        return new[expression]
    return expression.replace(
        lambda node: node.is_Add and not new.keys().isdisjoint(node.args),
        lambda total: sp.Add(*(new.get(term, term) for term in total.args)),
    )


@lru_cache(maxsize=64)
def _symmetries(
    system: System, quantities: tuple[sp.Expr, ...], numbers: tuple[sp.Expr, ...]
) -> Array:
    """Columns of shifts, of quantities, parameters, numbers and states, that keep the equations."""
    observed = [sp.Dummy() for _ in quantities]
    constants = {number: sp.Dummy() for number in numbers}
    states = {state: sp.Dummy() for state in system.states}
    earlier = (*system.lags, *system.lags_in(quantities))
    lags = {lag: states[system.states[system.state_index(lag)]] for lag in earlier}
    equations = [name - quantity for name, quantity in zip(observed, quantities, strict=True)]
    for index, state in enumerate(system.states):
        rate = _with_terms(system.rates[index].xreplace(lags), constants)
        equations.append(rate if system.is_differential else rate - state)
        equations += [_with_terms(x, constants) - state for x in system.initial[index : index + 1]]
    symbols = [*observed, *system.parameters, *constants.values(), *states.values()]
    formulas = Formulas(
        [equation.xreplace(states | lags) for equation in equations],
        [system.time, *symbols],
        symbols,
        system.drivers,
    )
    points = np.random.default_rng(0).uniform(0.5, 1.5, (len(symbols) + 1, 3 * len(symbols)))
    slopes = formulas.with_gradient(*points)[1].reshape(-1, len(symbols))
    slopes = slopes[np.isfinite(slopes).all(-1) & slopes.any(-1)]
    slopes /= np.abs(slopes).max(-1, keepdims=True)
    ways = linalg.null_space(slopes, 1e-10)
    return np.column_stack([ways, np.zeros(len(symbols))])  # so that there is always one
