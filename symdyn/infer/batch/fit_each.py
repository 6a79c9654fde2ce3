"""Many independent curves, each with its own fit and its own row."""

import inspect
import math
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from symdyn.core.errors import DataError, FitError, ModelError, SymdynError, warn
from symdyn.core.names import suggestion
from symdyn.core.system import System
from symdyn.engines.machine.cores import core_count
from symdyn.infer.batch.checkpoint import STATISTICS, Checkpoint, Row
from symdyn.infer.constraints import CONSTRAINTS, constrained
from symdyn.infer.fitting import fitting, pose
from symdyn.infer.search.lockstep import run_together
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.reported import values_and_errors
from symdyn.infer.workers import finished, finished_here, progress
from symdyn.tables.observations.data import Observations
from symdyn.tables.observations.gather import EachGroup, observations_each

if TYPE_CHECKING:
    import pandas as pd

_DATA_OPTIONS = ("time", "observe", "sigma", "t0")
_SECONDS_WORTH_PROCESSES = 12.0  # a worker takes a second or two to import and compile
_SECONDS_PER_TASK, _MOST_PER_TASK = 1.5, 80  # as single fits; together they take less


def fit_each(
    system: System, data: Any, by: Any, executor: Any = None, checkpoint: Any = None, **options: Any
) -> "pd.DataFrame":
    _check_names(options)
    if by is None:
        raise DataError("fit_each needs by=, the column that tells the curves apart.")
    system.require_concrete()
    reading = {name: options.pop(name, None) for name in _DATA_OPTIONS}
    groups = observations_each(system, data, by=by, **reading)
    parts = [part for _, part in groups]
    rows = {i: {"error": str(x)} for i, x in enumerate(parts) if isinstance(x, DataError)}
    waiting = {i: part for i, part in enumerate(parts) if isinstance(part, Observations)}
    unknowns, limits = constrained(
        system, (), **{x: options[x] for x in CONSTRAINTS if x in options}
    )
    names = [*unknowns.names, *unknowns.tied]
    plain = _checked_options(system, list(waiting.values()), options | limits)
    log = None if checkpoint is None else Checkpoint(checkpoint, system, plain, names)
    if log is not None:
        rows |= log.finished(waiting)
    waiting = {index: part for index, part in waiting.items() if index not in rows}
    work = partial(_fit_rows, system, plain)
    with progress(len(waiting), "Curves") as bar, closing(_run(work, waiting, executor)) as results:
        for done in results:
            rows |= done
            if log is not None:
                log.record((waiting[index], row) for index, row in done.items())
            bar.update(len(done))
    _warn_of_gaps(groups, rows)
    return _table(groups, parts, names, [rows[index] for index in range(len(parts))])


def _check_names(options: dict[str, Any]) -> None:
    known = [*_DATA_OPTIONS, "checkpoint", *list(inspect.signature(pose).parameters)[2:]]
    known = [name for name in known if name not in ("per_group", "tied")]
    for name in options:
        if name not in known:
            raise FitError(f"fit_each has no option '{name}'. {suggestion(name, known)}")


def _checked_options(
    system: System, parts: list[Observations], options: dict[str, Any]
) -> dict[str, Any]:
    """A wrong option is raised at once; only what is wrong with a curve becomes its row."""
    for part in parts:
        try:
            return pose(system, part, **options)[2]
        except DataError:
            continue
    return options


def _fit_rows(
    system: System, options: dict[str, Any], parts: dict[int, Observations]
) -> dict[int, Row]:
    fits = {index: fitting(system, part, **options) for index, part in parts.items()}
    return {index: _row(outcome) for index, outcome in run_together(fits).items()}


def _row(outcome: tuple[Estimate, list[str]] | Exception) -> Row:
    if isinstance(outcome, ModelError):
        raise outcome
    if isinstance(outcome, SymdynError):
        return {"error": str(outcome)}
    if isinstance(outcome, Exception):  # one odd curve must not cost the others
        return {"error": f"The fit broke down: {type(outcome).__name__}: {outcome}"}
    fit = outcome[0]
    values, errors = values_and_errors(fit)
    return {
        "values": dict(values),
        "stderr": dict(errors),
        **{name: getattr(fit, name) for name in STATISTICS},
        "warnings": " ".join(fit.warnings),
    }


def _run(work: Any, waiting: dict[int, Observations], executor: Any) -> Any:
    """A generator of finished rows. The first curves compile the model and time a fit.

    The time decides only how the work is shared out, which changes no row.
    """
    rest, seconds = list(waiting.items()), math.inf
    for _ in range(2):
        if rest and seconds > _SECONDS_PER_TASK / _MOST_PER_TASK:
            began = time.perf_counter()
            done = work(dict([rest.pop(0)]))
            seconds = time.perf_counter() - began
            yield done
    is_long = core_count() > 1 and seconds * len(rest) > _SECONDS_WORTH_PROCESSES
    size = min(round(_SECONDS_PER_TASK / max(seconds, 1e-4)), _MOST_PER_TASK)
    size = max(1, size if executor is None and not is_long else min(size, len(rest) // 16))
    tasks = [dict(rest[start : start + size]) for start in range(0, len(rest), size)]
    if executor is None and is_long and len(tasks) > 1:
        results = finished_here(work, tasks, min(core_count(), len(tasks)))
    else:
        results = finished(work, tasks, executor)
    with closing(results):
        for _, done in results:
            yield done


def _warn_of_gaps(groups: EachGroup, rows: dict[int, Row]) -> None:
    if failed := sum("error" in row for row in rows.values()):
        warn(f"{failed} of {len(rows)} curves could not be fitted. The column 'error' says why.")
    if groups.ungrouped:
        warn(f"Left out {groups.ungrouped} rows that name no group in {', '.join(groups.by)}.")


def _table(
    groups: EachGroup, parts: list[Any], names: list[str], rows: list[Row]
) -> "pd.DataFrame":
    from symdyn.tables.output.named_frame import NamedFrame

    table: dict[str, list[Any]] = {}
    for name, column in _columns(groups, parts, names, rows):
        while name in table:
            name += "_"
        table[name] = column
    return NamedFrame(table)


def _columns(
    groups: EachGroup, parts: list[Any], names: list[str], rows: list[Row]
) -> Iterator[tuple[str, list[Any]]]:
    for place, name in enumerate(groups.by):
        yield name, [label[place] if len(groups.by) > 1 else label for label in groups.groups]
    for name in names:
        yield name, [row.get("values", {}).get(name, math.nan) for row in rows]
        yield f"{name}_stderr", [row.get("stderr", {}).get(name, math.nan) for row in rows]
    clocks = [part.clock if isinstance(part, Observations) else None for part in parts]
    if any(clock and (clock.t0 or clock.origin) for clock in clocks):
        yield "t0", [clock and clock.to_data(0.0)[()] for clock in clocks]
    if any(clock and clock.unit for clock in clocks):
        yield "time_unit", [clock and clock.unit for clock in clocks]
    for name in STATISTICS:
        yield name, [row.get(name, math.nan) for row in rows]
    notes = [" ".join(part.notes) if isinstance(part, Observations) else "" for part in parts]
    if any(notes):
        yield "notes", [note or None for note in notes]
    yield "warnings", [row.get("warnings") or None for row in rows]
    yield "error", [row.get("error") for row in rows]
