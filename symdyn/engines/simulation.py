"""One trajectory, solved until two tolerances agree, by an engine that copes with it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from symdyn.core.errors import warn
from symdyn.core.system import System
from symdyn.engines import choose
from symdyn.engines.contract import Accuracy, Array, Batch, Cause, Engine
from symdyn.engines.program import program_of

_TOLERANCES = (1e-8, 1e-10, 1e-12)
_AGREEMENT = 5e-6  # the finer of two solutions is about a hundred times closer than they are
_ROUNDING = 1e-11  # of a state's range: what is left of a value that is really 0
_SHALLOW = 1e-8
_PATIENCE = 20_000  # steps, about a second in Python, before the kernel takes over


def simulate(
    system: System,
    times: Array,
    parameters: Array,
    requested: str,
    wrt: tuple[sp.Symbol, ...],
    rtol: float | None,
    atol: float,
) -> tuple[str, Batch]:
    """The engine's name and its batch of one. `times` begin with 0 unless the model is a curve."""
    name = choose.for_simulating(system, requested, bool(wrt))
    checked = rtol is None
    accuracy = Accuracy(rtol or _TOLERANCES[0], atol, guards_rounding=True)
    replaceable = requested == "auto" and name != choose.fastest(system)
    first = replace(accuracy, max_steps=_patience(system)) if replaceable else accuracy
    batch = _solve(choose.prepare(system, name, wrt), system, times, parameters, first, checked)
    if not batch.failures:
        return name, batch
    failure = batch.failures[0]
    for other in _stand_ins(system, name, failure.cause) if requested == "auto" else ():
        batch = _solve(
            choose.prepare(system, other, wrt), system, times, parameters, accuracy, checked
        )
        if not batch.failures:
            return other, batch
    if failure.cause == Cause.BUDGET and name != "jitcdde":
        shallow = replace(accuracy, birth=_SHALLOW, depth=_SHALLOW)
        batch = choose.prepare(system, name, wrt).solve(times, parameters, shallow)
        if not batch.failures:
            warn(
                f"Rounding in the rate of '{system.state_names[failure.state]}' defeats relative "
                f"accuracy near 0: values below {_SHALLOW:g} of its peak are only roughly right. "
                "Write the rate without a difference of nearly equal terms."
            )
            return name, batch
    report_negatives(system, times, np.nan_to_num(batch.values[0]))
    raise failure.error(system)


def _patience(system: System) -> int:
    """Watching for switches makes each step several times dearer."""
    return _PATIENCE // (6 if program_of(system).watched.plain else 1)


def _stand_ins(system: System, failed: str, cause: Cause) -> Iterator[str]:
    """Engines that may succeed where one has failed: on stiffness, or past an extinction."""
    if cause == Cause.BUDGET:
        yield from (
            name for name in dict.fromkeys((choose.fastest(system), "scipy")) if name != failed
        )
    elif cause in (Cause.SINGULAR, Cause.NOT_A_NUMBER) and system.kind == "ode":
        yield from {choose.for_fitting(system, "auto")} - {failed}


def _solve(
    engine: Engine, system: System, times: Array, parameters: Array, accuracy: Accuracy, check: bool
) -> Batch:
    batch = engine.solve(times, parameters, accuracy)
    if not check or batch.failures or engine.name == "exact":
        return batch
    if engine.name == "map":
        nudged = np.where(parameters % 1 == 0, parameters, np.nextafter(parameters, 0))
        _warn_if_apart(system, times, engine.solve(times, nudged, accuracy), batch, 1e-6)
        return batch
    rough = batch
    for rtol in _TOLERANCES[1:]:
        finer = engine.solve(times, parameters, replace(accuracy, rtol=rtol))
        if finer.failures:
            has_stand_in = accuracy.max_steps <= _PATIENCE
            if rough is batch or has_stand_in or finer.failures[0].cause != Cause.BUDGET:
                return finer
            break
        rough, batch = batch, finer
        if not _apart(rough, batch, _AGREEMENT, accuracy.atol).any():
            return batch
    _warn_if_apart(system, times, rough, batch, 4 * _AGREEMENT, accuracy.atol)
    return batch


def _apart(rough: Batch, fine: Batch, share: float, slack: Array | float) -> Array:
    values = fine.values[0]
    sizes = np.where((values >= 0).all(axis=0), values, np.abs(values).max(axis=0))
    with np.errstate(all="ignore"):
        return ~(np.abs(rough.values[0] - values) <= share * sizes + slack)  # type: ignore[no-any-return]


def _warn_if_apart(
    system: System, times: Array, rough: Batch, fine: Batch, share: float, atol: float = 0.0
) -> None:
    slack = _ROUNDING * np.abs(fine.values[0]).max(axis=0) + 100 * atol
    if (places := np.argwhere(_apart(rough, fine, share, slack))).size:
        when, state = places[0]
        warn(
            f"From {system.time} = {times[when]:.6g} on, '{system.state_names[state]}' is not sure "
            "to 1e-6: tiny errors grow there, as in chaos or beside an unstable state. Trust the "
            "character of the later values, not their digits, or stop earlier."
        )


def report_negatives(system: System, times: Array, values: Array) -> None:
    """`values` are by (time, state), from time 0. What only underflow made negative becomes 0."""
    if values.min() >= 0 or system.kind == "curve":
        return
    values[(values < 0) & (values > -1e-24 * values.max(axis=0))] = 0.0
    below = (values < -1e-7 * np.abs(values).max(axis=0)) & (values[0] >= 0)
    for state in system.populations:
        if below[:, state].any():
            name = system.state_names[state]
            warn(
                f"'{name}' is negative by {system.time} = {times[below[:, state].argmax()]:.6g}. "
                "If it is a population, the model has stopped making sense there. If it may be "
                f"negative, add the line 'real: {name}', or make it a Function with real=True."
            )
            return
