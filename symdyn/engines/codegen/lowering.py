"""A user's expression in neutral symbols and primitives, ready for any code generator."""

from functools import reduce

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.steep_powers import gathered
from symdyn.engines.codegen.primitives import Above, Floor, Power, Select, TableEntry, TableRow
from symdyn.engines.inputs import TABLES_PER_DRIVER, Drivers

_ONE_OVER = {sp.sec: sp.cos, sp.csc: sp.sin, sp.cot: sp.tan}
_ONE_OVER |= {sp.sech: sp.cosh, sp.csch: sp.sinh, sp.coth: sp.tanh}
_OF_ONE_OVER = {sp.asec: sp.acos, sp.acsc: sp.asin, sp.acot: sp.atan}
_OF_ONE_OVER |= {sp.asech: sp.acosh, sp.acsch: sp.asinh, sp.acoth: sp.atanh}


class Lowering:
    """Renames symbols and writes every switch as a Select, evaluated wherever it is met."""

    def __init__(self, renamed: dict[sp.Expr, sp.Expr], drivers: Drivers = ()) -> None:
        self._done = dict(renamed)
        self._drivers = {name: TABLES_PER_DRIVER * place for place, (name, _) in enumerate(drivers)}

    def __call__(self, node: sp.Basic) -> sp.Expr:
        if node not in self._done:
            self._done[node] = self._lower(node)
        return self._done[node]

    def above(self, value: sp.Expr) -> sp.Expr:
        return Above(value)

    def floor(self, value: sp.Expr) -> sp.Expr:
        return Floor(value)

    def row(self, table: int, value: sp.Expr) -> sp.Expr:
        return TableRow(table, value)

    def earlier_state(self, call: sp.Expr) -> sp.Expr:
        raise ModelError(f"{text(call)} cannot be evaluated here: it is abstract or delayed.")

    def _lower(self, node: sp.Basic) -> sp.Expr:
        if node.is_Symbol:
            raise ModelError(f"No value is given for '{node}'.")
        if node is sp.true or node is sp.false:
            return sp.Integer(bool(node))
        if node.is_Atom:
            return node
        if isinstance(node, AppliedUndef):
            return self._driver(node) if node.name in self._drivers else self.earlier_state(node)
        if isinstance(node, sp.Piecewise):
            pieces = [(self(value), self(condition)) for value, condition in node.args]
            return reduce(lambda rest, piece: Select(*piece[::-1], rest), pieces[::-1], sp.nan)
        if isinstance(node, sp.DiracDelta):
            raise ModelError(f"No engine takes {text(node)}. Declare the impulse as a jump.")
        if not (node.is_Add or node.is_Mul or node.is_Pow or _is_call(node)):
            raise ModelError(f"No engine can evaluate {type(node).__name__}, in {text(node)}.")
        if node.func in _ONE_OVER:
            return self(1 / _ONE_OVER[node.func](*node.args))
        if node.func in _OF_ONE_OVER:
            return self(_OF_ONE_OVER[node.func](1 / node.args[0]))
        if parts := gathered(node):
            return self(parts[0]) * Power(self(parts[1]), parts[2])
        if (joined := _with_factor_in_exponent(node)) is not node:
            return self(joined)
        arguments = [self(argument) for argument in node.args]
        if node.is_Pow and not node.exp.is_Integer:
            return Power(*arguments)
        switched = self._switch(node, arguments)
        return node.func(*arguments) if switched is None else switched

    def _driver(self, call: sp.Expr) -> sp.Expr:
        table, when = self._drivers[call.name], self(call.args[0])
        row = self.row(table, when)
        return TableEntry(table + 1, row) + TableEntry(table + 2, row) * (
            when - TableEntry(table, row)
        )

    def _switch(self, node: sp.Basic, values: list[sp.Expr]) -> sp.Expr | None:
        first = values[0]
        match node:
            case sp.Rel():
                return self._relation(node.rel_op, first - values[1])
            case sp.And():
                return sp.Mul(*values)
            case sp.Or():
                return 1 - sp.Mul(*(1 - value for value in values))
            case sp.Not():
                return 1 - first
            case sp.ITE():
                return Select(*values)
            case sp.Heaviside():
                return Select(self.above(first), 1, Select(self.above(-first), 0, values[1]))
            case sp.sign():
                return self.above(first) - self.above(-first)
            case sp.Abs():
                return Select(self.above(-first), -first, first)
            case sp.Max():
                return reduce(lambda a, b: Select(self.above(b - a), b, a), values)
            case sp.Min():
                return reduce(lambda a, b: Select(self.above(a - b), b, a), values)
            case sp.floor():
                return self.floor(first)
            case sp.ceiling():
                return -self.floor(-first)
            case sp.frac():
                return first - self.floor(first)
            case sp.Mod():
                return first - values[1] * self.floor(first / values[1])
        return None

    def _relation(self, operator: str, difference: sp.Expr) -> sp.Expr:
        if operator in ("==", "!="):
            equal = (1 - self.above(difference)) * (1 - self.above(-difference))
            return equal if operator == "==" else 1 - equal
        strict = self.above(difference if operator in (">", "<=") else -difference)
        return strict if operator in (">", "<") else 1 - strict


def _with_factor_in_exponent(node: sp.Basic) -> sp.Basic:
    """Undo SymPy's split of exp(992.5 - t/2) into a number that overflows and exp(-t/2)."""
    if not (node.is_Mul and node.args[0].is_Float) or 1e-30 < abs(node.args[0]) < 1e30:
        return node
    number, *factors = node.args
    growth = next((factor for factor in factors if isinstance(factor, sp.exp)), None)
    if growth is None:
        return node
    shift = sp.Rational(float(sp.log(abs(number))))
    return sp.sign(number) * sp.Mul(*factors) / growth * sp.exp(growth.args[0] + shift)


def _is_call(node: sp.Basic) -> bool:
    return bool(node.is_Function or node.is_Relational or isinstance(node, sp.Min | sp.Max))
