"""One trajectory, solved until two tolerances agree, by an engine that copes with it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from symdyn.core.errors import warn
from symdyn.core.system import System
from symdyn.engines import choose
from symdyn.engines.codegen.smooth_pieces import program_of
from symdyn.engines.contract import Accuracy, Array, Batch, Cause, Engine, name_shown
from symdyn.engines.simulation.cautions import report_negatives
from symdyn.engines.simulation.unstable_states import unstable_rest, unstable_start

_TOLERANCES = (1e-8, 1e-10, 1e-12)
_AGREEMENT = 5e-6  # the finer of two solutions is about a hundred times closer than they are
_ROUNDING = 1e-11  # of a state's range: what is left of a value that is really 0
_NEGLIGIBLE, _UNRESOLVED = 1e-7, 0.3  # of a state's size, and of its movement
_SHALLOW = 1e-8
_TRIAL_STEPS = 20_000  # steps, about a second in Python, before the kernel takes over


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
    replaceable = requested == "auto" and name != "kernel" and choose.suits_kernel(system)
    first = replace(accuracy, max_steps=_trial_steps(system)) if replaceable else accuracy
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
                f"Rounding in the rate of '{name_shown(system, failure.state)}' defeats "
                f"relative accuracy near 0: values below {_SHALLOW:g} of its peak are only roughly "
                "right. Write the rate without a difference of nearly equal terms."
            )
            return name, batch
    report_negatives(system, times, np.nan_to_num(batch.values[0]))
    raise failure.error(system)


def _trial_steps(system: System) -> int:
    """Watching for switches makes each step several times dearer."""
    return _TRIAL_STEPS // (6 if program_of(system).watched.plain else 1)


def _stand_ins(system: System, failed: str, cause: Cause) -> Iterator[str]:
    """Engines that may succeed where one has failed: on stiffness, or past an extinction."""
    if cause == Cause.BUDGET:
        fastest = choose.fastest(system)
        if fastest != failed or (failed != "kernel" and choose.suits_kernel(system)):
            yield fastest  # the same again, with its whole budget, where the kernel cannot run
        yield from {"scipy"} - {failed, fastest}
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
        _warn_from(system, times, _first_apart(engine.solve(times, nudged, accuracy), batch, 1e-6))
        return batch
    rough, doubt = batch, None
    for rtol in _TOLERANCES[1:]:
        finer = engine.solve(times, parameters, replace(accuracy, rtol=rtol))
        if finer.failures:
            has_stand_in = accuracy.max_steps <= _TRIAL_STEPS
            if rough is batch or has_stand_in or finer.failures[0].cause != Cause.BUDGET:
                return finer
            break
        rough, batch, reached = batch, finer, rtol
        if not (apart := _apart(rough, batch, _AGREEMENT, accuracy.atol).any()):
            break
    if apart:
        doubt = _first_apart(rough, batch, 4 * _AGREEMENT, accuracy.atol)
    # Two solutions can also agree by chance, or in missing the same growth.
    values = batch.values[0]
    run = system, times, parameters[0], values
    stays = np.abs(values - values[0]).max(axis=0) < 1e-2 * np.abs(values[0])
    early = unstable_start(*run, reached) if doubt or stays.any() else None
    if early and not (doubt or stays[early[1]]):
        early = None
    _warn_from(system, times, min(filter(None, (doubt, early)), default=unstable_rest(*run)))
    return batch


def _reach(values: Array) -> Array:
    """Each state's range so far, so that later growth excuses no early error.

    One that starts from 0 has no size yet, and takes its whole range.
    """
    reach = np.maximum.accumulate(np.abs(values))
    return reach if values[0].all() else np.where(values[0] == 0, reach[-1], reach)


def _apart(rough: Batch, fine: Batch, share: float, slack: Array | float) -> Array:
    values = fine.values[0]
    sizes = values if values.min() >= 0 else np.where(values.min(0) >= 0, values, _reach(values))
    with np.errstate(all="ignore"):
        gaps = np.abs(rough.values[0] - values) - slack
        apart = ~(gaps <= share * sizes)
        if (doubtful := gaps > _NEGLIGIBLE * sizes).any():
            # Until the two agree on how far a state has moved, the finer need be no better.
            moved = np.maximum.accumulate(np.abs(values - values[0]))
            apart |= doubtful & (gaps > _UNRESOLVED * moved)
    return apart  # type: ignore[no-any-return]


def _first_apart(
    rough: Batch, fine: Batch, share: float, atol: float = 0.0
) -> tuple[int, int] | None:
    slack = _ROUNDING * _reach(fine.values[0]) + 100 * atol
    places = np.argwhere(_apart(rough, fine, share, slack))
    return (places[0, 0], places[0, 1]) if places.size else None


def _warn_from(system: System, times: Array, place: tuple[int, int] | None) -> None:
    if place is not None:
        when, state = place
        warn(
            f"From {system.when(times[when])} on, '{name_shown(system, state)}' is not sure "
            "to 1e-6: tiny errors grow there, as in chaos or beside an unstable state. Trust the "
            "character of the later values, not their digits, or stop earlier."
        )
