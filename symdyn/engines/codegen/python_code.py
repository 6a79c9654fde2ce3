"""Lowered expressions as Python functions, on floats or on arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.pycode import PythonCodePrinter

from symdyn.core.errors import ModelError
from symdyn.engines.contract import Array

INPUTS = sp.Symbol("inputs")  # the argument that takes an `Inputs`, if there are drivers


class _Primitives:
    _print: Callable[[Any], str]
    places: dict[sp.Symbol, str]

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.places.get(expr, expr.name)

    def _call(self, name: str, expr: sp.Expr) -> str:
        return f"{name}({', '.join(map(self._print, expr.args))})"

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Mul(self, expr: sp.Expr) -> str:
        """A true division, because 49*(1/49) falls short of 1."""
        factor, rest = expr.as_coeff_Mul()
        if factor.is_Rational and 1 < factor.q < 2**53:
            return f"(({self._print(factor.p * rest)})/{factor.q})"
        return super()._print_Mul(expr)  # type: ignore[misc, no-any-return]

    def _print_Power(self, expr: sp.Expr) -> str:
        return self._call("_power", expr)

    def _print_Floor(self, expr: sp.Expr) -> str:
        return self._call("_floor", expr)

    def _print_Above(self, expr: sp.Expr) -> str:
        return f"(1.0*({self._print(expr.args[0])} > 0))"


class _ArrayPrinter(_Primitives, SciPyPrinter):
    def _print_Select(self, expr: sp.Expr) -> str:
        return self._call("_select", expr)

    def _print_TableRow(self, expr: sp.Expr) -> str:
        return self._call(f"{self.places[INPUTS]}.row", expr)

    def _print_TableEntry(self, expr: sp.Expr) -> str:
        return self._call(f"{self.places[INPUTS]}.entry", expr)

    def _print_LambertW(self, expr: sp.Expr) -> str:
        return self._call("_lambert", expr)

    def _print_Integer(self, expr: sp.Integer) -> str:
        return repr(float(expr)) if abs(expr) > 2**53 else str(expr)


class _FloatPrinter(_Primitives, PythonCodePrinter):
    def _print_Select(self, expr: sp.Expr) -> str:
        flag, chosen, otherwise = map(self._print, expr.args)
        return f"({chosen} if {flag} else {otherwise})"

    def _print_TableEntry(self, expr: sp.Expr) -> str:
        number, row = map(self._print, expr.args)
        return f"{self.places[INPUTS]}.lists[{number}][int({row})]"


def _lambert(value: Array, branch: int = 0) -> Array:
    from scipy.special import lambertw

    result = lambertw(value, branch)
    return np.where(result.imag == 0, result.real, np.nan)


def on_arrays(arguments: Sequence[Any], expressions: Sequence[sp.Expr]) -> Callable[..., list[Any]]:
    """A function that broadcasts, and gives NaN where a value is not real."""
    helpers = {
        "_select": np.where,
        "_power": np.float_power,
        "_floor": np.floor,
        "_lambert": _lambert,
    }
    try:
        return _lambdified(arguments, expressions, helpers, _ArrayPrinter, _shared_parts)
    except NotImplementedError as error:
        raise ModelError(f"No engine can evaluate this. {str(error).splitlines()[0]}") from None


def on_floats(
    arguments: Sequence[Any], expressions: Sequence[sp.Expr]
) -> Callable[..., list[float]]:
    """The same for lists of floats and then `INPUTS`, where the math module is much quicker."""
    careful: list[Callable[..., list[Any]]] = []

    def slowly(*values: Any) -> list[float]:
        if not careful:
            careful.append(on_arrays(arguments, expressions))
        *numbers, inputs = values
        with np.errstate(all="ignore"):
            return [float(x) for x in careful[0](*(np.array(x, float) for x in numbers), inputs)]

    helpers = {"_power": math.pow, "_floor": lambda value: value // 1}
    try:
        quickly = _lambdified(arguments, expressions, helpers, _FloatPrinter, False)
    except NotImplementedError:
        return slowly

    def evaluate(*values: Any) -> list[float]:
        try:
            return quickly(*values)
        except (ArithmeticError, ValueError):  # math raises where NumPy gives NaN or infinity
            return slowly(*values)

    return evaluate


def _shared_parts(expressions: list[sp.Expr]) -> Any:
    return sp.cse(expressions, symbols=sp.numbered_symbols("shared"), order="none")


def _lambdified(
    arguments: Sequence[Any],
    expressions: Sequence[sp.Expr],
    helpers: dict[str, Any],
    printer: type,
    cse: Any,
) -> Callable[..., list[Any]]:
    settings = {"fully_qualified_modules": False, "inline": True, "strict": True, "order": "none"}
    writer, names = printer(settings), [sp.Symbol(f"given{i}") for i in range(len(arguments))]
    # lambdify unpacks nested arguments slowly, so their members are printed as items instead.
    writer.places = {}
    for name, given in zip(names, arguments, strict=True):
        if isinstance(given, list):
            writer.places |= {symbol: f"{name}[{index}]" for index, symbol in enumerate(given)}
        else:
            writer.places[given] = name.name
    return sp.lambdify(  # type: ignore[no-any-return]
        names,
        [sp.S(expression) for expression in expressions],
        modules=[helpers],
        printer=writer,
        cse=cse,
        use_imps=False,
        docstring_limit=0,
    )
