"""Model text into the arguments of a declaration."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from symdyn.core.errors import ModelError, warn
from symdyn.core.expressions import FUNCTIONS, Scope
from symdyn.core.inputs import Jump
from symdyn.core.limits import MAX_CHARACTERS, MAX_STATES
from symdyn.core.names import suggestion
from symdyn.core.syntax import NAME, Node, Reader

_DIRECTIVE = re.compile(r"(\w+)\s*:(.*)")
_DIRECTIVES = ("real", "positive", "history", "jump")
_LEIBNIZ = re.compile(rf"(?<![\w}}])d({NAME})(?:\(\w+\))?\s*/\s*d({NAME})")


@dataclass
class Declaration:
    equations: list[sp.Eq] = field(default_factory=list)
    initial: dict[Any, sp.Expr] = field(default_factory=dict)
    history: dict[Any, sp.Expr] = field(default_factory=dict)
    jumps: list[Jump] = field(default_factory=list)


@dataclass(frozen=True)
class _Statement:
    number: int
    source: str
    role: str  # equation, initial, history or jump
    left: Node
    right: Node
    at: tuple[Node, ...] = ()
    every: Node | None = None


def parse(text: str, drivers: Iterable[str] = ()) -> Declaration:
    """Read a model, one equation to a line or between semicolons."""
    lines = _lines(text)
    variable = _leibniz_variable(lines)
    statements: list[_Statement] = []
    signs: dict[str, sp.Symbol] = {}
    for number, line in lines:
        with _blaming(number, line):
            directive = _DIRECTIVE.fullmatch(line)
            if directive and directive[1] in ("real", "positive"):
                signs |= _listed(directive[2], directive[1])
            else:
                statements.append(_statement(number, line, variable))
    equations = [statement for statement in statements if statement.role == "equation"]
    time = sp.Symbol(variable or _called_variable(equations))
    varying = _varying_names(equations, time.name) | set(drivers)
    if len(varying) > MAX_STATES:
        raise ModelError(f"The model has more than {MAX_STATES:,} states, which is the limit.")
    _check_names(statements, signs)
    signs.pop(time.name, None)
    real = {name: {"real": True} for name, symbol in signs.items() if not symbol.is_positive}
    functions = {name: sp.Function(name, **real.get(name, {}))(time) for name in varying}
    scope = Scope(time, signs | functions)
    declaration = Declaration()
    for statement in statements:
        with _blaming(statement.number, statement.source):
            _add(declaration, statement, scope)
    return declaration


def _lines(text: str) -> list[tuple[int, str]]:
    if not isinstance(text, str):
        raise ModelError(f"Model text must be a string, not {type(text).__name__}.")
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"The model text is longer than {MAX_CHARACTERS:,} characters, the limit.")
    return [
        (number, part.strip())
        for number, line in enumerate(text.lstrip("\ufeff").splitlines(), start=1)
        for part in line.partition("#")[0].split(";")
        if part.strip()
    ]


@contextmanager
def _blaming(number: int, line: str) -> Iterator[None]:
    shown = line if len(line) <= 120 else line[:117] + "..."
    try:
        yield
    except ModelError as error:
        raise ModelError(f'Line {number}, "{shown}": {error}') from None
    except RecursionError:
        raise ModelError(f'Line {number}, "{shown}": The nesting is past the limit.') from None


def _listed(text: str, assumption: str) -> dict[str, sp.Symbol]:
    names = re.findall(NAME, text)
    if re.sub(rf"{NAME}|[,\s]", "", text):
        raise ModelError(f"List names only, as in '{assumption}: h, c'.")
    return {name: sp.Symbol(name, **{assumption: True}) for name in names}


def _leibniz_variable(lines: list[tuple[int, str]]) -> str | None:
    found = {match[2] for _, line in lines for match in _LEIBNIZ.finditer(line.partition("=")[0])}
    if len(found) > 1:
        raise ModelError(f"Derivatives are taken by {' and '.join(sorted(found))}. Use one time.")
    return found.pop() if found else None


def _statement(number: int, source: str, variable: str | None) -> _Statement:
    role, line = "equation", source
    if directive := _DIRECTIVE.fullmatch(source):
        role, line = directive[1], directive[2]
        if role not in _DIRECTIVES:
            raise ModelError(f"'{role}:' is unknown. {suggestion(role, _DIRECTIVES)}")
    reader = Reader(_LEIBNIZ.sub(lambda d: f"{d[1]}'" if d[2] == variable else d[0], line))
    left = reader.expression()
    reader.expect("=")
    right = reader.expression()
    at, every = (), None
    if role == "jump":
        at, every = _schedule(reader)
    reader.expect("")
    if role == "equation" and left.kind == "call" and len(left.children) == 1:
        argument = left.children[0]
        if argument.kind == "number":
            role = "initial"
        elif argument.kind == "compare":
            if argument.operators != ("<",) or argument.children[1].text != "0":
                raise ModelError("A history holds before 0. Write it as N(t < 0) = ...")
            role = "history"
    if role != "equation" and left.kind not in ("name", "call"):
        raise ModelError("The left side must be the name of a state.")
    return _Statement(number, source, role, left, right, at, every)


def _schedule(reader: Reader) -> tuple[Any, Any]:
    if reader.accept("at"):
        return reader.expressions(), None
    if not reader.accept("every"):
        raise ModelError("End a jump with 'at 3, 7', 'every 1' or 'every 1 from 0.5'.")
    every = reader.expression()
    return (reader.expressions() if reader.accept("from") else (every,)), every


def _is_function_of(node: Node, variable: str) -> bool:
    """Whether the node reads like N(t) or N(t + 1), and is no listed function."""
    if node.kind != "call" or len(node.children) != 1:
        return False
    argument = node.children[0]
    terms = argument.children if argument.kind == "sum" else (argument,)
    return any(term.kind == "name" and term.text == variable for term in terms)


def _called_variable(equations: list[_Statement]) -> str:
    """The independent variable, from left sides such as mu(s) or x(n + 1)."""
    found = set()
    for left in (equation.left for equation in equations):
        if left.kind == "call" and len(left.children) > 1:
            raise ModelError(f"'{left.text}' has several arguments; a model has one variable.")
        if left.kind == "call":
            names = {node.text for node in left.children[0].walk() if node.kind == "name"}
            found |= {name for name in names if _is_function_of(left, name)}
    dynamic = any(node.text.endswith("'") for eq in equations for node in eq.left.walk())
    primed = {eq.left.children[0].text for eq in equations if _is_primed_call(eq.left)}
    if dynamic and not primed:
        return "t"
    return "t" if "t" in found or not found else min(found & primed or found)


def _is_primed_call(node: Node) -> bool:
    return node.kind == "call" and node.text.endswith("'")


def _varying_names(equations: list[_Statement], variable: str) -> set[str]:
    """The names that are functions of time: states, and definitions that depend on them."""
    varying = set()
    for equation in equations:
        for node in equation.left.walk():
            called = _is_function_of(node, variable)
            if node.text.endswith("'") or (
                called and (node is equation.left or node.text not in FUNCTIONS)
            ):
                varying.add(node.text.rstrip("'"))
    defined = [
        (eq.left.text, {node.text.rstrip("'") for node in eq.right.walk()})
        for eq in equations
        if eq.left.kind == "name" and not eq.left.text.endswith("'")
    ]
    if len(defined) > MAX_STATES:
        raise ModelError(f"The model has more than {MAX_STATES:,} definitions, the limit.")
    varying.add(variable)
    while new := {name for name, used in defined if name not in varying and used & varying}:
        varying |= new
    return varying - {variable}


def _check_names(statements: list[_Statement], signs: dict[str, sp.Symbol]) -> None:
    roots = [node for s in statements for node in (s.left, s.right, *s.at, s.every) if node]
    nodes = [node for root in roots for node in root.walk()]
    used = {node.text.rstrip("'") for node in nodes if node.kind in ("name", "call")}
    for name in signs:
        is_initial_value = name.endswith("0") and name[:-1] in used
        if name not in used and not is_initial_value:
            raise ModelError(f"'{name}' is listed but in no equation. {suggestion(name, used)}")
    powers = [node for node in nodes if node.kind == "power"]
    if "e" not in signs and any(power.children[0] == Node("name", "e") for power in powers):
        warn(
            "'e' is a parameter here, not 2.718. Write exp(x) for the exponential, or add the "
            "line 'positive: e' if a parameter is meant."
        )


def _add(declaration: Declaration, statement: _Statement, scope: Scope) -> None:
    name, right = statement.left.text, scope.expression(statement.right)
    if statement.role == "equation":
        left = scope.expression(statement.left)
        declaration.equations.append(sp.Eq(left, right, evaluate=False))
        _give_listed_initial_values(declaration, left, scope)
    elif statement.role == "jump":
        every = None if statement.every is None else scope.expression(statement.every)
        at = [scope.expression(node) for node in statement.at]
        declaration.jumps.append(Jump({name: right}, at, every))
    elif statement.role == "history":
        if name in declaration.history:
            raise ModelError(f"'{name}' has a history already.")
        declaration.history[name] = right
    else:
        when = scope.expression(statement.left.children[0])
        key = name if when.is_zero else sp.Function(name)(when)
        if declaration.initial.get(key, scope.known.get(f"{name}0")) != scope.known.get(f"{name}0"):
            raise ModelError(f"'{name}' has an initial value already.")
        declaration.initial[key] = right


def _give_listed_initial_values(declaration: Declaration, left: sp.Expr, scope: Scope) -> None:
    """'real: x0' frees the sign of the initial value that x would get anyway."""
    for state in left.atoms(sp.core.function.AppliedUndef):
        listed = scope.known.get(f"{state.name}0")
        dynamic = left.has(sp.Derivative) or state.args != (scope.time,)
        if isinstance(listed, sp.Symbol) and dynamic:
            declaration.initial.setdefault(state.name, listed)
