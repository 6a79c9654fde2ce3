"""A curve of several variables, y(x, z), as a curve of the first with the others as parameters."""

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.names import natural_order
from symdyn.core.printing import text


def several_arguments(name: str) -> ModelError:
    return ModelError(
        f"'{name}' has several arguments; a model has one variable, unless it is a curve such as "
        "y(x, z) = a*x + b*z."
    )


def in_one_variable(equations: Sequence[sp.Eq]) -> tuple[Sequence[sp.Eq], list[sp.Symbol]]:
    """The equations with y(x) for y(x, z), and the further variables."""
    lefts = [eq.lhs for eq in equations if isinstance(eq.lhs, AppliedUndef) and eq.lhs.args[1:]]
    if not lefts:
        return equations, []
    variable = lefts[0].args[0]
    for left in lefts:
        if not left.args[0].is_Symbol or any(eq.lhs.has(sp.Derivative) for eq in equations):
            raise several_arguments(left.name)
        if left.args[0] != variable or variable in left.args[1:]:
            raise ModelError(
                f"{text(left)} must have {variable} as its first variable, and only there."
            )
    further = {left.func: left.args[1:] for left in lefts}

    def shortened(call: sp.Expr) -> sp.Expr:
        if call.args[1:] not in ((), further[call.func]):
            own = text(call.func(variable, *further[call.func]))
            raise ModelError(
                f"{text(call)} takes {own} at other values of its further variables. Write its "
                "formula out there."
            )
        return call.func(call.args[0])

    def plain(side: sp.Expr) -> sp.Expr:
        return side.replace(lambda node: node.func in further, shortened)

    symbols = sp.Tuple(*lefts).free_symbols - {variable}
    return (
        [sp.Eq(*map(plain, equation.args), evaluate=False) for equation in equations],
        sorted(symbols, key=lambda symbol: natural_order(symbol.name)),
    )
