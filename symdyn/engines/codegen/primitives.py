"""The few operations that code generators must know beyond arithmetic, and their derivatives."""

from functools import lru_cache

import sympy as sp

from symdyn.core.errors import ModelError


class Select(sp.Function):
    """Select(flag, a, b) is a where the flag is not 0, else b. The other branch may be NaN."""

    @classmethod
    def eval(cls, flag: sp.Expr, chosen: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
        if flag.is_Number:
            return otherwise if flag.is_zero else chosen
        return chosen if chosen == otherwise else None


class Power(sp.Function):
    """A real power, whose derivatives are kept finite at a base of 0."""


class Above(sp.Function):
    """1 where the argument is above 0, else 0."""


class Floor(sp.Function):
    """The floor, taken as constant between its steps."""


class TableEntry(sp.Function):
    """TableEntry(number, row): an entry of one of the tables that hold a driver."""


class TableRow(sp.Function):
    """TableRow(number, value): the last row of an ascending table that is not above the value."""


@lru_cache(maxsize=20_000)
def partials(expression: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """Every partial derivative that is not zero, in one pass. Do not change the result."""
    if expression.is_Symbol:
        return {expression: sp.S.One}
    if expression.is_Atom or isinstance(expression, Above | Floor | TableEntry | TableRow):
        return {}
    if isinstance(expression, Select):
        flag, *branches = expression.args
        chosen, otherwise = map(partials, branches)
        return {x: Select(flag, chosen.get(x, 0), otherwise.get(x, 0)) for x in chosen | otherwise}
    terms: dict[sp.Symbol, list[sp.Expr]] = {}
    for place, argument in enumerate(expression.args):
        if inner := partials(argument):
            outer = _by_argument(expression, place)
            for symbol, slope in inner.items():
                terms.setdefault(symbol, []).append(slope if outer is sp.S.One else outer * slope)
    sums = {symbol: sp.Add(*parts) for symbol, parts in terms.items()}
    return {symbol: slope for symbol, slope in sums.items() if slope != 0}


def rate_of_change(expression: sp.Expr, speeds: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """While these symbols move at these speeds."""
    return sp.Add(*(slope * speeds[x] for x, slope in partials(expression).items() if x in speeds))


def _by_argument(expression: sp.Expr, place: int) -> sp.Expr:
    arguments = expression.args
    if expression.is_Add:
        return sp.S.One
    if expression.is_Mul:
        return sp.Mul(*arguments[:place], *arguments[place + 1 :])
    if expression.is_Pow:
        return expression.exp * expression.base ** (expression.exp - 1)
    if isinstance(expression, Power):
        base, exponent = arguments
        if place == 1:
            return Select(base, expression * sp.log(base), 0)
        return Select(base, exponent * Power(base, exponent - 1), Select(exponent - 1, 0, 1))
    try:
        slope = expression.fdiff(place + 1)
    except (AttributeError, ValueError):
        slope = None
    if slope is None or slope.has(sp.Derivative):
        raise ModelError(f"No engine can differentiate the function {expression.func.__name__}.")
    return slope
