"""Model text into the arguments of a declaration."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.declaring.declaration import Declaration
from symdyn.core.errors import ModelError, warn
from symdyn.core.inputs import Jump
from symdyn.core.limits import MAX_CHARACTERS, MAX_STATES
from symdyn.core.names import suggestion
from symdyn.core.system import sign_of
from symdyn.core.text.expressions import FUNCTIONS, Scope
from symdyn.core.text.leibniz import leibniz_variable, with_primes
from symdyn.core.text.syntax import NAME, Node, Reader

_DIRECTIVE = re.compile(r"(\w+)\s*:(.*)")
_SIGNS = ("real", "positive", "negative")
_DIRECTIVES = (*_SIGNS, "history", "jump")


@dataclass(frozen=True)
class _Statement:
    number: int
    source: str
    role: str  # equation, initial, history or jump
    left: Node
    right: Node
    at: tuple[Node, ...] = ()
    every: Node | None = None
    until: Node | None = None
    others: tuple[tuple[Node, Node], ...] = ()  # further changes that a jump makes at once

    @property
    def nodes(self) -> Iterator[Node]:
        roots = (self.left, self.right, *self.at, self.every, self.until, *sum(self.others, ()))
        return (node for root in roots if root for node in root.walk())


def parse(text: str, drivers: Iterable[str] = ()) -> Declaration:
    """Read a model, one equation to a line or between semicolons."""
    lines = _lines(text)
    variable = leibniz_variable(line.partition("=")[0] for _, line in lines)
    statements: list[_Statement] = []
    signs: dict[str, sp.Symbol] = {}
    for number, line in lines:
        with _blaming(number, line):
            directive = _DIRECTIVE.fullmatch(line)
            if directive and directive[1] in _SIGNS:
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
    read: dict[str, list[tuple[Any, Any]]] = {"equation": [], "initial": [], "history": []}
    jumps = []
    for statement in statements:
        with _blaming(statement.number, statement.source):
            if statement.role == "jump":
                jumps.append(_jump(statement, scope))
            else:
                read[statement.role].append(_pair(statement, scope, read[statement.role]))
    declared = [sp.Eq(*sides, evaluate=False) for sides in read["equation"]]
    _warn_of_idle_signs(declared, signs, time)
    initial = dict(read["initial"])
    initial |= _listed_initial_values(declared, initial, scope)
    return Declaration(declared, initial, dict(read["history"]), jumps, signed=set(signs))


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


def _statement(number: int, source: str, variable: str | None) -> _Statement:
    role, line = "equation", source
    if directive := _DIRECTIVE.fullmatch(source):
        role, line = directive[1], directive[2]
        if role not in _DIRECTIVES:
            raise ModelError(f"'{role}:' is unknown. {suggestion(role, _DIRECTIVES)}")
    reader = Reader(with_primes(line, variable))
    left, right = _sides(reader)
    if role == "jump":
        others = []
        while reader.accept(","):
            others.append(_sides(reader))
        statement = _Statement(number, source, role, left, right, *_schedule(reader), (*others,))
    else:
        role = _role_of(left) if role == "equation" else role
        statement = _Statement(number, source, role, left, right)
    reader.expect("")
    lefts = (left, *(other for other, _ in statement.others))
    if role != "equation" and any(node.kind not in ("name", "call") for node in lefts):
        raise ModelError("The left side must be the name of a state.")
    return statement


def _sides(reader: Reader) -> tuple[Node, Node]:
    left = reader.expression()
    reader.expect("=")
    return left, reader.expression()


def _role_of(left: Node) -> str:
    if left.kind != "call" or len(left.children) != 1:
        return "equation"
    argument = left.children[0]
    if argument.kind == "compare":
        if argument.operators != ("<",) or not _is_numeral(argument.children[1]):
            raise ModelError("A history holds before the start. Write it as N(t < 0) = ...")
        return "history"
    return "initial" if _is_numeral(argument) else "equation"


def _is_numeral(root: Node) -> bool:
    return not any(node.kind in ("name", "call") for node in root.walk())


def _schedule(reader: Reader) -> tuple[tuple[Node, ...], Node | None, Node | None]:
    if reader.accept("at"):
        return reader.expressions(), None, None
    if not reader.accept("every"):
        raise ModelError("End a jump with 'at 3, 7', 'every 1' or 'every 1 from 0.5 to 9.5'.")
    every = reader.expression()
    at = reader.expressions() if reader.accept("from") else ()
    return at, every, reader.expression() if reader.accept("to") or reader.accept("until") else None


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
    nodes = [node for statement in statements for node in statement.nodes]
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


def _pair(statement: _Statement, scope: Scope, earlier: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """An equation's sides, or a state at its stated time with its initial value or history."""
    left, right = statement.left, scope.expression(statement.right)
    if statement.role == "equation":
        return scope.expression(left), right
    key = left.text
    if left.children and (statement.role == "initial" or left.children[0].kind == "compare"):
        when = left.children[0].children[1] if statement.role == "history" else left.children[0]
        key = sp.Function(key)(scope.expression(when))
    if key in dict(earlier):
        what = "a history" if statement.role == "history" else "an initial value"
        raise ModelError(f"'{left.text}' has {what} already.")
    return key, right


def _jump(statement: _Statement, scope: Scope) -> Jump:
    pairs = [(statement.left, statement.right), *statement.others]
    changes = {left.text: scope.expression(right) for left, right in pairs}
    if len(changes) < len(pairs):
        raise ModelError("A jump sets one state twice.")
    every, until = (x and scope.expression(x) for x in (statement.every, statement.until))
    return Jump(changes, [*map(scope.expression, statement.at)] or None, every, until=until)


def _listed_initial_values(
    equations: list[sp.Eq], stated: dict[sp.Expr, sp.Expr], scope: Scope
) -> dict[str, sp.Symbol]:
    """'real: x0' frees the sign of the initial value that x would get anyway."""
    values = {}
    for left in (equation.lhs for equation in equations):
        for state in left.atoms(AppliedUndef):
            listed = scope.known.get(f"{state.name}0")
            dynamic = left.has(sp.Derivative) or state.args != (scope.time,)
            # A map of second order is also given a value one step after its start.
            later = (1,) if state.args == (scope.time + 2,) else ()
            given = any(key.name == state.name and key.args != later for key in stated)
            if isinstance(listed, sp.Symbol) and dynamic and not given:
                values[state.name] = listed
    return values


def _warn_of_idle_signs(
    equations: list[sp.Eq], signs: dict[str, sp.Symbol], time: sp.Symbol
) -> None:
    for left, right in (equation.args for equation in equations):
        if isinstance(left, AppliedUndef) and left.args == (time,) and left.name in signs:
            sign = sign_of(signs[left.name])
            sizes = {x: sp.Dummy(positive=True) for x in (time, *right.atoms(AppliedUndef))}
            if sign and not (sign * right.xreplace(sizes)).is_nonnegative:
                warn(
                    f"'{left.name}' is listed with a sign, but it follows its formula, which may "
                    "give either. Only a parameter or a constant can be held to a sign."
                )
