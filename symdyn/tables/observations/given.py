"""Parameters that take their values from columns: what was asked for, and what the rows say."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from symdyn.core.declaring.declaration import Declaration
from symdyn.core.declaring.declare import declare
from symdyn.core.errors import DataError, ModelError
from symdyn.core.inputs import Driver
from symdyn.core.names import name_of, spelled
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.tables.wording import quoted

Array = NDArray[np.float64]
INTERPOLATIONS = ("step", "linear")


class Series(NamedTuple):
    """Values at ascending times of the model."""

    times: Array
    values: Array

    def at(self, times: Array, kind: str) -> Array:
        if kind == "linear":
            return np.interp(times, *self)
        return self.values[np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)]


@dataclass(frozen=True, eq=False)
class Given:
    """A name's `values`, one for each observation.

    Its `kind` is "group" if it is constant in each group, "row" if each row has its own, and "step"
    or "linear" if it changes in time. Where rows have times that count, each group has a `series`.
    """

    name: str
    column: str
    kind: str
    values: Array
    series: tuple[Series, ...] = ()

    @property
    def is_driver(self) -> bool:
        return self.kind in INTERPOLATIONS

    def take(self, kept: Any) -> "Given":
        return replace(self, values=self.values[kept])

    def plain(self) -> dict[str, Any]:
        """In JSON's types."""
        series = [[part.tolist() for part in one] for one in self.series]
        return vars(self) | {"values": self.values.tolist(), "series": series}

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "Given":
        series = tuple(Series(*np.array(one, dtype=float)) for one in saved["series"])
        values = np.array(saved["values"], dtype=float)
        return cls(saved["name"], saved["column"], saved["kind"], values, series)


class GivenColumns(NamedTuple):
    """By name, a column and how it is interpolated; and the model, to be declared with drivers."""

    columns: dict[str, tuple[Any, str]]
    declared: Declaration


def given_columns(system: System, declared: Declaration, given: Any) -> GivenColumns:
    """`given=` as a user writes it: a name, several, or a mapping from names to columns."""
    if not isinstance(given, Mapping):
        is_one = isinstance(given, str | sp.Basic) or not hasattr(given, "__iter__")
        given = {key: key for key in ([given] if is_one else given)}
    columns = {}
    for key, value in given.items():
        pair = tuple(value) if isinstance(value, list | tuple) else (value, "step")
        is_named = len(pair) == 2 and all(isinstance(x, str | sp.Basic) for x in pair)
        if not is_named or pair[1] not in INTERPOLATIONS:
            raise DataError(
                f"given takes a column's name for {quoted(name_of(key))}, or a pair such as "
                f"('temp', 'linear'), not {quoted(value)}. For one number, use fixed=."
            )
        name = spelled(key, system.parameter_names)
        if name in system.symbols:
            system.parameter(name)  # refuses a state or a definition
        columns[name] = pair[0], pair[1]
    return GivenColumns(columns, declared)


def can_change(system: System, name: str) -> bool:
    """Whether a parameter acts as time goes on, and does not only set a start or a schedule."""
    symbol = system.parameter(name)
    acting = [*system.rates, *(x for jump in system.jumps for _, x in jump.changes)]
    acting += [x for jump in system.jumps for x in jump._trigger]
    acting += [x for key, x in system.definitions if not key.is_Symbol]
    schedule = [x for jump in system.jumps for x in (*jump.at, jump.every) if x is not None]
    return sp.Tuple(*acting).has(symbol) and not sp.Tuple(*schedule).has(symbol)


def _time_within(integral: sp.Integral, time: sp.Symbol) -> sp.Expr:
    """When its terms happen: at its variable s, or at t - s if that is an age."""
    variable = integral.variables[-1]
    read = {call.args[0] for call in integral.function.atoms(AppliedUndef)}
    by_age = [when for when in read if when.has(variable) and when.has(time)]
    if len(by_age) == 1:
        return by_age[0]
    if by_age or not sp.Tuple(*integral.limits).has(time):
        raise ModelError(
            f"It is not clear when {text(integral)} reads the given values, which change in time. "
            f"Let {variable} run over the time itself, as from {time} - 7 to {time}."
        )
    return variable


def with_drivers(system: System, declared: Declaration, kinds: Mapping[str, str]) -> System:
    """The model as if these parameters had been declared as drivers, whose series come later.

    It is declared anew, since delays, integrals and a map's steps decide when each is read.
    """
    if not kinds:
        return system
    changing = {system.parameter(name) for name in kinds}
    changing |= {key for key, x in system.definitions if key.is_Symbol and x.has(*changing)}

    def read_at(when: sp.Expr, part: sp.Expr) -> sp.Expr:
        inner = {
            x: x.func(read_at(_time_within(x, system.time), x.function), *x.limits)
            for x in part.atoms(sp.Integral)
            if x.function.has(*changing)
        }
        return part.xreplace(inner | {x: sp.Function(x.name)(when) for x in changing})

    start = system.start or sp.S.Zero
    timed = declared.mapped(lambda part: read_at(system.time, part))
    return declare(
        replace(
            timed,
            initial={key: read_at(start, x) for key, x in declared.initial.items()},
            history={key: read_at(start, x) for key, x in declared.history.items()},
            drivers={
                **declared.drivers,
                **{name: Driver((0, 1), (1, 1), kind) for name, kind in kinds.items()},
            },
        )
    )
