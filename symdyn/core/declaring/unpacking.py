"""A declaration with its matrices, arrays and sums written out, one statement to an entry."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.arrays import Unpacker, is_matrix
from symdyn.core.declaring.declaration import Declaration
from symdyn.core.errors import ModelError, as_model_errors
from symdyn.core.inputs import Jump
from symdyn.core.names import spread
from symdyn.core.printing import text


@as_model_errors()
def unpacked(declared: Declaration, beside: Iterable[str] = ()) -> Declaration:
    """`beside` are the names of further states, to which it may refer."""
    unpacker, equations = Unpacker(declared.arrays), list[sp.Eq]()
    for place, equation in enumerate(declared.equations, start=1):
        try:
            equations += unpacker.equations(equation)
        except ModelError as error:
            raise ModelError(f"Equation {place}, for {text(equation.lhs)[:60]}: {error}") from None
    states = {*beside, *(call.name for x in equations for call in x.lhs.atoms(AppliedUndef))}

    def plain(value: Any) -> Any:
        return (
            unpacker.scalar(value)
            if isinstance(value, sp.Basic) and not isinstance(value, sp.Lambda)
            else value
        )

    def entries(given: Mapping[Any, Any], role: str) -> Iterator[tuple[Any, Any]]:
        for key, value in given.items():
            try:
                rows = unpacker.rows(value) if is_matrix(value) else value
                yield from ((x, plain(y)) for x, y in spread(key, rows, states))
            except ModelError as error:
                raise ModelError(f"{role} of {text(key)[:60]}: {error}") from None

    def by_state(given: Mapping[Any, Any], role: str) -> dict[Any, Any]:
        pairs = list(entries(given, role))
        if len(dict(pairs)) < len(pairs):
            raise ModelError(f"{role} is given twice for one state.")
        return dict(pairs)

    def jump(given: Any) -> Jump:
        if not isinstance(given, Jump):
            raise ModelError(f"jumps= takes symdyn.Jump objects, not {given!r}.")
        changes = by_state(dict(given.changes), "A jump")
        if given.when is not None:
            return given._with(changes, plain)
        times = None if given._from_start else map(plain, given.at)
        return Jump(changes, times, plain(given.every), until=plain(given.until))

    return replace(
        declared,
        equations=equations,
        initial=by_state(declared.initial, "The initial value"),
        history=by_state(declared.history, "The history"),
        jumps=[jump(given) for given in declared.jumps],
        arrays=tuple(unpacker.arrays.values()),
    )
