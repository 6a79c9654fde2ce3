"""Which columns hold which of the model's quantities."""

import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import UndefinedFunction

from symdyn.core.errors import DataError, ModelError
from symdyn.core.names import counted, entries_of, name_of, spread
from symdyn.core.system import System
from symdyn.tables.cells.text import folded
from symdyn.tables.columns.arrays import read_censored
from symdyn.tables.columns.named import NamedColumns, holds_numbers
from symdyn.tables.wording import listed, option, quoted

WIDE = "column"
WIDE_HINT = f" If each column is a group, such as a well or a site, pass {option('by', WIDE)}."


def several(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]


def _declared_states(system: System) -> list[str]:
    """The states, less the derivatives and later terms that a higher order brings in."""
    names = [state.name for state in system.visible]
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


def lone_quantity(system: System, table: NamedColumns, observe: Any) -> Any:
    """The quantity, if `observe` names one of the model's and no column."""
    if isinstance(observe, list | tuple) and len(observe) == 1:
        observe = observe[0]
    if not isinstance(observe, str | sp.Expr | UndefinedFunction) or table.matches(observe):
        return None
    if entries_of(observe, system.symbols) is not None:
        return None
    try:
        quantity = system.quantity(observe)
    except ModelError:
        alike = [name for name in quantity_names(system) if folded(name) == folded(observe)]
        return alike[0] if len(alike) == 1 else None
    is_named = name_of(observe) in quantity_names(system)
    return observe if is_named or quantity.has(*(state.func for state in system.states)) else None


def named_observations(system: System, table: NamedColumns, observe: Any) -> dict[Any, list[str]]:
    if observe is None:
        return {}
    if not isinstance(observe, Mapping):
        observe = _implied_mapping(system, table, _written_out(system, table, observe))
    observe = dict(pair for item in observe.items() for pair in _by_entry(system, *item))
    named = {
        key: list(dict.fromkeys(table.find(name, "observe") for name in several(columns)))
        for key, columns in observe.items()
    }
    if not named or not all(named.values()):
        raise DataError(f"observe names no column. Write {_example(system, list(table.columns))}.")
    return named


def _written_out(system: System, table: NamedColumns, observe: Any) -> list[Any]:
    """An array stands for the columns that are named as its entries are."""
    keys = [observe] if isinstance(observe, sp.IndexedBase) else several(observe)
    found = ([(x, 0)] if table.matches(x) else spread(x, 0, system.symbols) for x in keys)
    return [entry for entries in found for entry, _ in entries]


def _by_entry(system: System, key: Any, columns: Any) -> list[tuple[Any, Any]]:
    """An array has a column, or a list of replicates, for each entry; None for one not observed."""
    if (array := entries_of(key, system.symbols)) is None:
        return [(key, columns)]
    if isinstance(columns, Set | Mapping):
        raise DataError("Give an array's columns as a list, in the order of its entries.")
    entries = list(array[0].values())
    given = list(np.ravel(columns)) if array[1][1:] and np.ndim(columns) > 1 else several(columns)
    if len(given) != len(entries):
        raise DataError(
            f"observe gives {counted(len(given), 'column')} for "
            f"{listed(list(map(name_of, entries)))}. Give one for each, or None for one not seen."
        )
    return [(entry, x) for entry, x in zip(entries, given, strict=True) if x is not None]


def _implied_mapping(system: System, table: NamedColumns, names: list[Any]) -> dict[Any, Any]:
    readings, exact = _readings(system), quantity_names(system)
    alike = {folded(name): name for name in exact}
    keys = [name if name in exact else alike.get(folded(name)) for name in map(name_of, names)]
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


def quantity_names(system: System) -> list[str]:
    return [quantity.name for quantity in (*system.visible, *dict(system.definitions))]


def _example(system: System, columns: list[str], quantity: Any = None) -> str:
    name = _readings(system)[0] if quantity is None else name_of(quantity)
    column = (columns or ["count"])[-1]
    pair = f"{name}={column}"
    typed = pair if re.fullmatch(r"[\w.=-]+", pair) else f'"{pair}"'
    return f'observe={{"{name}": "{column}"}} (--observe {typed})'


def observed_columns(
    system: System, table: NamedColumns, free: list[str], wide: bool, chosen: Any
) -> dict[Any, list[str]]:
    quantities = quantity_names(system)
    readings = _readings(system) if chosen is None else [chosen]
    named: dict[Any, list[str]] = {}
    for quantity in [] if wide or chosen is not None else quantities:
        rivals = set(quantities) - {quantity}
        found = [name for name in table.matches(quantity) if name in free and name not in rivals]
        if found:
            named[quantity] = [table.find(quantity, "observe")]
    if named:
        return named
    usable = free if len(free) == 1 else [name for name in free if holds_numbers(table, name)]
    if wide:  # a well that is all censored must not pass for a column of labels
        usable = [x for x in free if x in usable or read_censored(table.columns[x])[1].any()]
    if not usable:
        raise DataError("The data have no column of numbers to fit, beside the time.")
    if len(usable) > 1 and not wide:
        choice = f" {_choice(system)}." if len(readings) > 1 else ""
        raise DataError(
            f"Say what was observed, as in {_example(system, usable, chosen)}.{choice} The columns "
            f"are {listed(list(map(quoted, usable)), 12)}. A list of columns stands for "
            f"replicates.{WIDE_HINT}"
        )
    if len(readings) > 1:
        raise DataError(
            f"{_choice(system)}. Say what was observed, as in {option('observe', readings[0])}."
        )
    return {readings[0]: usable}
