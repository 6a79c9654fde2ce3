"""Tidy observations of a model's quantities: all that a fit knows of its table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.core.system import System
from symdyn.tables.columns.arrays import Labels
from symdyn.tables.observations.clock import Clock
from symdyn.tables.observations.given import Given
from symdyn.tables.wording import row_text

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Observations:
    """Flat arrays with an entry for each observed value, sorted by group, quantity, time, value.

    `time` is the model's. `quantity` indexes `quantities`, `labels` and `columns`; `group` indexes
    `groups`, whose labels are tuples when `by` has several columns. `row` is the user's row number,
    in the file `source` if there is one. `t0_rule` says how t0 was set: "kept" as it was given,
    at the "first" time, or by the rule for "calendar" years. `unused` are the columns of
    labels that were given no role; a saved fit does not keep them, nor the `namesakes`, which pair
    a parameter that is not given with a column of its name.

    `censored` is -1 where the true value is below `value`, 1 where above, and 0 elsewhere; or None
    if all are exact. If some of the `given` change in time, `driven` is the model with drivers in
    their place, and the quantities are in its terms.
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
    censored: NDArray[np.int8] | None = None
    given: tuple[Given, ...] = ()
    driven: System | None = None
    namesakes: tuple[tuple[str, str], ...] = ()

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

    def take(self, kept: Any) -> "Observations":
        """The observations that a mask or a slice picks, with the same groups and clock."""
        censored = None if self.censored is None else self.censored[kept]
        return replace(
            self,
            time=self.time[kept],
            value=self.value[kept],
            quantity=self.quantity[kept],
            group=self.group[kept],
            sigma=None if self.sigma is None else self.sigma[kept],
            row=self.row[kept],
            unused=tuple(column.take(kept) for column in self.unused),
            censored=censored if censored is not None and censored.any() else None,
            given=tuple(given.take(kept) for given in self.given),
        )

    @property
    def circumstances(self) -> list[Any]:
        """The censoring and the given values in JSON's types, for keys. Empty without either."""
        censored = [] if self.censored is None else [self.censored.tolist()]
        return [*censored, *(given.plain() for given in self.given)]
