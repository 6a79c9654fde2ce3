"""A user's table as the observations of one fit, or of each group."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from symdyn.core.errors import DataError
from symdyn.core.names import counted
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.totals import periods_of, unknown_past, windows_in
from symdyn.tables.cells.text import folded
from symdyn.tables.columns.named import named_columns
from symdyn.tables.observations.clock import Clock, clock_for, shared_clock
from symdyn.tables.observations.data import Indices, Observations
from symdyn.tables.observations.given import INTERPOLATIONS, GivenColumns, with_drivers
from symdyn.tables.observations.given_rows import GivenReader
from symdyn.tables.observations.long_form import entries_of, unused_labels
from symdyn.tables.observations.roles import assign_roles, namesakes
from symdyn.tables.wording import listed, quoted


def observations(
    system: System,
    data: Any,
    time: Any = None,
    observe: Any = None,
    sigma: Any = None,
    t0: Any = None,
    by: Any = None,
    *,
    given: GivenColumns | None = None,
) -> Observations:
    """The data for one fit. Groups share a t0."""
    gatherer = _Gatherer(system, data, time, observe, sigma, t0, by, given)
    if gatherer.entries.faults:
        raise DataError(next(iter(gatherer.entries.faults.values())))
    return gatherer.gather(np.arange(len(gatherer.entries.value)), None)


def observations_each(
    system: System,
    data: Any,
    time: Any = None,
    observe: Any = None,
    sigma: Any = None,
    t0: Any = None,
    by: Any = None,
    *,
    given: GivenColumns | None = None,
) -> "EachGroup":
    """The data for a fit of each group. What is wrong with the whole table is raised at once."""
    return EachGroup(_Gatherer(system, data, time, observe, sigma, t0, by, given))


class EachGroup:
    """Yields `(label, Observations or DataError)` for each of `groups`, which `by` names."""

    def __init__(self, gatherer: "_Gatherer") -> None:
        self._gatherer = gatherer
        self.by, self.groups = gatherer.roles.by, tuple(gatherer.entries.groups)
        self.given = tuple(gatherer.roles.given)
        self.ungrouped = len(np.unique(gatherer.entries.position[gatherer.entries.group < 0]))

    def __len__(self) -> int:
        return len(self.groups)

    def __iter__(self) -> Iterator[tuple[Any, Observations | DataError]]:
        entries = self._gatherer.entries
        faults = {int(entries.group[entry]): fault for entry, fault in entries.faults.items()}
        order = np.argsort(entries.group, kind="stable")
        edges = np.searchsorted(entries.group[order], np.arange(len(self) + 1)).tolist()
        for index, label in enumerate(self.groups):
            if index in faults:
                yield label, DataError(faults[index])
                continue
            try:
                yield label, self._gatherer.gather(order[edges[index] : edges[index + 1]], index)
            except DataError as error:
                yield label, error.with_traceback(None)


class _Gatherer:
    def __init__(
        self,
        system: System,
        data: Any,
        time: Any,
        observe: Any,
        sigma: Any,
        t0: Any,
        by: Any,
        given: GivenColumns | None,
    ) -> None:
        if isinstance(data, str | os.PathLike):
            from symdyn.tables.read import read_table  # pandas is slow to import

            data = read_table(data, keep_text=True)
        self.system, self.t0 = system, t0
        self.table = table = named_columns(data)
        if not len(table.rows):
            raise DataError("The data have no rows.")
        asked = time, observe, sigma, by, given.columns if given else {}
        self.roles = assign_roles(system, table, *asked)
        self.entries = entries = entries_of(table, self.roles)
        self.readers = [GivenReader(system, table, entries, *x) for x in self.roles.given.items()]
        self.driven = None
        if given and (kinds := {x.name: x.kind for x in self.readers if x.kind in INTERPOLATIONS}):
            self.driven = with_drivers(system, given.declared, kinds)
            self.roles = assign_roles(self.driven, table, *asked)
        self.namesakes = tuple(namesakes(system, table, self.roles))
        self.unused = unused_labels(table, self.roles)
        notes = *table.attrs.get("notes", ()), *self.roles.notes, entries.time_column.note
        self.notes = tuple(filter(None, notes))
        self.timed = ~np.isnan(entries.time)
        self.usable = self.timed & ~np.isnan(entries.value) & (entries.group >= 0)
        self.usable &= entries.is_meant
        self.is_input = np.zeros(len(self.usable), bool)  # rows that count even without a value
        for reader in (reader for reader in self.readers if reader.is_timed):
            self.is_input |= reader.is_filled

    def gather(self, chosen: Indices, only: int | None) -> Observations:
        """The observations among the `chosen` entries, which are all those of group `only`."""
        entries, roles, curve = self.entries, self.roles, self.system.is_explicit
        kept = chosen[self.usable[chosen]]
        if not len(kept):
            raise DataError(f"No row has both a time in {quoted(roles.time)} and a value to fit.")
        of_day = entries.time_column.of_day
        used = kept
        if self.readers:
            is_input = self.is_input[chosen] & np.isin(entries.group[chosen], entries.group[kept])
            used = chosen[self.usable[chosen] | is_input]
        timing = entries.time[used], self.t0, entries.time_column.unit
        if self.system.start is None:
            clock = clock_for(*timing, curve=curve, from_first=of_day)
            if self.t0 is None and (clock.origin or clock.t0 or of_day):
                clock = clock.no_later_than(self._first_period_start(clock, kept))
        else:
            clock = shared_clock(*timing, self.system.origin)
        time = clock.measure(entries.time[kept])
        sigmas = () if entries.sigma is None else (entries.sigma[kept],)
        ties = *(x.values[kept] for x in self.readers), entries.censored[kept], *sigmas
        order = np.lexsort(
            (*ties, entries.value[kept], time, entries.quantity[kept], entries.group[kept])
        )
        kept, time = kept[order], time[order]
        if only is None and roles.by:
            present, group = np.unique(entries.group[kept], return_inverse=True)
            groups = tuple(entries.groups[index] for index in present.tolist())
        else:
            group, groups = np.zeros(len(kept), dtype=np.intp), (entries.groups[only or 0],)
        left_out, notes = self._left_out(chosen, used, clock, groups if only is None else None)
        is_t0_given = curve or self.t0 is not None or clock.is_shared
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
            notes=(*self.notes, *notes, *_near_twins(groups)),
            source=self.table.source,
            unused=tuple(column.take(entries.position[kept]) for column in self.unused),
            t0_rule="kept" if is_t0_given else "first" if of_day else "calendar",
            censored=entries.censored[kept] if entries.censored[kept].any() else None,
            given=tuple(x.given(chosen, kept, clock, is_t0_given) for x in self.readers),
            driven=self.driven,
            namesakes=self.namesakes,
        )
        return _checked(result, self.system)

    def _first_period_start(self, clock: Clock, kept: Indices) -> float:
        """A total's first value covers the time before its row."""
        system, start = self.driven or self.system, 0.0
        for observed in self.roles.observed:
            for period in periods_of(system, observed.quantity):
                if not period.is_number:
                    raise DataError(
                        f"{observed.label} is a total over {text(period)}, which is not a number, "
                        "so the start cannot be put that long before the first row. Give t0 (--t0)."
                    )
                first = clock.measure(self.entries.time[kept]).min()
                start = min(start, first - abs(float(period)))
        return start

    def _left_out(
        self, chosen: Indices, kept: Indices, clock: Clock, groups: tuple[Any, ...] | None
    ) -> tuple[int, list[str]]:
        if len(kept) == len(chosen):
            return 0, []
        entries, notes = self.entries, []
        dropped = chosen[entries.is_meant[chosen] & ~np.isin(chosen, kept)]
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


def _check_windows(data: Observations, system: System) -> None:
    for index, quantity in enumerate(data.quantities):
        if why := unknown_past(system, quantity):
            reaches = (x.args[2] for x in windows_in(system, [quantity]))
            reach = max((float(x) for x in reaches if x.is_number), default=0.0)
            for row in np.flatnonzero((data.quantity == index) & (data.time < reach - 1e-9)):
                raise DataError(
                    f"The window of {data.describe_row(int(row))} begins before the start, at "
                    f"{data.clock.text(0.0)}.{why} Leave that value out, or start earlier."
                )


def _checked(data: Observations, system: System) -> Observations:
    for rows in data.series() if data.censored is not None else ():
        if data.censored is not None and data.censored[rows].all():
            group = f" in {quoted(data.group_names[data.group[rows.start]])}" * bool(data.by)
            raise DataError(
                f"Every value of {quoted(data.columns[data.quantity[rows.start]])}{group} is "
                f"censored, from {data.describe_row(rows.start)} on, so nothing sets its size. "
                "Leave that series out."
            )
    if system.is_explicit:
        return data
    first = int(data.time.argmin())
    if data.time[first] < 0:
        remedy = "Give the initial values at" if data.clock.is_shared else "Set t0 (--t0) to"
        raise DataError(
            f"The model starts at t0 = {data.clock.text(0.0)}, but {data.describe_row(first)} is "
            f"earlier. {remedy} {data.clock.text(data.time[first])} or before, or drop the "
            "earlier rows."
        )
    if not system.is_discrete:
        _check_windows(data, data.driven or system)
        return data
    steps = np.rint(data.time)
    between = np.flatnonzero(np.abs(data.time - steps) > 1e-9)
    if len(between):
        raise DataError(
            f"A map moves in whole steps from t0 = {data.clock.text(0.0)}, but "
            f"{data.describe_row(int(between[0]))} lies between two. Give the times in steps."
        )
    return replace(data, time=steps)
