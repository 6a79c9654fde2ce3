"""One line of model text into a syntax tree. Nothing here evaluates anything."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from symdyn.core.errors import ModelError
from symdyn.core.limits import MAX_NESTING, MAX_ORDER

NAME = r"[^\W\d²³](?:(?<=_)\{[\w,]+\}|[^\W²³])*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{NAME}'*)
    |(?P<operator>\*\*|<=|>=|==|!=|[-+*/^(),<>=&|~[]|\]'*))""",
    re.VERBOSE,
)
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "′": "'", "’": "'", "″": "''"}
    | {"≤": "<=", "≥": ">=", "²": "^2", "³": "^3", "∞": "oo", "\ufeff": " "}
)
_SYNONYMS = {"**": "^", "and": "&", "or": "|", "not": "~"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# Operators that chain, loosest first. A chain is one flat node, so long sums do not nest.
_CHAINS = (("or", ("|",)), ("and", ("&",)), ("compare", COMPARISONS))
_LEVELS = (*_CHAINS, ("sum", ("+", "-")), ("product", ("*", "/")))


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, call, tuple, power, negate, not, or the name of a chain.

    An entry, x[i], and an entry call, x[i](t), become a name and a call once i has a value.
    """

    kind: str
    text: str = ""
    children: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


class Reader:
    """A recursive-descent reader over the tokens of one line."""

    def __init__(self, line: str) -> None:
        if date := re.search(r"\b\d{4}-[01]\d-[0-3]\d\b", line):
            raise ModelError(
                f"{date[0]} is a date, but a model's times are numbers, counted from its start."
            )
        self._tokens = list(_tokens(line.translate(_TYPESET).strip()))
        self._position = 0
        self._depth = 0

    def expression(self, level: int = 0) -> Node:
        if level == len(_LEVELS):
            return self._signed()
        kind, symbols = _LEVELS[level]
        children, operators = [self.expression(level + 1)], []
        while (operator := self._peek()) in symbols:
            self._position += 1
            operators.append(operator)
            children.append(self.expression(level + 1))
        return Node(kind, "", tuple(children), tuple(operators)) if operators else children[0]

    def whole(self) -> Node:
        """The line as one expression."""
        node = self.expression()
        self.expect("")
        return node

    def expressions(self) -> tuple[Node, ...]:
        """One or more expressions, with commas between."""
        nodes = [self.expression()]
        while self.accept(","):
            nodes.append(self.expression())
        return tuple(nodes)

    def accept(self, text: str) -> bool:
        found = self._peek() == text
        self._position += found
        return found

    def expect(self, text: str) -> None:
        """Pass `text`, or refuse. The empty text is the end of the line."""
        if not self.accept(text):
            self._refuse(f"'{text}'" if text else "the end of the line")

    def _peek(self) -> str:
        return self._tokens[self._position][1]

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ModelError(f"The nesting is deeper than {MAX_NESTING}, which is the limit.")
        if self.accept("-"):
            node = Node("negate", children=(self._signed(),))
        elif self.accept("~"):
            node = Node("not", children=(self.expression(len(_CHAINS) - 1),))
        elif self.accept("+"):
            node = self._signed()
        else:
            node = self._atom()
            if self.accept("^"):
                node = Node("power", children=(node, self._signed()))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        kind, text = self._tokens[self._position]
        if kind not in ("number", "name") and text != "(":
            self._refuse("a number, a name or '('", product_hint=False)
        self._position += 1
        if kind == "name" and self.accept("["):
            return self._entry(text)
        if kind == "number" or (kind == "name" and not self.accept("(")):
            return Node(kind, text)
        children = self.expressions()
        self.expect(")")
        if kind == "name":
            return Node("call", text, children)
        return children[0] if len(children) == 1 else Node("tuple", children=children)

    def _entry(self, array: str) -> Node:
        indices, closing = self.expressions(), self._peek()
        self.expect(closing if closing.startswith("]") else "]")
        entry = Node("entry", array + closing[1:], indices)
        if not self.accept("("):
            return entry
        arguments = self.expressions()
        self.expect(")")
        return Node("entry call", children=(entry, *arguments))

    def _refuse(self, wanted: str, product_hint: bool = True) -> NoReturn:
        kind, text = self._tokens[self._position]
        found = f"'{text[:40]}'" if text else "the end of the line"
        juxtaposed = product_hint and (kind in ("name", "number") or text == "(")
        hint = " Write products with *, as in 2*N." if juxtaposed else ""
        raise ModelError(f"Expected {wanted} but found {found}.{hint}")


def _tokens(line: str) -> Iterator[tuple[str, str]]:
    position = 0
    while position < len(line):
        match = _TOKEN.match(line, position)
        if match is None:
            raise ModelError(f"{line[position:].lstrip()[0]!r} has no meaning in an equation.")
        kind, position = str(match.lastgroup), match.end()
        text = match[kind]
        if text.count("'") > MAX_ORDER:
            raise ModelError(f"A derivative is of an order above {MAX_ORDER}, which is the limit.")
        yield ("operator", _SYNONYMS[text]) if text in _SYNONYMS else (kind, text)
    yield from [("end", "")] * 2
