"""Indices, `for` and sums in model text, written out before any expression is built."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from symdyn.core.errors import ModelError
from symdyn.core.limits import MAX_WRITTEN_OUT
from symdyn.core.names import entry_name
from symdyn.core.text.syntax import NAME, Node, Reader

Known = Mapping[str, int]
_FOR = re.compile(rf"for\s+({NAME})\s+in\s+(.+?)\.\.([^:]+):\s*(.*)")
_SERIES = {"Sum": ("sum", "+", 0), "Product": ("product", "*", 1)}


def without_loops(line: str) -> tuple[list[tuple[str, Node, Node]], str]:
    """Each loop's index and ends, outermost first, and the statement that they repeat."""
    loops = []
    while found := _FOR.fullmatch(line):
        loops.append((found[1], Reader(found[2]).whole(), Reader(found[3]).whole()))
        line = found[4]
    if re.match(rf"for\s+{NAME}\s+in\b", line):
        raise ModelError("Write a loop as 'for i in 1..9: statement'. Both ends count.")
    return loops, line


def free_names(node: Node) -> set[str]:
    """Those that no sum or integral binds."""
    names = {node.text} if node.kind == "name" else set().union(*map(free_names, node.children))
    limits = (x for x in node.children[1:] if x.kind == "tuple" and len(x.children) == 3)
    return names - {x.children[0].text for x in limits}


class Unroller:
    """For one model. `constants` are the names that stand for whole numbers, as after n = 5.

    `used` gathers those that have served as an index or a limit.
    """

    def __init__(self, constants: Known | None = None) -> None:
        self.constants, self._left = dict(constants or {}), MAX_WRITTEN_OUT
        self.used = set[str]()

    def rounds(self, loops: list[tuple[str, Node, Node]], size: int, at: Known) -> Iterator[Known]:
        """The indices' values at each repeat of something with `size` parts."""
        if not loops:
            yield at
            return
        (index, *ends), *inner = loops
        first, last = (self.whole(end, at) for end in ends)
        if last < first - 1:
            raise ModelError(f"{index} runs backwards, from {first} to {last}. Swap the limits.")
        self._left -= (last - first + 1) * (1 if inner else size)
        if self._left < 0 or (last - first + 1) * size > MAX_WRITTEN_OUT:
            raise ModelError(
                f"Written out, it passes {MAX_WRITTEN_OUT:,} terms, which is the limit."
            )
        for value in range(first, last + 1):
            yield from self.rounds(inner, size, {**at, index: value})

    def written_out(self, node: Node, at: Known) -> Node:
        if node.kind == "name" and node.text in at:
            return _numeral(at[node.text])
        if node.kind == "entry":
            return Node("name", self._entry(node, at))
        if node.kind == "entry call":
            entry, *arguments = (self.written_out(child, at) for child in node.children)
            return Node("call", entry.text, tuple(arguments))
        if node.text in _SERIES and node.children[1:] and node.children[1].kind == "tuple":
            return self._series(node, at)
        if not node.children:
            return node
        return replace(node, children=tuple(self.written_out(x, at) for x in node.children))

    def _entry(self, node: Node, at: Known) -> str:
        stem = node.text.rstrip("'")
        indices = [self.whole(index, at) for index in node.children]
        if min(indices) < 0:
            raise ModelError(f"{entry_name(stem, indices)} is out of range: indices count from 0.")
        return entry_name(stem, indices) + node.text[len(stem) :]

    def _series(self, node: Node, at: Known) -> Node:
        body, *limits = node.children
        if any(len(x.children) != 3 or x.children[0].kind != "name" for x in limits):
            raise ModelError(f"Write {node.text}(term, (i, first, last)).")
        loops = [(x.children[0].text, x.children[1], x.children[2]) for x in limits[::-1]]
        rounds = list(self.rounds(loops, sum(1 for _ in body.walk()), at))
        kind, operator, empty = _SERIES[node.text]
        terms = (_numeral(empty), *(self.written_out(body, each) for each in rounds))
        return Node(kind, "", terms, (operator,) * len(rounds))

    def whole(self, node: Node, at: Known) -> int:
        """An index or a limit."""
        value = self._value(node, at)
        if not (abs(value) < 2**53 and value == int(value)):
            raise ModelError(
                f"An index or a limit is {value:g}. It must be whole, and within the limit."
            )
        return int(value)

    def _value(self, node: Node, at: Known) -> float:
        if node.kind == "number":
            return float(node.text)
        if node.kind == "name" and node.text in at:
            return at[node.text]
        if node.kind == "name" and node.text in self.constants:
            self.used.add(node.text)
            return self.constants[node.text]
        values = [self._value(child, at) for child in node.children]
        signed = zip(("+", *node.operators), values, strict=False)
        if node.kind == "negate":
            return -values[0]
        if node.kind == "sum":
            return sum(-x if sign == "-" else x for sign, x in signed)
        if node.kind == "product":
            return math.prod(x for sign, x in signed if sign != "/") / _divisor(node, values)
        if node.text in ("Mod", "mod") and len(values) == 2 and values[1]:
            return values[0] % values[1]
        raise ModelError(
            f"An index or a limit needs whole numbers{f', not {node.text}' * bool(node.text)}. "
            "It may use a loop's index, a constant such as n = 5, + - * / and Mod."
        )


def _divisor(node: Node, values: list[float]) -> float:
    return (
        math.prod(x for sign, x in zip(node.operators, values[1:], strict=True) if sign == "/")
        or math.nan
    )


def _numeral(value: int) -> Node:
    number = Node("number", str(abs(value)))
    return Node("negate", children=(number,)) if value < 0 else number
