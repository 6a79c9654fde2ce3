"""Which column is the time, which are observed, and which name groups."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import UndefinedFunction

from symdyn.core.errors import DataError, ModelError
from symdyn.core.names import name_of
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.tables.calendars import are_seasons
from symdyn.tables.cells import folded, is_missing, listed, option, quoted, tidy
from symdyn.tables.columns import Table
from symdyn.tables.dates import looks_like_date
from symdyn.tables.dials import minutes_of
from symdyn.tables.durations import spelt_units
from symdyn.tables.headings import names_time
from symdyn.tables.values import is_mostly_read, read_numbers

WIDE = "column"
_WIDE_HINT = f" If each column is a group, such as a well or a site, pass {option('by', WIDE)}."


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
    quantity = _lone_quantity(system, table, observe)
    named = {} if quantity is not None else _named_observations(system, table, observe)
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
        named = _observed_columns(system, table, rest, bool(wide), quantity)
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


def _readings(system: System) -> list[str]:
    """What a column of another name may hold, the likeliest first.

    A parameter that only a definition uses, such as a blank, can be fitted only by observing it.
    """
    used = {symbol for part in system.expressions for symbol in part.free_symbols}
    spare = set(system.parameters) - used
    defined = [
        quantity.name
        for quantity, formula in system.definitions
        if formula.free_symbols & spare and formula.has(*(state.func for state in system.states))
    ]
    return [*defined, *_declared_states(system)]


def _lone_quantity(system: System, table: Table, observe: Any) -> Any:
    """The quantity, if `observe` names one of the model's and no column."""
    if isinstance(observe, list | tuple) and len(observe) == 1:
        observe = observe[0]
    if not isinstance(observe, str | sp.Expr | UndefinedFunction) or table.matches(observe):
        return None
    try:
        quantity = system.quantity(observe)
    except ModelError:
        alike = [name for name in _quantity_names(system) if folded(name) == folded(observe)]
        return alike[0] if len(alike) == 1 else None
    is_named = name_of(observe) in _quantity_names(system)
    return observe if is_named or quantity.has(*(state.func for state in system.states)) else None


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
    readings = _readings(system)
    quantities = {folded(name): name for name in _quantity_names(system)}
    exact = set(_quantity_names(system))
    keys = [
        name_of(n) if name_of(n) in exact else quantities.get(folded(name_of(n))) for n in names
    ]
    if all(keys):
        return dict(zip(keys, names, strict=True))
    if len(readings) == 1:
        return {readings[0]: names}
    columns = [table.find(name, "observe") for name in names]
    raise DataError(f"{_choice(system)}, so say which was observed: {_example(system, columns)}.")


def _choice(system: System) -> str:
    readings, states = _readings(system), _declared_states(system)
    kind = "states" if readings == states else "quantities to observe"
    return f"The model has several {kind} ({listed(readings)})"


def _quantity_names(system: System) -> list[str]:
    return [*system.state_names, *(quantity.name for quantity, _ in system.definitions)]


def _example(system: System, columns: list[str], quantity: Any = None) -> str:
    name = _readings(system)[0] if quantity is None else name_of(quantity)
    column = (columns or ["count"])[-1]
    pair = f"{name}={column}"
    typed = pair if re.fullmatch(r"[\w.=-]+", pair) else f'"{pair}"'
    return f'observe={{"{name}": "{column}"}} (--observe {typed})'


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
    return looks_like_date(cell) or minutes_of(cell) is not None


def _spelt_times(table: Table, name: str) -> int:
    """How many different seasons, or durations with their units, a column of text holds."""
    column = table.columns[name]
    if column.dtype.kind != "O":
        return 0
    sample = column[:: max(1, len(column) // 200)]
    cells = [tidy(str(cell)) for cell in sample if not is_missing(cell)]
    return len(set(cells)) if are_seasons(cells) or spelt_units(cells) else 0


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
    worded = [name for name in others if names_time(name)]
    likely = [name for name in others if name in moments or name in worded]
    has_values = observed or len(others) < len(free)
    # Such text may as well label a treatment, so it counts only where nothing else is a time.
    rivals = usable if has_values else usable[1:]
    if not likely and not (rivals and system.kind == "curve"):
        spelt = [name for name in others if _spelt_times(table, name) > 2 * bool(rivals)]
        if len(spelt) == 1 and (not rivals or spelt[0] == others[0]):
            return spelt[0], False
        if spelt:
            raise _which_time(system, table, spelt[0])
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
    words = [name for name in others if name not in usable]
    if len(usable) == 1 and words and not has_values and not likely:
        cell = next((cell for cell in table.columns[words[0]] if not is_missing(cell)), "")
        raise DataError(
            f"A fit needs times beside the values, but only {quoted(usable[0])} holds numbers. "
            f"Write {quoted(cell)} and the rest of column {quoted(words[0])} as numbers or dates."
        )
    dated = [name for name in likely if name in moments]
    raise _which_time(system, table, (dated or likely or usable or list(table.columns))[0])


def _which_time(system: System, table: Table, choice: str) -> DataError:
    return DataError(
        f"Say which column is {system.time}, as in {option('time', choice)}. "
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
    system: System, table: Table, free: list[str], wide: bool, chosen: Any
) -> dict[Any, list[str]]:
    quantities = _quantity_names(system)
    readings = _readings(system) if chosen is None else [chosen]
    named: dict[Any, list[str]] = {}
    for quantity in [] if wide or chosen is not None else quantities:
        rivals = set(quantities) - {quantity}
        found = [name for name in table.matches(quantity) if name in free and name not in rivals]
        if found:
            named[quantity] = [table.find(quantity, "observe")]
    if named:
        return named
    usable = free if len(free) == 1 else [name for name in free if _holds_numbers(table, name)]
    if not usable:
        raise DataError("The data have no column of numbers to fit, beside the time.")
    if len(usable) > 1 and not wide:
        choice = f" {_choice(system)}." if len(readings) > 1 else ""
        raise DataError(
            f"Say what was observed, as in {_example(system, usable, chosen)}.{choice} The columns "
            f"are {listed(list(map(quoted, usable)), 12)}. A list of columns stands for "
            f"replicates.{_WIDE_HINT}"
        )
    if len(readings) > 1:
        raise DataError(
            f"{_choice(system)}. Say what was observed, as in {option('observe', readings[0])}."
        )
    return {readings[0]: usable}
