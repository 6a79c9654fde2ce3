"""A table's cells as one long list of entries, before any is judged."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables.cells.text import folded
from symdyn.tables.columns.arrays import Labels, Values, read_censored, read_labels, read_numbers
from symdyn.tables.columns.named import NamedColumns
from symdyn.tables.observations.roles import ColumnRoles
from symdyn.tables.observations.time_column import read_time_column
from symdyn.tables.wording import unread_text

_REPLICATE = re.compile(r"(bio|tech)?(rep|repl|repeat)s?(id|no)?\W*|.*replica.*")
_NEEDS = {"f": "a finite number", "M": "a date", "m": "a time such as 13:45"}


@dataclass(frozen=True)
class Entries:
    """One entry for each row of each observed column, the empty ones included."""

    position: NDArray[np.intp]
    time: NDArray[Any]  # floats, dates or durations, as in the data
    value: NDArray[np.float64]
    censored: NDArray[np.int8]
    is_meant: NDArray[np.bool_]  # false where the row observed another quantity
    sigma: NDArray[np.float64] | None
    quantity: NDArray[np.intp]
    group: NDArray[np.intp]  # -1 for a row that names no group
    groups: list[Any]
    time_column: Values  # with the unit in which the model counts dates and durations
    faults: dict[int, str]  # by entry; only the first in each group, since that one ends its fit


def entries_of(table: NamedColumns, roles: ColumnRoles) -> Entries:
    sources = [(i, o, name) for i, o in enumerate(roles.observed) for name in o.columns]
    names = [name for _, _, name in sources]
    rows = len(table.rows)
    times = read_time_column(table, roles.time)
    values, sides = zip(*(read_censored(table[name]) for name in names), strict=True)
    is_meant = np.concatenate(
        [np.ones(rows, bool) if x.rows is None else x.rows for _, x, _ in sources]
    )
    group, groups = _groups(table, roles, names)
    faults: dict[int, tuple[int, str]] = {}

    def blame(block: int, bad: NDArray[np.bool_], read: Values, name: str, need: str) -> None:
        for position in [*read.unread, *np.flatnonzero(bad).tolist()]:
            entry = block * rows + position
            if is_meant[entry] and group[entry] >= 0 and group[entry] not in faults:
                faults[group[entry]] = entry, _complaint(table, name, read, position, need)

    sigmas = []
    for block, ((_, observed, name), read) in enumerate(zip(sources, values, strict=True)):
        blame(block, np.isinf(times.values), times, roles.time, _NEEDS[times.values.dtype.kind])
        blame(block, np.isinf(read.values), read, name, "a finite number")
        if observed.sigma is not None:
            named = isinstance(observed.sigma, str)
            given = table[observed.sigma] if named else np.broadcast_to(observed.sigma, rows)
            sigma = read_numbers(given)
            used = ~np.isnan(read.values) & ~np.isnan(times.values)
            bad = used & ~((sigma.values > 0) & np.isfinite(sigma.values))
            label = observed.sigma if named else "sigma"
            blame(block, bad, sigma, label, "a positive standard deviation")
            sigmas.append(sigma.values)
    return Entries(
        np.tile(np.arange(rows), len(sources)),
        np.tile(times.values, len(sources)),
        np.concatenate([read.values for read in values]),
        np.concatenate(sides),
        is_meant,
        np.concatenate(sigmas) if sigmas else None,
        np.repeat([index for index, _, _ in sources], rows),
        group,
        groups,
        times,
        dict(faults.values()),
    )


def unused_labels(table: NamedColumns, roles: ColumnRoles) -> list[Labels]:
    """The columns without a role that hold a few values, each on several rows.

    One that is headed "replicate" has its role: its user means the rows to be pooled.
    """
    used = {roles.time, *roles.by, *table.repeated, roles.quantity_column}
    used.update(column for column, _ in roles.given.values())
    for observed in roles.observed:
        used.update(observed.columns, [observed.sigma] if isinstance(observed.sigma, str) else [])
    found = []
    for name in (name for name in table.columns if name not in used):
        if _REPLICATE.fullmatch(folded(name)):
            continue
        try:
            codes, labels = read_labels(table.columns[name])
        except TypeError:  # lists or the like
            continue
        if 1 < len(labels) <= len(codes) / 3:
            is_numeric = not np.isnan(read_numbers(np.array(labels, dtype=object)).values).any()
            found.append(Labels(name, codes, labels, is_numeric))
    return found


def _complaint(table: NamedColumns, name: str, read: Values, position: int, need: str) -> str:
    where = table.where(position, name)
    if position in read.unread:
        return unread_text(read.unread[position], where, need)
    value = read.values[position]
    found = "The empty cell" if np.isnan(value) else f"The value {value:g}"
    return f"{found} in {where} is not {need}. Correct it, or drop the row."


def _groups(
    table: NamedColumns, roles: ColumnRoles, names: list[str]
) -> tuple[NDArray[np.intp], list[Any]]:
    """Each entry's group, and the groups' labels: plain for one column, tuples for several."""
    rows = len(table.rows)
    if not roles.by:
        return np.zeros(rows * len(names), dtype=np.intp), [None]
    try:
        read = [read_labels(table[name]) for name in (roles.by[:-1] if roles.wide else roles.by)]
    except TypeError:
        raise DataError("A column in `by` holds lists or the like, which name no group.") from None
    factors = [(np.tile(codes, len(names)), labels) for codes, labels in read]
    if roles.wide:
        factors.append((np.repeat(np.arange(len(names)), rows), names))
    if len(factors) == 1:
        return factors[0]
    codes = np.column_stack([codes for codes, _ in factors])
    named = (codes >= 0).all(axis=1)
    combinations, inverse = np.unique(codes[named], axis=0, return_inverse=True)
    group = np.full(len(codes), -1, dtype=np.intp)
    group[named] = inverse.ravel()
    return group, [
        tuple(labels[code] for code, (_, labels) in zip(row, factors, strict=True))
        for row in combinations.tolist()
    ]
