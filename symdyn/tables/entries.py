"""A table's cells as one long list of entries, before any is judged."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables.cells import folded, option, quoted, unread_text
from symdyn.tables.clock import natural_unit, unit_named
from symdyn.tables.columns import Table
from symdyn.tables.dials import past_noon
from symdyn.tables.durations import LONGEST, SECONDS, spelt_units
from symdyn.tables.headings import stated_unit
from symdyn.tables.roles import Roles
from symdyn.tables.values import DURATION, Values, read_labels, read_numbers, read_times

_REPLICATE = re.compile(r"(bio|tech)?(rep|repl|repeat)s?(id|no)?\W*|.*replica.*")


class Labels(NamedTuple):
    """A column that may name series. `codes` index `labels`, and are -1 for an empty cell."""

    name: str
    codes: NDArray[np.intp]
    labels: list[Any]
    is_numeric: bool

    def take(self, positions: NDArray[np.intp] | slice) -> "Labels":
        return self._replace(codes=self.codes[positions])


@dataclass(frozen=True)
class Entries:
    """One entry for each row of each observed column, the empty ones included."""

    position: NDArray[np.intp]
    time: NDArray[Any]  # floats, dates or durations, as in the data
    value: NDArray[np.float64]
    sigma: NDArray[np.float64] | None
    quantity: NDArray[np.intp]
    group: NDArray[np.intp]  # -1 for a row that names no group
    groups: list[Any]
    of_day: bool
    unit: str | None  # in which the model counts dates and durations
    notes: tuple[str, ...]
    faults: dict[int, str]  # by entry; only the first in each group, since that one ends its fit


def entries_of(table: Table, roles: Roles) -> Entries:
    sources = [(i, o, name) for i, o in enumerate(roles.observed) for name in o.columns]
    names = [name for _, _, name in sources]
    rows = len(table.rows)
    times = _times(table, roles.time)
    values = [read_numbers(table[name]) for name in names]
    group, groups = _groups(table, roles, names)
    faults: dict[int, tuple[int, str]] = {}

    def blame(block: int, bad: NDArray[np.bool_], read: Values, name: str, need: str) -> None:
        for position in [*read.unread, *np.flatnonzero(bad).tolist()]:
            entry = block * rows + position
            if group[entry] >= 0 and group[entry] not in faults:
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
        np.concatenate(sigmas) if sigmas else None,
        np.repeat([index for index, _, _ in sources], rows),
        group,
        groups,
        times.of_day,
        times.unit,
        (times.note,) if times.note else (),
        dict(faults.values()),
    )


def unused_labels(table: Table, roles: Roles) -> list[Labels]:
    """The columns without a role that hold a few values, each on several rows.

    One that is headed "replicate" has its role: its user means the rows to be pooled.
    """
    used = {roles.time, *roles.by, *table.repeated}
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


def _times(table: Table, name: str) -> Values:
    times = read_times(table[name], lambda position: table.where(position, name))
    is_text = table[name].dtype.kind == "O" and times.values.dtype.kind == "m"
    # What is in doubt in a file has been settled as it was read.
    if is_text and "source" not in table.attrs and not spelt_units(table[name].tolist()):
        _refuse_dial(table, name, times.values)
        _refuse_midnight(table, name, times.values)
    asked = unit_named(table.attrs["time_unit"]) if table.attrs.get("time_unit") else None
    known = times.values[~np.isnan(times.values)]
    if not len(known):
        return times
    if known.dtype.kind == "f":
        return _in_unit(times, name, asked) if asked else times
    own = times.unit or table.attrs.get("units", {}).get(name)
    natural = natural_unit(known)
    return times._replace(unit=asked or (natural if natural == "years" else own or natural))


def _in_unit(times: Values, name: str, asked: str) -> Values:
    """Plain numbers can be put in another unit only if their column's name gives their own."""
    own = stated_unit(name)
    if own == asked:
        return times
    if own is None:
        raise DataError(
            f"{option('time_unit', asked)} cannot convert the plain numbers in column "
            f"{quoted(name)}. Leave it out, or put their unit in the name, as in 'time (min)'."
        )
    seconds = times.values * SECONDS[own]
    if np.nanmax(np.abs(seconds)) > (1000 * SECONDS[own] if own == "years" else LONGEST):
        raise DataError(
            f"The numbers in column {quoted(name)} are too large to be durations, so "
            f"{option('time_unit', asked)} cannot convert them. Leave it out, or give dates."
        )
    note = f"The column {quoted(name)} was converted from {own} to {asked}."
    return times._replace(values=np.rint(1e6 * seconds).astype(DURATION), unit=asked, note=note)


def _refuse_dial(table: Table, name: str, times: NDArray[Any]) -> None:
    position = past_noon(table[name].tolist(), times.tolist())
    if position is not None:
        raise DataError(
            f"{quoted(table[name][position])} in {table.where(position, name)} seems to be on a "
            "12-hour clock. Add AM and PM, or give the times in order on a 24-hour clock."
        )


def _refuse_midnight(table: Table, name: str, times: NDArray[Any]) -> None:
    """Clock times that run on into the next day would be sorted before those of the first."""
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    steep = times[falls - 1] - times[falls] > np.timedelta64(12, "h")
    if len(falls) and steep.all() and times[falls[0]] < times[0]:
        raise DataError(
            f"{quoted(table[name][falls[0]])} in {table.where(falls[0], name)} seems to be on the "
            "next day. Give the times with their dates, or as durations."
        )


_NEEDS = {"f": "a finite number", "M": "a date", "m": "a time such as 13:45"}


def _complaint(table: Table, name: str, read: Values, position: int, need: str) -> str:
    where = table.where(position, name)
    if position in read.unread:
        return unread_text(read.unread[position], where, need)
    value = read.values[position]
    found = "The empty cell" if np.isnan(value) else f"The value {value:g}"
    return f"{found} in {where} is not {need}. Correct it, or drop the row."


def _groups(table: Table, roles: Roles, names: list[str]) -> tuple[NDArray[np.intp], list[Any]]:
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
