"""A system in which some parameters have been replaced by formulas of the others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from symdyn.core.inputs import Jump
from symdyn.core.system import System
from symdyn.core.values import Proviso, sign_of

_PARTS = "rates initial history parameters definitions jumps signed hidden integrals provisos"


def replaced(system: System, new: Mapping[sp.Symbol, sp.Expr]) -> System:
    def changed(part: Any) -> Any:
        if isinstance(part, Jump):
            return part._mapped(changed, changed)
        if isinstance(part, Proviso):
            return part._replace(margin=changed(part.margin))
        if isinstance(part, tuple):
            return tuple(map(changed, part))
        return part.xreplace(new) if isinstance(part, sp.Basic) else part

    parts: dict[str, Any] = {name: changed(getattr(system, name)) for name in _PARTS.split()}
    return replace(system, **parts)


def with_ties(system: System, ties: Mapping[sp.Symbol, sp.Expr]) -> System:
    """A tied parameter becomes a defined constant, which keeps its sign and can be asked for."""
    used = {symbol for formula in ties.values() for symbol in formula.free_symbols}
    added = sorted(used - set(system.parameters), key=str)
    doubtful = [(x, y) for x, y in ties.items() if not (sign_of(x) * y).is_nonnegative]
    tied = replaced(system, ties)
    return replace(
        tied,
        parameters=(*(x for x in system.parameters if x not in ties), *added),
        definitions=(*tied.definitions, *ties.items()),
        signed=(*tied.signed, *doubtful),
    )
