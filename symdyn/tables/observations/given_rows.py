"""Reading a given column, with errors that name the row."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError, ModelError
from symdyn.core.system import System
from symdyn.core.values import checked_value
from symdyn.tables.columns.arrays import read_numbers
from symdyn.tables.columns.named import NamedColumns
from symdyn.tables.observations.clock import Clock
from symdyn.tables.observations.data import Indices
from symdyn.tables.observations.given import Array, Given, Series, can_change
from symdyn.tables.observations.long_form import Entries
from symdyn.tables.wording import option, quoted, unread_text

_BY = "If the rows are of different subjects or treatments, name their column with by= (--by)."


class GivenReader:
    """One column. Its kind is settled for the whole table, so that one model serves every group."""

    def __init__(
        self, system: System, table: NamedColumns, entries: Entries, name: str, how: tuple[str, str]
    ) -> None:
        self._system, self._table, self._entries = system, table, entries
        self.name, self._column = name, how[0]
        self._read = read_numbers(table[self._column])
        self.values = self._read.values[entries.position]
        self.is_filled = ~np.isnan(self.values) & ~np.isnan(entries.time) & (entries.group >= 0)
        # A name that the model lacks may be the noise model's, as the number of trials is.
        self.is_timed = not system.is_explicit and name in system.parameter_names
        group, values = entries.group[self.is_filled], self.values[self.is_filled]
        some = np.empty(len(entries.groups))
        some[group] = values
        self.kind = "group"
        if (values != some[group]).any():
            self.kind = "row" if not self.is_timed else how[1]
            if self.is_timed and not can_change(system, name):
                self.kind = "group"

    def given(self, chosen: Indices, kept: Indices, clock: Clock, is_t0_given: bool) -> Given:
        """For the `kept` entries, which are sorted by group, from the `chosen` ones."""
        entries = self._entries
        self._check_cells(chosen if self.is_timed else kept)
        if not self.is_timed:
            for entry in kept[~self.is_filled[kept]][:1]:
                raise DataError(
                    f"{quoted(self.name)} is given by {self._where(entry)}, which is empty. Fill "
                    "it in, or drop the row."
                )
            return Given(self.name, self._column, self.kind, self.values[kept])
        filled = chosen[self.is_filled[chosen]]
        filled = filled[np.lexsort((entries.time[filled], entries.group[filled]))]
        groups, first = np.unique(entries.group[kept], return_index=True)
        lows, highs = (np.searchsorted(entries.group[filled], groups, x) for x in ("left", "right"))  # type: ignore[call-overload]
        series, values = [], []
        for low, high, part in zip(lows, highs, pairwise([*first, len(kept)]), strict=True):
            observed = kept[slice(*part)]
            series.append(self._series(filled[low:high], observed, clock, is_t0_given))
            values.append(series[-1].at(self._times(observed, clock), self.kind))
        return Given(self.name, self._column, self.kind, np.concatenate(values), tuple(series))

    def _where(self, entry: int) -> str:
        return self._table.where(self._entries.position[entry], self._column)

    def _times(self, chosen: Indices, clock: Clock) -> Array:
        times = clock.measure(self._entries.time[chosen])
        is_step = self._system.is_discrete & (np.abs(times - np.rint(times)) <= 1e-9)
        return np.where(is_step, np.rint(times), times)

    def _check_cells(self, chosen: Indices) -> None:
        values, unread = self.values[chosen], self._read.unread
        is_bad = np.isinf(values) | np.isin(self._entries.position[chosen], list(unread))
        for entry in chosen[is_bad][:1]:
            cell = unread.get(self._entries.position[entry], self.values[entry])
            raise DataError(unread_text(cell, self._where(entry), "a finite number"))
        if self.name not in self._system.parameter_names or self.kind in ("step", "linear"):
            return
        distinct, first = np.unique(values, return_index=True)
        for value, entry in zip(distinct.tolist(), chosen[first], strict=True):
            try:
                if not np.isnan(value):
                    checked_value(self._system.parameter(self.name), value)
            except ModelError as error:
                raise DataError(f"In {self._where(entry)}: {error}") from None

    def _series(
        self, filled: Indices, observed: Indices, clock: Clock, is_t0_given: bool
    ) -> Series:
        """Of one group. It reaches the last row."""
        times, values, seen = (
            self._times(filled, clock),
            self.values[filled],
            self._times(observed, clock),
        )
        if not len(filled) or times[0] > seen.min():
            raise DataError(
                f"{quoted(self.name)} has no value at the start: "
                f"{self._where(observed[seen.argmin()])} is empty. Fill it in, or drop the row."
            )
        changes: NDArray[np.bool_] = np.diff(values) != 0
        for at in np.flatnonzero(changes & (np.diff(times) == 0))[:1]:
            raise DataError(f"{self._two_values(filled, at)}, at the same time. {_BY}")
        if changes.any():
            if self.kind == "group":
                raise DataError(
                    f"{self._two_values(filled, int(changes.argmax()))}, but it cannot change in "
                    f"time: it sets a start or a schedule. {_BY}"
                )
            if times[0] > 0:
                remedy = option("t0", clock.text(times[0]))
                remedy = "start the model there" if is_t0_given else f"give {remedy}"
                raise DataError(
                    f"{quoted(self.name)} has no value at the start, t0 = {clock.text(0.0)}. Its "
                    f"first is in {self._where(filled[0])}. Add a row for the start, or {remedy}."
                )
            if self.kind == "linear" and times[-1] < seen.max():
                raise DataError(
                    f"{quoted(self.name)} is interpolated, so it needs a value at the end, but "
                    f"{self._where(observed[seen.argmax()])} is empty. Fill it in, or drop the row."
                )
        times, first = np.unique(times, return_index=True)
        if times[-1] < seen.max():
            times, first = np.append(times, seen.max()), np.append(first, first[-1])
        return Series(times, values[first])

    def _two_values(self, filled: Indices, at: int) -> str:
        one, other = (f"{self.values[x]:g} in {self._where(x)}" for x in filled[at : at + 2])
        return f"{quoted(self.name)} is {one}, and {other}"
