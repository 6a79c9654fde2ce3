"""A column whose cells name the model's quantities, and so say what each row observed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.core.names import name_of
from symdyn.core.system import System
from symdyn.tables.cells.text import folded, is_missing
from symdyn.tables.columns.arrays import read_labels
from symdyn.tables.columns.named import NamedColumns
from symdyn.tables.observations.observed_columns import quantity_names
from symdyn.tables.wording import listed, option, quoted


class QuantityColumn(NamedTuple):
    name: str
    rows: dict[str, NDArray[np.bool_]]  # by quantity
    strangers: NDArray[np.bool_]  # the rows that name something else

    def refuse_strangers(self, table: NamedColumns) -> None:
        for position in np.flatnonzero(self.strangers)[:1].tolist():
            raise DataError(
                f"The column {quoted(self.name)} says what each row observed "
                f"({listed(list(self.rows))}), but {quoted(table[self.name][position])} in "
                f"{table.where(position, self.name)} is not in the model. Correct it, drop such "
                f"rows, or pick one quantity, as in {option('observe', next(iter(self.rows)))}."
            )


def quantity_column(system: System, table: NamedColumns, free: list[str]) -> QuantityColumn | None:
    """Where columns are headed by quantities, those hold the values, and labels are treatments."""
    names = quantity_names(system)
    worded = [name for name in free if table.columns[name].dtype.kind == "O"]
    if not worded or any(name in table.columns for name in names):
        return None
    # N and n may well be different things, but Larva and larva are not.
    alike = {folded(name): name for name in names if len(name) > 1}
    for column in worded:
        try:
            codes, labels = read_labels(table.columns[column])
        except TypeError:  # lists or the like
            continue
        meant = [x if x in names else alike.get(folded(x)) for x in labels]
        found = [name for name in names if name in meant]
        others = [i for i, x in enumerate(labels) if meant[i] is None and not is_missing(x)]
        # Subjects A, B and C are not the states A and C with a stranger among them.
        if found and (not others or sum(len(x) > 1 for x in found) > max(1, len(others))):
            places = {name: [i for i, x in enumerate(meant) if x == name] for name in found}
            rows = {name: np.isin(codes, own) for name, own in places.items()}
            return QuantityColumn(column, rows, np.isin(codes, others))
    return None


def applies_to(column: QuantityColumn, named: Mapping[Any, list[str]]) -> bool:
    """Whether the quantities that were asked for are among its cells, and share their values."""
    is_shared = len({tuple(columns) for columns in named.values()}) == 1
    return is_shared and all(name_of(key) in column.rows for key in named)
