"""Formulas as straight-line Python, with their gradients.

One source runs in any arithmetic. It holds generated names only, never the user's.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from symdyn.derive.algebra import smooth_functions

ELEMENTARY = "exp log sin cos tan atan asin acos sinh cosh tanh atanh"
_FUNCTIONS = f"{ELEMENTARY} erf erfc erfi LambertW"
_SPECIAL = "Moment LogRatio LogRatioSlope Even Odd OddSlope"
_KNOWN = (
    *(getattr(sp, name) for name in _FUNCTIONS.split()),
    *(getattr(smooth_functions, name) for name in _SPECIAL.split()),
    sp.KroneckerDelta,
)


class Arithmetic:
    """The functions that the code calls."""

    functions: dict[str, Any]

    def opaque(self, node: sp.Expr, symbols: list[sp.Symbol]) -> Callable[..., Any]:
        """A function for a node that has no fixed recipe. Floating point leaves it to others."""
        return lambda *values: math.nan


def is_plain(expression: sp.Basic) -> bool:
    """Whether floating point can evaluate this, as opposed to quadrature or root finding."""
    nodes = expression.atoms(sp.Function, sp.Integral, smooth_functions.SumOverRoots)
    return all(isinstance(node, _KNOWN) for node in nodes) and not expression.has(sp.I)


class StraightLineCode:
    """A function of `symbols` that returns (values, slopes); `slopes[i][j]` is None where it is 0.

    The first symbol is the one that varies fastest, usually time.
    """

    def __init__(
        self,
        outputs: Sequence[sp.Expr],
        symbols: Sequence[sp.Symbol],
        wrt: Sequence[sp.Symbol] = (),
    ) -> None:
        self._time = symbols[0]
        self._names: dict[sp.Expr, str] = {symbol: f"a{n}" for n, symbol in enumerate(symbols)}
        self._steps: dict[str, str] = {}
        self._opaque: list[tuple[sp.Expr, list[sp.Symbol]]] = []
        self._slopes: dict[tuple[sp.Expr, sp.Symbol], str | None] = {}
        self._bound: dict[Arithmetic, Callable[..., Any]] = {}
        results = self._results(outputs, wrt)
        lines = [f"{name} = {code}" for code, name in self._steps.items()]
        head = f"def run({', '.join(f'a{n}' for n in range(len(symbols)))}):"
        self._code = compile(
            "\n    ".join([head, *lines, f"return {results}"]), "<closed form>", "exec"
        )

    def using(self, arithmetic: Arithmetic) -> Callable[..., Any]:
        run = self._bound.get(arithmetic)
        if run is None:
            scope = dict(arithmetic.functions)
            for n, (node, symbols) in enumerate(self._opaque):
                scope[f"opaque{n}"] = arithmetic.opaque(node, symbols)
            exec(self._code, scope)
            if len(self._bound) > 32:  # threads come and go, each with arithmetics of its own
                self._bound.clear()
            run = self._bound[arithmetic] = scope["run"]
        return run

    def _results(self, outputs: Sequence[sp.Expr], wrt: Sequence[sp.Symbol]) -> str:
        values = listed(map(self._value, outputs))
        slopes = listed(listed(self._slope(output, by) for by in wrt) for output in outputs)
        return f"{values}, {slopes}"

    def _step(self, code: str) -> str:
        return self._steps.setdefault(code, f"v{len(self._steps)}")

    def _times(self, left: str, right: str) -> str:
        return right if left == "1" else left if right == "1" else self._step(f"{left} * {right}")

    def _sum(self, parts: Iterable[str | None]) -> str | None:
        present = [part for part in parts if part is not None]
        return reduce(lambda a, b: self._step(f"{a} + {b}"), present) if present else None

    def _parts(self, node: sp.Expr) -> Sequence[sp.Expr]:
        """The arguments, with those that do not vary in time gathered so that they cost little."""
        if node.is_Add or node.is_Mul:
            fixed = [part for part in node.args if not part.has(self._time)]
            if 1 < len(fixed) < len(node.args):
                return [
                    node.func(*fixed, evaluate=False),
                    *(p for p in node.args if p not in fixed),
                ]
        return node.args if _is_step(node) else ()

    def _value(self, node: sp.Expr) -> str:
        if node not in self._names:
            self._names[node] = self._written(node, [*map(self._value, self._parts(node))])
        return self._names[node]

    def _written(self, node: sp.Expr, parts: list[str]) -> str:
        if node.is_Integer and abs(node) < 2**53:
            return str(node) if node >= 0 else f"({node})"
        if node.is_Rational:
            return self._step(f"ratio({node.p}, {node.q})")
        if node.is_Add:
            return str(self._sum(parts))
        if node.is_Mul:
            return reduce(self._times, parts)
        if node.is_Pow:
            return self._step(f"1 / {parts[0]}" if node.exp == -1 else f"power({', '.join(parts)})")
        if _is_step(node):
            return self._step(f"{type(node).__name__}({', '.join(parts)})")
        if node in (sp.pi, sp.E):
            return "pi" if node == sp.pi else self._step("exp(1)")
        symbols = sorted(node.free_symbols, key=sp.default_sort_key)
        self._opaque.append((node, symbols))
        return self._step(f"opaque{len(self._opaque) - 1}({', '.join(map(self._value, symbols))})")

    def _partial(self, node: sp.Expr, index: int) -> str:
        parts = self._parts(node)
        if node.is_Add:
            return "1"
        if node.is_Mul:
            return reduce(self._times, (self._value(p) for n, p in enumerate(parts) if n != index))
        if not node.is_Pow:
            return self._value(node.fdiff(index + 1))
        base, power, whole = self._value(node.base), self._value(node.exp), self._value(node)
        if index == 1:
            return self._step(f"times_log({whole}, {base})")
        return self._step(f"{power} * power({base}, {power} - 1)")

    def _size(self, name: str) -> str:
        return name if name == "1" else self._step(f"abs({name})")

    def _chained(self, node: sp.Expr, index: int, inner: str, size: bool = False) -> str:
        """`inner` times a partial derivative, or times its size."""
        if node.is_Pow and node.exp == -1:  # the square of the reciprocal may underflow
            whole = self._value(node)
            return self._times(
                self._times(inner, whole), whole if size else self._step(f"-{whole}")
            )
        partial = self._partial(node, index)
        return self._times(self._size(partial) if size else partial, inner)

    def _slope(self, node: sp.Expr, by: sp.Symbol) -> str | None:
        if node == by or not node.has(by):
            return "1" if node == by else None
        if (node, by) not in self._slopes:
            slopes = [self._slope(part, by) for part in self._parts(node)]
            chain = (self._chained(node, n, s) for n, s in enumerate(slopes) if s)
            self._slopes[node, by] = self._sum(chain) if slopes else self._value(node.diff(by))
        return self._slopes[node, by]


def _is_step(node: sp.Expr) -> bool:
    return bool(node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, _KNOWN))


def listed(items: Iterable[str | None]) -> str:
    return "(" + "".join(f"{item}, " for item in items) + ")"
