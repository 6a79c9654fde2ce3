"""Which column is the time, and its values in the unit that the model counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.core.system import System
from symdyn.tables.cells.clock_times import past_noon
from symdyn.tables.cells.durations import LONGEST, SECONDS, spelt_units, unit_named
from symdyn.tables.cells.headings import names_time, stated_unit
from symdyn.tables.cells.partial_dates import are_seasons
from symdyn.tables.cells.text import folded, is_missing, tidy
from symdyn.tables.columns.arrays import DURATION, Values, read_numbers, read_times
from symdyn.tables.columns.named import NamedColumns, holds_moments, holds_numbers
from symdyn.tables.observations.clock import natural_unit
from symdyn.tables.observations.observed_columns import quantity_names
from symdyn.tables.wording import listed, option, quoted


def find_time_column(
    system: System, table: NamedColumns, free: list[str], observed: bool, wide: bool
) -> tuple[str, bool]:
    """The column, and whether only its place speaks for it."""
    quantities = quantity_names(system)
    others = [name for name in free if observed or name.strip() not in quantities]
    own = [name for name in table.matches(system.time.name) if name in others]
    if len(own) == 1:
        return own[0], False
    if not observed:
        others = [name for name in others if folded(name) not in map(folded, quantities)]
    moments = [name for name in others if holds_moments(table, name)]
    usable = [name for name in others if name in moments or holds_numbers(table, name)]
    worded = [name for name in others if names_time(name)]
    likely = [name for name in others if name in moments or name in worded]
    has_values = observed or len(others) < len(free)
    # Such text may as well label a treatment, so it counts only where nothing else is a time.
    rivals = usable if has_values else usable[1:]
    if not likely and not (rivals and system.is_explicit):
        spelt = [name for name in others if _spelt_times(table, name) > 2 * bool(rivals)]
        if len(spelt) == 1 and (not rivals or spelt[0] == others[0]):
            return spelt[0], False
        if spelt:
            raise _which_time(system, table, spelt[0])
    if len(usable) == 1 and has_values and likely in ([], usable):
        return usable[0], False
    if len(likely) == 1 and (not system.is_explicit or system.time.name == "t" or moments):
        return likely[0], False
    in_order = not has_values and (len(usable) == 2 or (wide and len(usable) > 2))
    if in_order and likely in ([], usable[:1]) and not _looks_swapped(table, *usable[:2]):
        return usable[0], True
    if len(table.columns) < 2:
        names = listed([quoted(name) for name in table.columns]) or "none"
        raise DataError(f"A fit needs a column of times and one of values; the data have {names}.")
    words = [name for name in others if name not in usable]
    if len(usable) == 1 and words and not has_values and not likely:
        cell = next((cell for cell in table.columns[words[0]] if not is_missing(cell)), "")
        raise DataError(
            f"A fit needs times beside the values, but only {quoted(usable[0])} holds numbers. "
            f"Write {quoted(cell)} and the rest of column {quoted(words[0])} as numbers or dates."
        )
    dated = [name for name in likely if name in moments]
    raise _which_time(system, table, (dated or likely or usable or list(table.columns))[0])


def _spelt_times(table: NamedColumns, name: str) -> int:
    """How many different seasons, or durations with their units, a column of text holds."""
    column = table.columns[name]
    if column.dtype.kind != "O":
        return 0
    sample = column[:: max(1, len(column) // 200)]
    cells = [tidy(str(cell)) for cell in sample if not is_missing(cell)]
    return len(set(cells)) if are_seasons(cells) or spelt_units(cells) else 0


def _which_time(system: System, table: NamedColumns, choice: str) -> DataError:
    return DataError(
        f"Say which column is {system.time}, as in {option('time', choice)}. "
        f"The columns are {listed([quoted(name) for name in table.columns], 12)}."
    )


def _looks_swapped(table: NamedColumns, first: str, second: str) -> bool:
    """Whether the second column is evenly spaced, as times often are, and the first is not."""

    def even(name: str) -> bool:
        values = read_numbers(table[name]).values
        steps = np.diff(np.unique(values[np.isfinite(values)]))
        return len(steps) > 2 and bool(np.ptp(steps) <= 1e-6 * steps[0])

    return even(second) and not even(first)


def read_time_column(table: NamedColumns, name: str) -> Values:
    times = read_times(table[name], lambda position: table.where(position, name))
    is_text = table[name].dtype.kind == "O" and times.values.dtype.kind == "m"
    # What is in doubt in a file has been settled as it was read.
    if is_text and "source" not in table.attrs and not spelt_units(table[name].tolist()):
        _refuse_12_hours(table, name, times.values)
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


def _refuse_12_hours(table: NamedColumns, name: str, times: NDArray[Any]) -> None:
    position = past_noon(table[name].tolist(), times.tolist())
    if position is not None:
        raise DataError(
            f"{quoted(table[name][position])} in {table.where(position, name)} seems to be on a "
            "12-hour clock. Add AM and PM, or give the times in order on a 24-hour clock."
        )


def _refuse_midnight(table: NamedColumns, name: str, times: NDArray[Any]) -> None:
    """Clock times that run on into the next day would be sorted before those of the first."""
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    steep = times[falls - 1] - times[falls] > np.timedelta64(12, "h")
    if len(falls) and steep.all() and times[falls[0]] < times[0]:
        raise DataError(
            f"{quoted(table[name][falls[0]])} in {table.where(falls[0], name)} seems to be on the "
            "next day. Give the times with their dates, or as durations."
        )
