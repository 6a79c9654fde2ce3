"""Model text into the arguments of a declaration."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.declaring.covariates import several_arguments
from symdyn.core.declaring.declaration import Declaration, start_name
from symdyn.core.errors import ModelError, warn
from symdyn.core.inputs import Jump
from symdyn.core.limits import MAX_CHARACTERS, MAX_STATES
from symdyn.core.names import split_entry, suggestion
from symdyn.core.system import System
from symdyn.core.text.expressions import FUNCTIONS, Scope
from symdyn.core.text.leibniz import leibniz_variable, with_primes
from symdyn.core.text.loops import Unroller, free_names, without_loops
from symdyn.core.text.syntax import NAME, Node, Reader
from symdyn.core.values import sign_of

_DIRECTIVE = re.compile(r"(\w+)\s*:(.*)")
_SIGNS = ("real", "positive", "negative")
_WHOLE = re.compile(rf"({NAME})\s*=\s*([0-9]{{1,15}})")
_STATEMENT_SIZE = 100  # the least that a repeat of a statement counts for, in terms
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
    when: Node | None = None
    others: tuple[tuple[Node, Node], ...] = ()  # further changes that a jump makes at once

    @property
    def roots(self) -> list[Node]:
        others = (side for pair in self.others for side in pair)
        timing = (*self.at, self.every, self.until, self.when)
        return [x for x in (self.left, self.right, *timing, *others) if x]

    @property
    def nodes(self) -> Iterator[Node]:
        return (node for root in self.roots for node in root.walk())

    def mapped(self, change: Callable[[Node], Node]) -> "_Statement":
        """With each part changed. Only then can x[0](0) be told to be an initial value."""
        left = change(self.left)
        role = _role_of(left) if self.role == "equation" else self.role
        others = tuple((change(a), change(b)) for a, b in self.others)
        lefts = (left, *(other for other, _ in others))
        if role != "equation" and any(node.kind not in ("name", "call") for node in lefts):
            raise ModelError("The left side must be the name of a state.")
        every, until, when = (x and change(x) for x in (self.every, self.until, self.when))
        timing, right = (tuple(map(change, self.at)), every, until, when), change(self.right)
        return _Statement(self.number, self.source, role, left, right, *timing, others)


def parse(text: str, drivers: Iterable[str] = (), beside: System | None = None) -> Declaration:
    """Read a model, one equation to a line or between semicolons; or more of one, `beside` it."""
    lines = _lines(text)
    variable = leibniz_variable(line.partition("=")[0] for _, line in lines)
    known = dict(beside._named) if beside else {}
    statements, listed, sizes = _statements(lines, beside.time.name if beside else variable)
    equations = [statement for statement in statements if statement.role == "equation"]
    time = beside.time if beside else sp.Symbol(variable or _called_variable(equations))
    functions = {name: x for name, x in known.items() if not x.is_Symbol}
    varying = _varying_names(equations, time.name, {*functions, *drivers})
    if len(varying) > MAX_STATES:
        raise ModelError(f"The model has more than {MAX_STATES:,} states, which is the limit.")
    several = [x.left for x in equations if x.left.kind == "call" and x.left.children[1:]]
    further = (node.text for left in several for node in left.children[1:] if node.kind == "name")
    earlier = beside.covariates if beside else ()
    unsigned = {name: "real" for name in further if known.get(name) not in earlier}
    signs = _signs(statements, unsigned | listed, known)
    _check_indices(statements, varying)
    signs.pop(time.name, None)
    real = {name: {"real": True} for name, symbol in signs.items() if not symbol.is_positive}
    functions |= {
        x: sp.Function(x, **real.get(x, {}))(time)
        for x in varying
        if x in signs or x not in functions
    }
    curves = {left.text for left in several} | set(beside.state_names if beside and earlier else ())
    scope = Scope(time, known | signs | functions, several=curves)
    read: dict[str, dict[Any, Any]] = {"initial": {}, "history": {}}
    declared, jumps = [], []
    for statement in statements:
        with _blaming(statement.number, statement.source):
            if statement.role == "jump":
                jumps.append(_jump(statement, scope))
            elif statement.role == "equation":
                sides = map(scope.expression, (statement.left, statement.right))
                declared.append(sp.Eq(*sides, evaluate=False))
            else:
                _add_value(statement, scope, read[statement.role])
    _warn_of_idle_signs(declared, signs, time)
    initial = read["initial"] | _listed_initial_values(
        declared, read["initial"], Scope(time, signs)
    )
    stated = tuple(scope.known[name] for name in signs)
    return Declaration(
        declared, initial, read["history"], jumps, signed=set(signs), sizes=sizes, listed=stated
    )


def _statements(
    lines: list[tuple[int, str]], variable: str | None
) -> tuple[list[_Statement], dict[str, str], tuple[str, ...]]:
    """With every loop written out; the sign under which each name is listed; the loops' sizes."""
    wholes = (_WHOLE.fullmatch(line) for _, line in lines)
    unroller = Unroller({found[1]: int(found[2]) for found in wholes if found})
    statements, listed = list[_Statement](), dict[str, str]()
    open_loops: dict[int, list[tuple[str, Node, Node]]] = {}  # by line
    for number, source in lines:
        with _blaming(number, source):
            loops, line = without_loops(source)
            directive = _DIRECTIVE.fullmatch(line)
            sign = directive[1] if directive and directive[1] in _SIGNS else None
            pattern = None if sign else _statement(number, source, line, variable)
            parts = pattern.roots if pattern else _listed(line.partition(":")[2], str(sign))
            # After a semicolon, a loop goes on over the statements that use its index.
            used = set[str]().union(*map(free_names, parts))
            open_loops[number] = loops or open_loops.get(number, [])
            loops = loops or [loop for loop in open_loops[number] if loop[0] in used]
            size = max(sum(1 for part in parts for _ in part.walk()), _STATEMENT_SIZE)
            rounds = [partial(unroller.written_out, at=x) for x in unroller.rounds(loops, size, {})]
            if pattern:
                statements += _at_once(map(pattern.mapped, rounds))
            else:
                listed |= {written(name).text: str(sign) for written in rounds for name in parts}
    return statements, listed, tuple(sorted(unroller.used))


def _at_once(repeats: Iterable[_Statement]) -> Iterable[_Statement]:
    """The jumps of one loop that fall at the same times are one jump."""
    merged: dict[Any, _Statement] = {}
    for place, x in enumerate(repeats):
        key = (x.at, x.every, x.until, x.when) if x.role == "jump" else place
        first = merged.setdefault(key, x)
        if first is not x:
            merged[key] = replace(first, others=(*first.others, (x.left, x.right), *x.others))
    return merged.values()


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


def _listed(text: str, assumption: str) -> list[Node]:
    entry = rf"{NAME}(?:\[[^]]*\])?"
    if re.sub(rf"{entry}|[,\s]", "", text):
        raise ModelError(f"List names only, as in '{assumption}: h, c'.")
    return [Reader(x).whole() if "[" in x else Node("name", x) for x in re.findall(entry, text)]


def _statement(number: int, source: str, line: str, variable: str | None) -> _Statement:
    role = "equation"
    if directive := _DIRECTIVE.fullmatch(line):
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
        statement = _Statement(number, source, role, left, right)
    reader.expect("")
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


def _schedule(reader: Reader) -> tuple[tuple[Node, ...], Node | None, Node | None, Node | None]:
    if reader.accept("when"):
        return (), None, None, reader.expression()
    if reader.accept("at"):
        return reader.expressions(), None, None, None
    if not reader.accept("every"):
        raise ModelError(
            "End a jump with 'at 3, 7', 'every 1', 'every 1 from 0.5 to 9.5' or 'when N < 1'."
        )
    every = reader.expression()
    at = reader.expressions() if reader.accept("from") else ()
    until = reader.expression() if reader.accept("to") or reader.accept("until") else None
    return at, every, until, None


def _is_function_of(node: Node, variable: str) -> bool:
    """Whether the node reads like N(t) or N(t + 1), and is no listed function."""
    if node.kind != "call":
        return False
    argument = node.children[0]
    terms = argument.children if argument.kind == "sum" else (argument,)
    return any(term.kind == "name" and term.text == variable for term in terms)


def _called_variable(equations: list[_Statement]) -> str:
    """The independent variable, from left sides such as mu(s) or x(n + 1)."""
    found = set()
    dynamic = any(node.text.endswith("'") for eq in equations for node in eq.left.walk())
    for left in (equation.left for equation in equations):
        if (
            left.kind == "call"
            and left.children[1:]
            and (dynamic or left.children[0].kind != "name")
        ):
            raise several_arguments(left.text)
        if left.kind == "call":
            names = {node.text for node in left.children[0].walk() if node.kind == "name"}
            found |= {name for name in names if _is_function_of(left, name)}
    primed = {eq.left.children[0].text for eq in equations if _is_primed_call(eq.left)}
    if dynamic and not primed:
        return "t"
    return "t" if "t" in found or not found else min(found & primed or found)


def _is_primed_call(node: Node) -> bool:
    return node.kind == "call" and node.text.endswith("'")


def _varying_names(equations: list[_Statement], variable: str, known: set[str]) -> set[str]:
    """The names that are functions of time: states, and definitions that depend on them."""
    varying = set(known)
    for equation in equations:
        for node in equation.left.walk():
            called = _is_function_of(node, variable) and (
                node is equation.left or not node.children[1:]
            )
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


def _check_indices(statements: list[_Statement], varying: set[str]) -> None:
    """x[10] beside the states x[0] to x[9] is a slip, and not a parameter."""
    arrays = {array for array, indices in map(split_entry, varying) if indices}
    named = varying | {
        statement.left.text for statement in statements if statement.role == "equation"
    }
    for statement in statements if arrays else ():
        for name in {node.text.rstrip("'") for node in statement.nodes} - named:
            array, indices = split_entry(name)
            with _blaming(statement.number, statement.source):
                if array in arrays and indices:
                    raise ModelError(
                        f"{name} is out of range: unlike the rest of '{array}', it has no equation."
                    )
                if array in arrays:
                    raise ModelError(f"'{name}' is an array, so it needs an index.")


def _signs(
    statements: list[_Statement], listed: dict[str, str], known: Iterable[str]
) -> dict[str, sp.Symbol]:
    """The symbols that are listed with a sign, or whose array is."""
    nodes = [node for statement in statements for node in statement.nodes]
    used = {node.text.rstrip("'") for node in nodes if node.kind in ("name", "call")} | set(known)
    signs, met = {}, set()
    for name in (*used, *map(start_name, used)):
        if found := [x for x in (name, split_entry(name)[0]) if x in listed]:
            signs[name] = sp.Symbol(name, **{listed[found[0]]: True})
            met.update(found)
    for name in listed.keys() - met:
        raise ModelError(f"'{name}' is listed but in no equation. {suggestion(name, sorted(used))}")
    powers = [node for node in nodes if node.kind == "power"]
    if "e" not in signs and any(power.children[0] == Node("name", "e") for power in powers):
        warn(
            "'e' is a parameter here, not 2.718. Write exp(x) for the exponential, or add the "
            "line 'positive: e' if a parameter is meant."
        )
    return dict(sorted(signs.items()))


def _add_value(statement: _Statement, scope: Scope, earlier: dict[Any, sp.Expr]) -> None:
    """An initial value or a history, under the state at its stated time."""
    left, right = statement.left, scope.expression(statement.right)
    key = left.text
    if left.children and (statement.role == "initial" or left.children[0].kind == "compare"):
        when = left.children[0].children[1] if statement.role == "history" else left.children[0]
        key = sp.Function(key)(scope.expression(when))
    if key in earlier:
        what = "a history" if statement.role == "history" else "an initial value"
        raise ModelError(f"'{left.text}' has {what} already.")
    earlier[key] = right


def _jump(statement: _Statement, scope: Scope) -> Jump:
    pairs = [(statement.left, statement.right), *statement.others]
    changes = {left.text: scope.expression(right) for left, right in pairs}
    if len(changes) < len(pairs):
        raise ModelError("A jump sets one state twice.")
    if statement.when:
        return Jump(changes, when=scope.condition(statement.when))
    every, until = (x and scope.expression(x) for x in (statement.every, statement.until))
    return Jump(changes, [*map(scope.expression, statement.at)] or None, every, until=until)


def _listed_initial_values(
    equations: list[sp.Eq], stated: dict[sp.Expr, sp.Expr], scope: Scope
) -> dict[str, sp.Symbol]:
    """'real: x0' frees the sign of the initial value that x would get anyway."""
    values = {}
    for left in (equation.lhs for equation in equations):
        for state in left.atoms(AppliedUndef):
            listed = scope.known.get(start_name(state.name))
            dynamic = left.has(sp.Derivative) or state.args[0] != scope.time
            # A map of second order is also given a value one step after its start.
            later = (1,) if state.args == (scope.time + 2,) else ()
            is_given = (key.name == state.name and key.args != later for key in stated)
            if isinstance(listed, sp.Symbol) and dynamic and not any(is_given):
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
