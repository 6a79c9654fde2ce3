"""Expressions as plain JSON trees, and back without evaluating any text.

A tree is a number, or a list that begins with its head: `["Add", 1, ["Symbol", "r", []]]`.
"""

from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.limits import MAX_NESTING, MAX_ORDER, build
from symdyn.core.steep_powers import fits_a_float
from symdyn.core.vocabulary import HEADS

_CONSTANTS = {"pi": sp.pi, "E": sp.E, "true": sp.true, "false": sp.false, "oo": sp.oo}
_CONSTANTS |= {"-oo": -sp.oo, "nan": sp.nan, "EulerGamma": sp.EulerGamma}
_CONSTANTS |= {str(x): x for x in (sp.Catalan, sp.GoldenRatio, sp.TribonacciConstant)}
# In order of strength, so that the first few that hold imply the rest.
_SIGNS = ("positive", "negative", "nonnegative", "nonpositive", "nonzero", "real")


def to_tree(node: sp.Basic) -> Any:
    if node.is_Integer:
        return int(node)
    if node.is_Float:
        return float(node) if fits_a_float(node) else to_tree(sp.Rational(node))
    if node.is_Rational:
        return ["Rational", int(node.p), int(node.q)]
    if node.is_Symbol:
        return ["Symbol", node.name, _assumptions(node)]
    if isinstance(node, AppliedUndef):
        return ["Function", node.name, _assumptions(node), *map(to_tree, node.args)]
    if isinstance(node, sp.MatrixSymbol | sp.IndexedBase):
        shape = [int(size) for size in node.shape or () if sp.S(size).is_Integer]
        return [type(node).__name__, node.name, _assumptions(node), *shape]
    for name, constant in _CONSTANTS.items():
        if node is constant:
            return [name]
    head = "Tuple" if isinstance(node, sp.Tuple) else type(node).__name__
    if head not in HEADS and _other_function(head) is not type(node):
        raise ModelError(f"A model that uses {head} cannot be saved. Write it in plainer terms.")
    return [head, *map(to_tree, node.args)]


def _assumptions(node: sp.Expr) -> list[str]:
    sign = next((name for name in _SIGNS if getattr(node, f"is_{name}")), None)
    return [*filter(None, [sign]), *["integer"] * bool(node.is_integer)]


def _other_function(name: str) -> Any:
    found = getattr(sp.functions, name, None)
    return found if isinstance(found, type) and issubclass(found, sp.Function) else None


def from_tree(tree: Any, depth: int = 0) -> sp.Basic:
    """Raises ValueError or TypeError for anything that `to_tree` would not write."""
    if depth > 4 * MAX_NESTING:
        raise ValueError("an expression is nested too deeply")
    if type(tree) in (int, float):
        return sp.Integer(tree) if isinstance(tree, int) else sp.Float(tree)
    head, *rest = tree
    if head in _CONSTANTS:
        return _CONSTANTS[head]
    if head in ("Symbol", "Function", "MatrixSymbol", "IndexedBase"):
        name, stated, *arguments = rest
        assumptions = {key: True for key in (*_SIGNS, "integer") if key in stated}
        if head == "Symbol":
            return sp.Symbol(name, **assumptions)
        if head == "MatrixSymbol":
            return sp.MatrixSymbol(name, *map(int, arguments))
        if head == "IndexedBase":
            return sp.IndexedBase(
                sp.Symbol(name, **assumptions), tuple(map(int, arguments)) or None
            )
        return sp.Function(name, **assumptions)(*(from_tree(x, depth + 1) for x in arguments))
    parts = [from_tree(part, depth + 1) for part in rest]
    if head == "Rational":
        return sp.Rational(*parts)
    if head == "Derivative" and any(order > MAX_ORDER for _, order in parts[1:]):
        raise ValueError("a derivative is of too high an order")
    if head in HEADS:
        return build(HEADS[head], parts)
    if function := _other_function(head):
        return function(*parts, evaluate=False)
    raise ValueError(f"'{head}' is no known function")
