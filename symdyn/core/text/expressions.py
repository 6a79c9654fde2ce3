"""A syntax tree into a SymPy expression, from a fixed list of functions."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import ModelError, as_model_errors, warn
from symdyn.core.limits import MAX_CHARACTERS, MAX_ORDER, build
from symdyn.core.names import spelled
from symdyn.core.text.loops import Unroller
from symdyn.core.text.syntax import Node, Reader

_SAME_NAME = (
    "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc gamma loggamma "
    "Abs sign floor ceiling Mod Min Max Heaviside LambertW "
    "sec csc cot sech csch coth asec acsc acot asech acsch acoth"
)
FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    "ln": sp.log,
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
    "mod": sp.Mod,
    **{f"arc{x}{h}": getattr(sp, f"a{x}{h}") for x in ("sin", "cos", "tan") for h in ("", "h")},
    "ceil": sp.ceiling,
    "heaviside": sp.Heaviside,
    "sqrt": lambda x: build(sp.Pow, (x, sp.S.Half)),
    "log10": lambda x: sp.log(x, 10),
    "log2": lambda x: sp.log(x, 2),
    "log1p": lambda x: sp.log(1 + x),
    "expm1": lambda x: build(sp.exp, (x,)) - 1,
}
_CONSTANTS = {"pi": sp.pi, "π": sp.pi, "True": sp.true, "False": sp.false}
_ENDLESS = ("oo", "inf", "infinity")
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}


def positive_symbol(name: str) -> sp.Symbol:
    return sp.Symbol(name, positive=True)


@dataclass
class Scope:
    """What names mean. `unknown` makes a symbol of any other name, or refuses it."""

    time: sp.Symbol
    known: Mapping[str, sp.Expr] = field(default_factory=dict)
    unknown: Callable[[str], sp.Expr] = positive_symbol
    is_limit: bool = False  # of an integral, which may be infinite
    several: Collection[str] = ()  # the curves that have further variables

    def read(self, text: str) -> sp.Expr:
        """The expression that one line of text stands for."""
        return self._numeric(self.read_any(text))

    def read_any(self, text: str) -> sp.Basic:
        """The expression or the condition that one line of text stands for."""
        if len(text) > MAX_CHARACTERS:
            raise ModelError(f"The text is longer than {MAX_CHARACTERS:,} characters, the limit.")
        return self._guarded(Unroller().written_out(Reader(text).whole(), {}))

    def expression(self, node: Node) -> sp.Expr:
        return self._numeric(self._guarded(node))

    def condition(self, node: Node) -> Boolean:
        with as_model_errors():
            return self._condition(node)

    def _guarded(self, node: Node) -> sp.Basic:
        with as_model_errors():
            return self._build(node)

    def _numeric(self, value: sp.Basic) -> sp.Expr:
        if not isinstance(value, sp.Expr):
            raise ModelError("A condition stands where a value is needed. Put it in a Piecewise.")
        if value in (sp.nan, sp.zoo) or (value in (sp.oo, -sp.oo) and not self.is_limit):
            raise ModelError("A value is infinite or undefined, such as a division by zero.")
        return value

    def _value(self, node: Node) -> sp.Expr:
        return self._numeric(self._build(node))

    def _condition(self, node: Node) -> Boolean:
        value = self._build(node)
        if isinstance(value, sp.Expr):
            raise ModelError("A value stands where a condition such as t < 5 is needed.")
        return value

    def _build(self, node: Node) -> sp.Basic:
        match node.kind:
            case "number":
                return _number(node.text)
            case "name":
                return self._name(node.text)
            case "call":
                return self._call(node)
            case "tuple":
                raise ModelError("A comma stands outside a function. Write decimals with a point.")
            case "and" | "or" | "not":
                head = {"and": sp.And, "or": sp.Or, "not": sp.Not}[node.kind]
                return head(*map(self._condition, node.children))
        return _combine(node, [self._value(child) for child in node.children])

    def _name(self, text: str) -> sp.Basic:
        text = spelled(text, self.known)
        name = text.rstrip("'")
        if text in self.known:
            return self.known[text]
        if name != text:
            if name not in self.known:
                raise ModelError(f"{text} is the derivative of '{name}', which is not a state.")
            return sp.Derivative(self.known[name], (self.time, len(text) - len(name)))
        if name == self.time.name:
            return self.time
        return _CONSTANTS[name] if name in _CONSTANTS else self.unknown(name)

    def _call(self, node: Node) -> sp.Expr:
        name = node.text.rstrip("'")
        if name in ("Piecewise", "piecewise"):
            return sp.Piecewise(*map(self._branch, node.children))
        if name == "Integral" and node.children[1:] and node.children[1].kind == "tuple":
            return self._integral(*node.children)
        arguments = [self._value(child) for child in node.children]
        if name in self.known and not isinstance(self.known[name], sp.Symbol):
            if node.text in self.several:
                return self.known[name].func(*arguments)
            if len(arguments) != 1:
                raise ModelError(f"'{name}' takes one argument, the time.")
            return self._name(node.text).subs(self.time, arguments[0])
        if name != node.text:
            if len(arguments) != 1:
                raise ModelError(f"Write a partial derivative as diff({name}(X, Y), X).")
            slot = sp.Symbol("xi_1")
            order = len(node.text) - len(name)
            return sp.Function(name)(slot).diff(slot, order).subs(slot, arguments[0])
        if name in ("diff", "Derivative"):
            if len(arguments) > MAX_ORDER or any(by.is_number for by in arguments[1:]):
                raise ModelError("Write diff(f(X, Y), X), naming X again for a higher order.")
            return sp.Derivative(*arguments)
        if name in FUNCTIONS:
            return build(FUNCTIONS[name], arguments)
        return sp.Function(name)(*arguments)

    def _integral(self, body: Node, limits: Node, *more: Node) -> sp.Expr:
        if not more and len(limits.children) == 2:  # over time itself
            first, last = map(self._value, limits.children)
            if last.has(self.time):
                return sp.Integral(self._value(body), (self.time, first, last))
        if more or len(limits.children) != 3 or limits.children[0].kind != "name":
            raise ModelError(
                "Write Integral(term, (s, first, last)), or Integral(term, (t - 7, t))."
            )
        name, *ends = limits.children
        variable = self.time if name.text == self.time.name else sp.Symbol(name.text)
        inside = replace(self, known={**self.known, name.text: variable})
        endless = replace(
            self, known={**dict.fromkeys(_ENDLESS, sp.oo), **self.known}, is_limit=True
        )
        return sp.Integral(inside._value(body), (variable, *map(endless._value, ends)))

    def _branch(self, node: Node) -> tuple[sp.Expr, Boolean]:
        if node.kind != "tuple":
            return self._value(node), sp.true
        if len(node.children) != 2:
            raise ModelError("Write Piecewise((value, condition), ..., (value, True)).")
        return self._value(node.children[0]), self._condition(node.children[1])


def _combine(node: Node, values: list[sp.Expr]) -> sp.Basic:
    if node.kind == "negate":
        return -values[0]
    if node.kind == "power":
        return build(sp.Pow, values)
    later = list(zip(node.operators, values[1:], strict=True))
    if node.kind == "sum":
        return build(sp.Add, [values[0], *(-x if op == "-" else x for op, x in later)])
    if node.kind == "product":
        return build(sp.Mul, [values[0], *(1 / x if op == "/" else x for op, x in later)])
    return sp.And(*(_compared(values[i], op, x) for i, (op, x) in enumerate(later)))


def _compared(left: sp.Expr, operator: str, right: sp.Expr) -> Boolean:
    """SymPy settles dose > 0 for a positive dose, though a control's dose of 0 is accepted."""
    found = _RELATIONS[operator](left, right)
    if found in (sp.true, sp.false):
        names = sorted((x for x in (left - right).free_symbols if x.is_positive), key=str)
        at_zero = (left - right).xreplace(dict.fromkeys(names, sp.S.Zero))
        if names and at_zero == 0 and _RELATIONS[operator](0, 0) != found:
            warn(
                f"{left} {operator} {right} is always {found}, since '{names[0]}' is taken to be "
                f"positive. If it can be 0, add the line 'real: {names[0]}'."
            )
    return found


def _number(text: str) -> sp.Expr:
    if len(text) > 400 or math.isinf(float(text)):
        raise ModelError(f"The number {text[:20]} is beyond the limit of floating point.")
    return sp.Integer(int(text)) if text.isdigit() else sp.Float(float(text))


def as_expression(value: Any, scope: Scope) -> sp.Expr:
    """A user's number, SymPy expression or text as an expression. Text is never evaluated."""
    if isinstance(value, str):
        return scope.read(value)
    if isinstance(value, sp.Lambda) and len(value.variables) == 1:
        return value(scope.time)
    if isinstance(value, sp.Expr):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Rational):
            return sp.Rational(int(value.numerator), int(value.denominator))
        return sp.Float(float(value))
    raise ModelError(f"{value!r} is not a number or an expression.")


def exact(expression: sp.Basic) -> sp.Basic:
    """The expression with each float as the decimal fraction that was typed: 0.4 is 2/5."""
    floats = expression.atoms(sp.Float)
    return expression.xreplace({x: sp.Rational(f"{float(x):.15g}") for x in floats})
