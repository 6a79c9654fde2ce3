"""Which column is the time, which are observed, and which name groups."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import DataError
from symdyn.core.names import name_of
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.tables.cells import folded, is_missing, listed, quoted
from symdyn.tables.columns import Table
from symdyn.tables.dates import duration_of, looks_like_date
from symdyn.tables.values import is_mostly_read, read_numbers

WIDE = "column"
_TIME_WORD = re.compile(
    r"(elapsed[ _]?)?(t|h|hr|yr|time|date|datetime|timestamp|year|month|week|day|hour|minute|min"
    r"|second|sec|generation|step|age|jahr|zeit|datum|tag|année|annee|temps|jour|año|fecha|tiempo)"
    r"s?([ _]?[(\[].*|[ _](s|sec|min|h|hr|d|y|yr|(second|minute|hour|day|week|month|year)s?))?"
)
_WIDE_HINT = f' If each column is a group, such as a well or a site, pass by="{WIDE}".'


@dataclass(frozen=True)
class Observed:
    label: str
    quantity: sp.Expr
    columns: tuple[str, ...]
    sigma: Any  # None, a column's name, or a number or an array


@dataclass(frozen=True)
class Roles:
    time: str
    observed: tuple[Observed, ...]
    by: tuple[str, ...]
    wide: bool
    notes: tuple[str, ...]


def assign_roles(
    system: System, table: Table, time: Any, observe: Any, sigma: Any, by: Any
) -> Roles:
    keys = [] if by is None else _several(by)
    wide = [key for key in keys if folded(key) in (WIDE, WIDE + "s") and not table.matches(key)]
    groups = [table.find(key, "by", _WIDE_HINT) for key in keys if key not in wide]
    sigmas = _sigmas(system, table, sigma)
    named = _named_observations(system, table, observe)
    taken = {*groups, *(s for s in sigmas.values() if isinstance(s, str))}
    taken.update(column for columns in named.values() for column in columns)
    free = [name for name in table.columns if name not in taken]
    notes = []
    if time is None:
        clock, by_order = _time_column(system, table, free, bool(named), bool(wide))
        if by_order:
            notes.append(f"The column {quoted(clock)} was taken as {system.time}: it comes first.")
    else:
        clock = table.find(time, "time")
    if not named:
        rest = [name for name in free if name != clock]
        named = _observed_columns(system, table, rest, bool(wide))
    if wide and len(named) > 1:
        raise DataError(f'With by="{WIDE}" each column is a group, so observe one quantity only.')
    observed = tuple(_observed(system, key, columns, sigmas) for key, columns in named.items())
    return Roles(clock, observed, (*groups, *[WIDE] * bool(wide)), bool(wide), tuple(notes))


def _several(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]


def _observed(system: System, key: Any, columns: list[str], sigmas: dict[Any, Any]) -> Observed:
    quantity = system.quantity(key)
    label = key.strip() if isinstance(key, str) else text(key).replace(f"({system.time})", "")
    if sigmas and None not in sigmas and quantity not in sigmas:
        raise DataError(f"sigma has no entry for {quoted(label)}. Give one for each quantity.")
    return Observed(label, quantity, tuple(columns), sigmas.get(quantity, sigmas.get(None)))


def _sigmas(system: System, table: Table, sigma: Any) -> dict[Any, Any]:
    """The known standard deviations by quantity; the key None stands for every one."""
    if isinstance(sigma, Mapping):
        return {system.quantity(key): _sigma(table, value) for key, value in sigma.items()}
    return {} if sigma is None else {None: _sigma(table, sigma)}


def _sigma(table: Table, sigma: Any) -> Any:
    if isinstance(sigma, str | sp.Symbol):
        return table.find(sigma, "sigma")
    try:
        values = np.asarray(sigma, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != table.rows.shape and not (values.ndim == 0 and 0 < values < np.inf):
        raise DataError(f"sigma is a positive number or a column's name, not {quoted(sigma)}.")
    return values


def _declared_states(system: System) -> list[str]:
    """The states, less the derivatives and later terms that a higher order brings in."""
    names = system.state_names
    extra = re.compile(rf"({'|'.join(map(re.escape, names))})('+|_next\d+)")
    return [name for name in names if not extra.fullmatch(name)]


def _named_observations(system: System, table: Table, observe: Any) -> dict[Any, list[str]]:
    if observe is None:
        return {}
    if not isinstance(observe, Mapping):
        observe = _implied_mapping(system, table, _several(observe))
    named = {
        key: list(dict.fromkeys(table.find(name, "observe") for name in _several(columns)))
        for key, columns in observe.items()
    }
    if not named or not all(named.values()):
        raise DataError(f"observe names no column. Write {_example(system, list(table.columns))}.")
    return named


def _implied_mapping(system: System, table: Table, names: list[Any]) -> dict[Any, Any]:
    states = _declared_states(system)
    quantities = {folded(name): name for name in _quantity_names(system)}
    exact = set(_quantity_names(system))
    keys = [
        name_of(n) if name_of(n) in exact else quantities.get(folded(name_of(n))) for n in names
    ]
    if all(keys):
        return dict(zip(keys, names, strict=True))
    if len(states) == 1:
        return {states[0]: names}
    raise DataError(
        f"The model has several states ({listed(states)}), so say which was observed: "
        f"{_example(system, [name_of(name) for name in names])}."
    )


def _quantity_names(system: System) -> list[str]:
    return [*system.state_names, *(quantity.name for quantity, _ in system.definitions)]


def _example(system: System, columns: list[str]) -> str:
    state, column = system.state_names[0], (columns or ["count"])[-1]
    return f'observe={{"{state}": "{column}"}} (--observe {state}={column})'


def _holds_numbers(table: Table, name: str) -> bool:
    """Remarks, and the row numbers that pandas and R write out, are nobody's measurements."""
    column = table.columns[name]
    if re.fullmatch(r"Unnamed: \d+|", name) and len(table.columns) > 2:
        steps = np.diff(read_numbers(column).values)
        if (steps == 1).all():
            return False
    numeric = column.dtype.kind != "b" and is_mostly_read(read_numbers(column))
    return numeric or (table.is_in_doubt(name) and not _holds_moments(table, name))


def _holds_moments(table: Table, name: str) -> bool:
    column = table.columns[name]
    if column.dtype.kind != "O":
        return column.dtype.kind in "Mm"
    cell = next((cell for cell in column if not is_missing(cell)), None)
    return looks_like_date(cell) or duration_of(cell) is not None


def _time_column(
    system: System, table: Table, free: list[str], observed: bool, wide: bool
) -> tuple[str, bool]:
    """The column, and whether only its place speaks for it."""
    quantities = _quantity_names(system)
    others = [name for name in free if observed or name.strip() not in quantities]
    own = [name for name in table.matches(system.time.name) if name in others]
    if len(own) == 1:
        return own[0], False
    if not observed:
        others = [name for name in others if folded(name) not in map(folded, quantities)]
    moments = [name for name in others if _holds_moments(table, name)]
    usable = [name for name in others if name in moments or _holds_numbers(table, name)]
    worded = [name for name in others if _TIME_WORD.fullmatch(name.strip().casefold())]
    likely = [name for name in others if name in moments or name in worded]
    has_values = observed or len(others) < len(free)
    if len(usable) == 1 and has_values and likely in ([], usable):
        return usable[0], False
    if len(likely) == 1 and (system.kind != "curve" or system.time.name == "t" or moments):
        return likely[0], False
    in_order = not has_values and (len(usable) == 2 or (wide and len(usable) > 2))
    if in_order and likely in ([], usable[:1]) and not _looks_swapped(table, *usable[:2]):
        return usable[0], True
    if len(table.columns) < 2:
        names = listed([quoted(name) for name in table.columns]) or "none"
        raise DataError(f"A fit needs a column of times and one of values; the data have {names}.")
    choices = likely or usable or list(table.columns)
    raise DataError(
        f'Say which column is {system.time}, as in time="{choices[0]}" (--time {choices[0]}). '
        f"The columns are {listed([quoted(name) for name in table.columns], 12)}."
    )


def _looks_swapped(table: Table, first: str, second: str) -> bool:
    """Whether the second column is evenly spaced, as times often are, and the first is not."""

    def even(name: str) -> bool:
        values = read_numbers(table[name]).values
        steps = np.diff(np.unique(values[np.isfinite(values)]))
        return len(steps) > 2 and bool(np.ptp(steps) <= 1e-6 * steps[0])

    return even(second) and not even(first)


def _observed_columns(
    system: System, table: Table, free: list[str], wide: bool
) -> dict[Any, list[str]]:
    quantities, states = _quantity_names(system), _declared_states(system)
    named: dict[Any, list[str]] = {}
    for quantity in [] if wide else quantities:
        rivals = set(quantities) - {quantity}
        found = [name for name in table.matches(quantity) if name in free and name not in rivals]
        if found:
            named[quantity] = [table.find(quantity, "observe")]
    if named:
        return named
    usable = free if len(free) == 1 else [name for name in free if _holds_numbers(table, name)]
    if len(states) == 1 and (len(usable) == 1 or (wide and usable)):
        return {states[0]: usable}
    if not usable:
        raise DataError("The data have no column of numbers to fit, beside the time.")
    if wide:
        raise DataError(
            f"The model has several states ({listed(states)}), so say which the columns hold: "
            f'observe={{"{states[0]}": ["{usable[0]}", ...]}}.'
        )
    several = " A list of columns stands for replicates." + _WIDE_HINT if len(usable) > 1 else ""
    raise DataError(
        f"Say what was observed, as in {_example(system, usable)}. The states are "
        f"{listed(states)}; the columns are {listed(list(map(quoted, usable)), 12)}.{several}"
    )
