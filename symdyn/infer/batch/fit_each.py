"""Many independent curves, each with its own fit and its own row."""

import inspect
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from symdyn.core.errors import DataError, FitError, ModelError, SymdynError, warn
from symdyn.core.names import name_of, suggestion
from symdyn.core.system import System
from symdyn.engines.machine.cores import core_count
from symdyn.infer.batch.checkpoint import STATISTICS, Checkpoint, Row
from symdyn.infer.batch.fixed_by_group import fixed_by_group
from symdyn.infer.constraints import CONSTRAINTS, constrained
from symdyn.infer.fitting import fitting, pose
from symdyn.infer.likelihood.noise_choice import with_noise
from symdyn.infer.likelihood.priors import read_priors
from symdyn.infer.search.lockstep import run_together
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import value_and_error
from symdyn.infer.uncertainty.reported import values_and_errors
from symdyn.infer.uncertainty.targets import target_for
from symdyn.infer.workers import finished, finished_here, progress
from symdyn.tables.observations.data import Observations
from symdyn.tables.observations.gather import EachGroup, observations_each

if TYPE_CHECKING:
    import pandas as pd

_DATA_OPTIONS = ("time", "observe", "sigma", "t0", "given")
_SECONDS_WORTH_PROCESSES = 12.0  # a worker takes a second or two to import and compile
_SECONDS_PER_TASK, _MOST_PER_TASK = 1.5, 80  # as single fits; together they take less

Curve = tuple[Observations, dict[str, float]]  # with what is fixed for it alone


def fit_each(
    system: System, data: Any, by: Any, executor: Any = None, checkpoint: Any = None, **options: Any
) -> "pd.DataFrame":
    _check_names(options)
    derive = _formulas(options.pop("derive", None))
    if by is None:
        raise DataError("fit_each needs by=, the column that tells the curves apart.")
    system.require_concrete()
    reading = {name: options.pop(name, None) for name in _DATA_OPTIONS}
    groups = observations_each(system, data, by=by, **reading)
    parts = [part for _, part in groups]
    rows = {i: {"error": str(x)} for i, x in enumerate(parts) if isinstance(x, DataError)}
    waiting = {i: part for i, part in enumerate(parts) if isinstance(part, Observations)}
    fitted = with_noise(system, options.get("noise", "normal"))
    options["fixed"], held = fixed_by_group(fitted, groups.groups, options.get("fixed"))
    given = {name: np.full(1, np.nan) for name in groups.given}  # each group has its own
    unknowns, limits = constrained(
        fitted, (), given=given, **{x: options[x] for x in CONSTRAINTS if x in options}
    )
    names = [*unknowns.names, *unknowns.tied]
    names += dict.fromkeys(name for own in held for name in own if name not in names)
    if priors := read_priors(unknowns, options.pop("priors", None)):
        options["priors"] = {unknowns.names[index]: x.plain for index, x in priors.items()}
    options = _checked_options(system, waiting, options | limits, held, derive)
    job = options | {"derive": derive}
    log = None if checkpoint is None else Checkpoint(checkpoint, system, job, names, held)
    if log is not None:
        rows |= log.finished(waiting)
    waiting = {index: part for index, part in waiting.items() if index not in rows}
    work = partial(_fit_rows, system, options, derive, names)
    curves = {index: (part, held[index]) for index, part in waiting.items()}
    with progress(len(waiting), "Curves") as bar, closing(_run(work, curves, executor)) as results:
        for done in results:
            rows |= done
            if log is not None:
                log.record((index, waiting[index], row) for index, row in done.items())
            bar.update(len(done))
    _warn_of_gaps(groups, rows)
    return _table(groups, parts, names, list(derive), [rows[index] for index in range(len(parts))])


def _check_names(options: dict[str, Any]) -> None:
    known = [*_DATA_OPTIONS, "checkpoint", "derive", *list(inspect.signature(pose).parameters)[2:]]
    known = [name for name in known if name not in ("per_group", "tied")]
    for name in options:
        if name not in known:
            raise FitError(f"fit_each has no option '{name}'. {suggestion(name, known)}")


def _formulas(derive: Any) -> dict[str, Any]:
    if derive is not None and not isinstance(derive, Mapping):
        raise FitError("Give derive by name, as in derive={'doubling': 'log(2)/r'}.")
    return {name_of(key): formula for key, formula in (derive or {}).items()}


def _holding(options: dict[str, Any], held: dict[str, float]) -> dict[str, Any]:
    """The options for a curve with fixed values of its own, which need no prior."""
    if not held:
        return options
    own = options | {"fixed": options["fixed"] | held}
    if "priors" in options:
        own["priors"] = {name: x for name, x in options["priors"].items() if name not in held}
    return own


def _checked_options(
    system: System,
    parts: dict[int, Observations],
    options: dict[str, Any],
    held: list[dict[str, float]],
    derive: dict[str, Any],
) -> dict[str, Any]:
    """A wrong option is raised at once; only what is wrong with a curve becomes its row."""
    for index, part in parts.items():
        try:
            experiment, _, plain = pose(system, part, **_holding(options, held[index]))
        except DataError:
            continue
        for name, formula in derive.items():
            try:
                target_for(experiment, formula)
            except ModelError as error:
                raise ModelError(
                    f"derive takes formulas of parameters. In '{name}': {error}"
                ) from None
        return plain | {
            x: options[x] for x in (*CONSTRAINTS, "priors") if held[index] and x in options
        }
    return options


def _fit_rows(
    system: System,
    options: dict[str, Any],
    derive: dict[str, Any],
    names: list[str],
    curves: dict[int, Curve],
) -> dict[int, Row]:
    fits = {
        index: fitting(system, part, **_holding(options, held))
        for index, (part, held) in curves.items()
    }
    # Fits that share their solves would share their time too.
    batches = [dict([fit]) for fit in fits.items()] if options.get("timeout") else [fits]
    outcomes = (pair for batch in batches for pair in run_together(batch).items())
    return {index: _row(outcome, derive, names) for index, outcome in outcomes}


def _row(
    outcome: tuple[Estimate, list[str]] | Exception, derive: dict[str, Any], names: list[str]
) -> Row:
    if isinstance(outcome, ModelError):
        raise outcome
    if isinstance(outcome, SymdynError):
        return {"error": str(outcome)}
    if isinstance(outcome, Exception):  # one odd curve must not cost the others
        return {"error": f"The fit broke down: {type(outcome).__name__}: {outcome}"}
    fit, derived = outcome[0], {}
    (values, errors), warnings = values_and_errors(fit), list[str](fit.warnings)
    held = {name: value for name, value in fit.unknowns.fixed.items() if name in names}
    for name, formula in derive.items():
        try:
            derived[name] = value_and_error(fit, target_for(fit.experiment, formula))
        except FitError:
            derived[name] = math.nan, math.nan
            warnings.append(f"{name} is not a real number at these estimates.")
    return {
        "values": {**values, **held},
        "stderr": {**errors, **dict.fromkeys(held, 0.0)},
        **{name: getattr(fit, name) for name in STATISTICS},
        "derived": derived,
        "warnings": " ".join(warnings),
        **({"is_cut_short": True} if any(x.code == "cut-short" for x in fit.warnings) else {}),
    }


def _run(work: Any, waiting: dict[int, Curve], executor: Any) -> Any:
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
    if cut := sum("is_cut_short" in row for row in rows.values()):
        warn(f"The timeout cut {cut} of {len(rows)} searches short. See the column 'warnings'.")
    if groups.ungrouped:
        warn(f"Left out {groups.ungrouped} rows that name no group in {', '.join(groups.by)}.")


def _table(
    groups: EachGroup, parts: list[Any], names: list[str], derived: list[str], rows: list[Row]
) -> "pd.DataFrame":
    from symdyn.tables.output.named_frame import NamedFrame

    table: dict[str, list[Any]] = {}
    for name, column in _columns(groups, parts, names, derived, rows):
        while name in table:
            name += "_"
        table[name] = column
    return NamedFrame(table)


def _columns(
    groups: EachGroup, parts: list[Any], names: list[str], derived: list[str], rows: list[Row]
) -> Iterator[tuple[str, list[Any]]]:
    for place, name in enumerate(groups.by):
        yield name, [label[place] if len(groups.by) > 1 else label for label in groups.groups]
    for name in names:
        yield name, [row.get("values", {}).get(name, math.nan) for row in rows]
        yield f"{name}_stderr", [row.get("stderr", {}).get(name, math.nan) for row in rows]
    for name in derived:
        for place, column in enumerate((name, f"{name}_stderr")):
            yield (
                column,
                [row["derived"][name][place] if "derived" in row else math.nan for row in rows],
            )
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
