"""The role of each column: time, observed value, standard deviation or group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import DataError
from symdyn.core.names import is_gap
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.tables.cells.text import folded
from symdyn.tables.columns.named import NamedColumns
from symdyn.tables.observations.observed_columns import (
    WIDE,
    WIDE_HINT,
    lone_quantity,
    named_observations,
    observed_columns,
    several,
)
from symdyn.tables.observations.time_column import find_time_column
from symdyn.tables.wording import quoted


@dataclass(frozen=True)
class Observed:
    label: str
    quantity: sp.Expr
    columns: tuple[str, ...]
    sigma: Any  # None, a column's name, or a number or an array


@dataclass(frozen=True)
class ColumnRoles:
    time: str
    observed: tuple[Observed, ...]
    by: tuple[str, ...]
    wide: bool
    notes: tuple[str, ...]


def assign_roles(
    system: System, table: NamedColumns, time: Any, observe: Any, sigma: Any, by: Any
) -> ColumnRoles:
    keys = [] if by is None else several(by)
    wide = [key for key in keys if folded(key) in (WIDE, WIDE + "s") and not table.matches(key)]
    groups = [table.find(key, "by", WIDE_HINT) for key in keys if key not in wide]
    sigmas = _sigmas(system, table, sigma)
    quantity = lone_quantity(system, table, observe)
    named = {} if quantity is not None else named_observations(system, table, observe)
    taken = {*groups, *(s for s in sigmas.values() if isinstance(s, str))}
    taken.update(column for columns in named.values() for column in columns)
    free = [name for name in table.columns if name not in taken]
    notes = []
    if time is None:
        clock, by_order = find_time_column(system, table, free, bool(named), bool(wide))
        if by_order:
            notes.append(f"The column {quoted(clock)} was taken as {system.time}: it comes first.")
    else:
        clock = table.find(time, "time")
    if not named:
        rest = [name for name in free if name != clock]
        named = observed_columns(system, table, rest, bool(wide), quantity)
    if wide and len(named) > 1:
        raise DataError(f'With by="{WIDE}" each column is a group, so observe one quantity only.')
    observed = tuple(_observed(system, key, columns, sigmas) for key, columns in named.items())
    return ColumnRoles(clock, observed, (*groups, *[WIDE] * bool(wide)), bool(wide), tuple(notes))


def _observed(system: System, key: Any, columns: list[str], sigmas: dict[Any, Any]) -> Observed:
    quantity = system.quantity(key)
    label = key.strip() if isinstance(key, str) else text(key).replace(f"({system.time})", "")
    if sigmas and None not in sigmas and quantity not in sigmas:
        raise DataError(f"sigma has no entry for {quoted(label)}. Give one for each quantity.")
    return Observed(label, quantity, tuple(columns), sigmas.get(quantity, sigmas.get(None)))


def _sigmas(system: System, table: NamedColumns, sigma: Any) -> dict[Any, Any]:
    """The known standard deviations by quantity; the key None stands for every one."""
    if isinstance(sigma, Mapping):
        pairs = (pair for pair in system.entries(sigma) if not is_gap(pair[1]))
        return {system.quantity(key): _sigma(table, value) for key, value in pairs}
    return {} if sigma is None else {None: _sigma(table, sigma)}


def _sigma(table: NamedColumns, sigma: Any) -> Any:
    if isinstance(sigma, str | sp.Symbol):
        return table.find(sigma, "sigma")
    try:
        values = np.asarray(sigma, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != table.rows.shape and not (values.ndim == 0 and 0 < values < np.inf):
        raise DataError(f"sigma is a positive number or a column's name, not {quoted(sigma)}.")
    return values
