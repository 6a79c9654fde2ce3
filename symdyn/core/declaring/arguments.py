"""The arguments of Model as a declaration, alone or beside model text."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from symdyn.core.declaring.declaration import Declaration
from symdyn.core.declaring.declare import as_jumps, as_mapping
from symdyn.core.declaring.parser import parse
from symdyn.core.names import name_of
from symdyn.core.system import System


def as_declared(
    equations: Any, initial: Any, history: Any, jumps: Any, drivers: Any
) -> Declaration:
    measured = {name_of(key): series for key, series in as_mapping(drivers, "drivers").items()}
    values = as_mapping(initial, "initial"), as_mapping(history, "history")
    return Declaration(equations, *values, as_jumps(jumps), measured)


def with_text(text: str, given: Declaration, beside: System | None = None) -> Declaration:
    read = parse(text, given.drivers, beside)
    return replace(
        read,
        initial=_overridden(read.initial, given.initial),
        history=_overridden(read.history, given.history),
        jumps=[*read.jumps, *given.jumps],
        drivers=given.drivers,
    )


def _overridden(read: Mapping[Any, Any], given: Mapping[Any, Any]) -> dict[Any, Any]:
    """A plain name among the arguments takes the place of the text's statement for time 0."""
    at_zero = {sp.Function(key)(0) for key in given if isinstance(key, str)}
    return {key: value for key, value in read.items() if key not in at_zero} | dict(given)
