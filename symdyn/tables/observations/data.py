"""Tidy observations of a model's quantities: all that a fit knows of its table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.tables.columns.arrays import Labels
from symdyn.tables.observations.clock import Clock, clock_for
from symdyn.tables.wording import row_text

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
