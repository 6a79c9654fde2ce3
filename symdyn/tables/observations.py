"""A user's table as tidy observations of a model's quantities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.core.names import counted
from symdyn.core.system import System
from symdyn.tables.cells import folded, listed, quoted
from symdyn.tables.clock import Clock, clock_for, shared_clock
from symdyn.tables.columns import as_table, row_text
from symdyn.tables.entries import Labels, entries_of, unused_labels
from symdyn.tables.roles import assign_roles

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Observations:
    """Flat arrays with an entry for each observed value, sorted by group, quantity, time, value.

    `time` is the model's. `quantity` indexes `quantities`, `labels` and `columns`; `group` indexes
    `groups`, whose labels are tuples when `by` has several columns. `row` is the user's row number,
    in the file `source` if there is one. `t0_rule` says how `split` sets each group's t0: "kept"
    as it is, at its "first" time, or by the rule for "calendar" years. `unused` are the columns of
    labels that were given no role; a saved fit does not keep them.
    """

    time: NDArray[np.float64]
    value: NDArray[np.float64]
    quantity: Indices
    group: Indices
    sigma: NDArray[np.float64] | None
    row: NDArray[np.int64]
    quantities: tuple[sp.Expr, ...]
    labels: tuple[str, ...]
    columns: tuple[str, ...]
    groups: tuple[Any, ...] = (None,)
    by: tuple[str, ...] = ()
    clock: Clock = Clock()  # noqa: RUF009 (it is frozen)
    time_column: str = "t"
    left_out: int = 0
    notes: tuple[str, ...] = ()
    source: str | None = None
    t0_rule: str = "kept"
    unused: tuple[Labels, ...] = ()

    def __len__(self) -> int:
        return len(self.value)

    def describe_row(self, index: int) -> str:
        """Where the observation at `index` came from: "row 7 of counts.csv (year = 1916)"."""
        when = self.clock.text(self.time[index])
        return f"{row_text(self.row[index], self.source)} ({self.time_column} = {when})"

    @property
    def group_names(self) -> list[str]:
        return [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in self.groups]

    def series(self) -> list[slice]:
        """The observations of each quantity in each group."""
        ends = (np.flatnonzero(np.diff(self.group) | np.diff(self.quantity)) + 1).tolist()
        return list(map(slice, [0, *ends], [*ends, len(self)]))

    def split(self) -> list["Observations"]:
        """Each group as data of its own, in the order of `groups`."""
        edges = np.searchsorted(self.group, np.arange(len(self.groups) + 1)).tolist()
        return [self._part(slice(*edges[i : i + 2]), label) for i, label in enumerate(self.groups)]

    def _part(self, part: slice, label: Any) -> "Observations":
        time, clock = self.time[part], self.clock
        if self.t0_rule != "kept":
            times = clock.to_data(time)
            clock = clock_for(
                times, None, clock.unit, curve=False, from_first=self.t0_rule == "first"
            )
            time = clock.measure(times)
        return replace(
            self,
            time=time,
            value=self.value[part],
            quantity=self.quantity[part],
            group=np.zeros(len(time), dtype=np.intp),
            sigma=None if self.sigma is None else self.sigma[part],
            row=self.row[part],
            groups=(label,),
            clock=clock,
            left_out=0,
            notes=(),
            unused=tuple(column.take(part) for column in self.unused),
        )


def observations(
    system: System,
    data: Any,
    time: Any = None,
    observe: Any = None,
    sigma: Any = None,
    t0: Any = None,
    by: Any = None,
) -> Observations:
    """The data for one fit. Groups share a t0."""
    reader = _Reader(system, data, time, observe, sigma, t0, by)
    if reader.entries.faults:
        raise DataError(next(iter(reader.entries.faults.values())))
    return reader.gather(np.arange(len(reader.entries.value)), None)


def observations_each(
    system: System,
    data: Any,
    time: Any = None,
    observe: Any = None,
    sigma: Any = None,
    t0: Any = None,
    by: Any = None,
) -> "EachGroup":
    """The data for a fit of each group. What is wrong with the whole table is raised at once."""
    return EachGroup(_Reader(system, data, time, observe, sigma, t0, by))


class EachGroup:
    """Yields `(label, Observations or DataError)` for each of `groups`, which `by` names."""

    def __init__(self, reader: "_Reader") -> None:
        self._reader = reader
        self.by, self.groups = reader.roles.by, tuple(reader.entries.groups)
        self.ungrouped = len(np.unique(reader.entries.position[reader.entries.group < 0]))

    def __len__(self) -> int:
        return len(self.groups)

    def __iter__(self) -> Iterator[tuple[Any, Observations | DataError]]:
        entries = self._reader.entries
        faults = {int(entries.group[entry]): fault for entry, fault in entries.faults.items()}
        order = np.argsort(entries.group, kind="stable")
        edges = np.searchsorted(entries.group[order], np.arange(len(self) + 1)).tolist()
        for index, label in enumerate(self.groups):
            if index in faults:
                yield label, DataError(faults[index])
                continue
            try:
                yield label, self._reader.gather(order[edges[index] : edges[index + 1]], index)
            except DataError as error:
                yield label, error.with_traceback(None)


class _Reader:
    def __init__(
        self, system: System, data: Any, time: Any, observe: Any, sigma: Any, t0: Any, by: Any
    ) -> None:
        self.system, self.t0 = system, t0
        self.table = table = as_table(data)
        if not len(table.rows):
            raise DataError("The data have no rows.")
        self.roles = assign_roles(system, table, time, observe, sigma, by)
        self.entries = entries = entries_of(table, self.roles)
        self.unused = unused_labels(table, self.roles)
        self.timed = ~np.isnan(entries.time)
        self.usable = self.timed & ~np.isnan(entries.value) & (entries.group >= 0)

    def gather(self, chosen: Indices, only: int | None) -> Observations:
        """The observations among the `chosen` entries, which are all those of group `only`."""
        entries, roles, curve = self.entries, self.roles, self.system.kind == "curve"
        kept = chosen[self.usable[chosen]]
        if not len(kept):
            raise DataError(f"No row has both a time in {quoted(roles.time)} and a value to fit.")
        timing = entries.time[kept], self.t0, entries.unit
        if self.system.start is None:
            clock = clock_for(*timing, curve=curve, from_first=entries.of_day)
        else:
            clock = shared_clock(*timing, self.system.origin)
        time = clock.measure(entries.time[kept])
        sigmas = () if entries.sigma is None else (entries.sigma[kept],)
        order = np.lexsort(
            (*sigmas, entries.value[kept], time, entries.quantity[kept], entries.group[kept])
        )
        kept, time = kept[order], time[order]
        if only is None and roles.by:
            present, group = np.unique(entries.group[kept], return_inverse=True)
            groups = tuple(entries.groups[index] for index in present.tolist())
        else:
            group, groups = np.zeros(len(kept), dtype=np.intp), (entries.groups[only or 0],)
        left_out, notes = self._left_out(chosen, kept, clock, groups if only is None else None)
        result = Observations(
            time=time,
            value=entries.value[kept],
            quantity=entries.quantity[kept],
            group=group,
            sigma=None if entries.sigma is None else entries.sigma[kept],
            row=self.table.rows[entries.position[kept]],
            quantities=tuple(observed.quantity for observed in roles.observed),
            labels=tuple(observed.label for observed in roles.observed),
            columns=tuple(listed(list(observed.columns), 3) for observed in roles.observed),
            groups=groups,
            by=roles.by,
            clock=clock,
            time_column=roles.time,
            left_out=left_out + self.table.attrs.get("left_out", 0) * (only is None),
            notes=(
                *self.table.attrs.get("notes", ()),
                *roles.notes,
                *entries.notes,
                *notes,
                *_near_twins(groups),
            ),
            source=self.table.source,
            unused=tuple(column.take(entries.position[kept]) for column in self.unused),
            t0_rule="kept"
            if curve or self.t0 is not None or clock.is_shared
            else "first"
            if entries.of_day
            else "calendar",
        )
        return _checked(result, self.system)

    def _left_out(
        self, chosen: Indices, kept: Indices, clock: Clock, groups: tuple[Any, ...] | None
    ) -> tuple[int, list[str]]:
        if len(kept) == len(chosen):
            return 0, []
        entries, notes = self.entries, []
        dropped = chosen[~self.usable[chosen]]
        whole = ~np.isin(entries.position[dropped], entries.position[kept])
        rows = np.unique(entries.position[dropped[whole]])
        if len(rows):
            numbers = listed([str(row) for row in self.table.rows[rows[:7]]])
            lacking = "a time, a value or a group" if self.roles.by else "a time or a value"
            notes.append(f"Left out {counted(len(rows), 'row')} without {lacking}: {numbers}.")
        if not whole.all():
            notes.append(f"Left out {counted(int((~whole).sum()), 'empty cell')} in other rows.")
        if groups is not None and len(groups) < len(entries.groups):
            present = set(groups)
            empty = [quoted(label) for label in entries.groups if label not in present]
            notes.append(f"Left out {counted(len(empty), 'group')} without data: {listed(empty)}.")
        earlier = clock.measure(entries.time[dropped[self.timed[dropped]]])
        guessed = self.t0 is None and not clock.is_shared and (clock.t0 or clock.origin)
        if guessed and (earlier < 0).any():
            notes.append(
                "t0 is the first time with a value. The rows begin at "
                f"{clock.text(earlier.min())}; give that as t0 if the model starts there."
            )
        return len(rows), notes


def _near_twins(groups: tuple[Any, ...]) -> list[str]:
    seen: dict[str, Any] = {}
    for label in groups if len(groups) > 1 else ():
        twin = seen.setdefault(folded(label).rstrip("."), label)
        if twin != label:
            return [
                f"{quoted(twin)} and {quoted(label)} were taken as two groups. Check the spelling."
            ]
    return []


def _checked(data: Observations, system: System) -> Observations:
    if system.kind == "curve":
        return data
    first = int(data.time.argmin())
    if data.time[first] < 0:
        remedy = "Give the initial values at" if data.clock.is_shared else "Set t0 (--t0) to"
        raise DataError(
            f"The model starts at t0 = {data.clock.text(0.0)}, but {data.describe_row(first)} is "
            f"earlier. {remedy} {data.clock.text(data.time[first])} or before, or drop the "
            "earlier rows."
        )
    if system.kind != "map":
        return data
    steps = np.rint(data.time)
    between = np.flatnonzero(np.abs(data.time - steps) > 1e-9)
    if len(between):
        raise DataError(
            f"A map moves in whole steps from t0 = {data.clock.text(0.0)}, but "
            f"{data.describe_row(int(between[0]))} lies between two. Give the times in steps."
        )
    return replace(data, time=steps)
