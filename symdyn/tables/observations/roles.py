"""The role of each column: time, observed value, standard deviation, group or given value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import DataError
from symdyn.core.names import is_gap, name_of
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.tables.cells.text import folded
from symdyn.tables.columns.named import NamedColumns, holds_numbers
from symdyn.tables.observations.observed_columns import (
    WIDE,
    WIDE_HINT,
    lone_quantity,
    named_observations,
    observed_columns,
    several,
)
from symdyn.tables.observations.quantity_column import QuantityColumn, applies_to, quantity_column
from symdyn.tables.observations.time_column import find_time_column
from symdyn.tables.wording import listed, option, quoted


@dataclass(frozen=True)
class Observed:
    label: str
    quantity: sp.Expr
    columns: tuple[str, ...]
    sigma: Any  # None, a column's name, or a number or an array
    rows: Any = None  # a mask, where a column says what each row observed


@dataclass(frozen=True)
class ColumnRoles:
    time: str
    observed: tuple[Observed, ...]
    by: tuple[str, ...]
    wide: bool
    notes: tuple[str, ...]
    given: dict[str, tuple[str, str]]  # by name, the column and its interpolation
    quantity_column: str | None


def assign_roles(
    system: System,
    table: NamedColumns,
    time: Any,
    observe: Any,
    sigma: Any,
    by: Any,
    asked: Mapping[str, tuple[Any, str]],
) -> ColumnRoles:
    keys = [] if by is None else several(by)
    wide = [key for key in keys if folded(key) in (WIDE, WIDE + "s") and not table.matches(key)]
    groups = [table.find(key, "by", WIDE_HINT) for key in keys if key not in wide]
    sigmas = _sigmas(system, table, sigma)
    quantity = lone_quantity(system, table, observe)
    given = {name: (table.find(column, "given"), how) for name, (column, how) in asked.items()}
    taken = {*groups, *(s for s in sigmas.values() if isinstance(s, str))}
    taken.update(column for column, _ in given.values())
    kinds = quantity_column(system, table, [x for x in table.columns if x not in taken])
    named, kinds = _named(system, table, observe, quantity, kinds)
    taken.update([kinds.name] if kinds else [])
    taken.update(column for columns in named.values() for column in columns)
    free = [name for name in table.columns if name not in taken]
    notes = []
    if time is None:
        own = [column for column, _ in given.values() if column == system.time.name]
        clock, by_order = find_time_column(
            system, table, [*free, *own[:1]], bool(named), bool(wide)
        )
        if by_order:
            notes.append(f"The column {quoted(clock)} was taken as {system.time}: it comes first.")
    else:
        clock = table.find(time, "time")
    if not named:
        rest = [name for name in free if name != clock]
        if kinds and quantity is None:
            found = observed_columns(system, table, rest, bool(wide), next(iter(kinds.rows)))
            named = dict.fromkeys(kinds.rows, *found.values())
        else:
            named = observed_columns(system, table, rest, bool(wide), quantity)
    if wide and len(named) > 1:
        raise DataError(f'With by="{WIDE}" each column is a group, so observe one quantity only.')
    observed = tuple(_observed(system, key, columns, sigmas) for key, columns in named.items())
    if kinds:
        pairs = zip(observed, named, strict=True)
        observed = tuple(replace(x, rows=kinds.rows[name_of(key)]) for x, key in pairs)
        others = np.count_nonzero(~np.any([x.rows for x in observed], 0))
        notes.append(
            f"The column {quoted(kinds.name)} says what each row observed: "
            f"{listed([x.label for x in observed])}."
            + f" Left out the other rows ({others})."
            * bool(others)
        )
    by = (*groups, *[WIDE] * bool(wide))
    return ColumnRoles(
        clock, observed, by, bool(wide), tuple(notes), given, kinds.name if kinds else None
    )


def _named(
    system: System, table: NamedColumns, observe: Any, quantity: Any, kinds: QuantityColumn | None
) -> tuple[dict[Any, list[str]], QuantityColumn | None]:
    """The columns that `observe` gives for each quantity; and `kinds`, if it has a say."""
    if quantity is not None:
        return {}, kinds if kinds and name_of(quantity) in kinds.rows else None
    if kinds and observe is None:
        kinds.refuse_strangers(table)
        return {}, kinds
    if kinds and not isinstance(observe, Mapping):
        if all(name_of(key) in kinds.rows for key in several(observe)):
            rest = [x for x in table.columns if x != kinds.name]
            raise DataError(
                f"Name the column of values, as in {option('observe', rest[-1])}. The column "
                f"{quoted(kinds.name)} says what each row observed."
            )
        kinds.refuse_strangers(table)
        observe = dict.fromkeys(kinds.rows, observe)
    named = named_observations(system, table, observe)
    return named, kinds if kinds and applies_to(kinds, named) else None


def namesakes(system: System, table: NamedColumns, roles: ColumnRoles) -> list[tuple[str, str]]:
    """The parameters that are not given, each with a column of numbers that has its name.

    A noise formula may make a parameter of any name that the model lacks, so those are listed too.
    """
    used = {roles.time, *(column for column, _ in roles.given.values())}
    used.update(name for x in roles.observed for name in (*x.columns, x.sigma) if type(name) is str)
    spare = [name for name in table.columns if name not in used]
    alike = {folded(name): name for name in spare if len(folded(name)) > 1} | {x: x for x in spare}
    found = (
        (name, alike.get(name) or (len(name) > 1 and alike.get(folded(name))))
        for name in (system.parameter_names if spare else ())
    )
    own = [(x, y) for x, y in found if y and x not in roles.given and holds_numbers(table, y)]
    return own + [(x, x) for x in spare if x not in system.symbols and x not in roles.given]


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
