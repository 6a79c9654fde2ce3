"""Where a smooth pulse could hide between two steps, as at T = 50 in exp(-((T - 50)/w)^2).

Error control sees only the rates that it samples. But what makes a rate change sharply is an inner
expression, here ((T - 50)/w)^2, that is smooth and can be followed from afar. It is called a level.
Its feature lies within a few units of 0, so no step may change a level by more than its distance
from 0 plus `BREADTH`. Steps then close in on a feature, and are left alone where there is none.
"""

from collections.abc import Callable, Collection, Iterable, Iterator

import sympy as sp

from symdyn.engines.codegen.primitives import Above, Floor, Power, Select, TableEntry

BREADTH = 4
STEEP = 12  # the exponent below which error control sees a Hill term from afar, or the like
_HIGHEST = 600  # of an exponent in a divisor, which leaves room for its slope
_GENTLE = 4  # the highest power that makes nothing narrow


class Levels:
    """`unsigned` symbols keep their sign, so that error control follows them down to any size."""

    def __init__(self, varies: Callable[[sp.Expr], bool], unsigned: Collection[sp.Symbol]) -> None:
        self._varies, self._unsigned = varies, unsigned
        self._steepness: dict[sp.Expr, sp.Expr] = {}

    def __call__(
        self, rates: Iterable[sp.Expr], margins: Iterable[sp.Expr]
    ) -> dict[sp.Expr, sp.Expr]:
        """The levels, each with its steepness: a measure to compare with `STEEP`."""
        found = [level for node in self._parts(*rates, *margins) for level in self._of(node)]
        for node in self._parts(*margins):  # a window such as (T - 50)^2 < w^2
            if node.is_Add and self._bends(node) and (fixed := self._fixed_part(node)) != 0:
                found.append((node - fixed) / fixed)
        waves = [x.args[0] for x in self._parts(*found) if isinstance(x, sp.sin | sp.cos)]
        found += [2 * BREADTH * wave(phase) for phase in waves for wave in (sp.sin, sp.cos)]
        return {x: self._steepness.get(x, sp.Integer(STEEP)) for x in found if self._varies(x)}

    def _parts(self, *expressions: sp.Expr) -> Iterator[sp.Expr]:
        waiting, seen = list(expressions), set()
        while waiting:
            node = waiting.pop()
            if node.args and node not in seen and self._varies(node):
                seen.add(node)
                waiting += node.args
                yield node

    def _of(self, node: sp.Expr) -> Iterator[sp.Expr]:
        inner = node.args[0]
        if _is_power(node):
            if _is_steep(node) and (self._varies(node.args[1]) or not self._is_plain(inner)):
                yield _logarithm(node)
            if not node.args[1].is_Integer or node.args[1] < 0:
                yield from self._of_divisor(inner)
        elif isinstance(node, sp.log):
            yield from self._of_divisor(inner)
        elif node.is_Function and not isinstance(node, _WITHOUT_LEVEL):
            for argument in filter(self._varies, node.args):
                if self._is_plain(argument):  # it may start at 0, as in t*exp(-t/w)
                    self._steepness[argument] = argument / 100
                yield argument

    def _of_divisor(self, total: sp.Expr) -> Iterator[sp.Expr]:
        """A sum makes a step where one term overtakes the rest, and a pulse where it dips."""
        if not total.is_Add:
            return
        rest = []
        for term in total.args:
            soaring = [factor for factor in sp.Mul.make_args(term) if self._soars(factor)]
            if not soaring:
                rest.append(term)
                continue
            yield (lead := _logarithm(term) - _logarithm(total - term))
            for base, exponent in (x.args for x in soaring if _is_power(x)):
                if self._is_plain(base) and len(soaring) == 1 and not self._varies(exponent):
                    self._steepness[lead] = exponent
                if not self._is_plain(base):  # it may pass 0, which a logarithm barely notices
                    yield sp.exp(lead / magnitude(exponent), evaluate=False)
        if self._bends(sp.Add(*rest)):  # it dips on its own scale, down to where it is really 0
            yield total / (1e-9 * self._fixed_part(total) + 1e-100)

    def _soars(self, factor: sp.Expr) -> bool:
        steep = _is_power(factor) and _is_steep(factor)
        return (steep or isinstance(factor, sp.exp)) and self._varies(factor)

    def _bends(self, total: sp.Expr) -> bool:
        """Whether a sum can have a sharp turning point."""
        terms = [term for term in sp.Add.make_args(total) if self._varies(term)]
        signs = {term.could_extract_minus_sign() for term in terms}
        if len(signs) < 2 and all(map(self._is_plain, terms)):
            return False
        curved = (x for x in self._parts(*terms) if not isinstance(x, Select | TableEntry))
        return any(_is_power(x) or x.is_Function for x in curved)

    def _fixed_part(self, total: sp.Expr) -> sp.Expr:
        return sp.Add(*(term for term in total.args if not self._varies(term)))

    def _is_plain(self, node: sp.Expr) -> bool:
        """Whether it is a product of gentle powers of unsigned symbols."""
        if node in self._unsigned or not self._varies(node):
            return True
        if isinstance(node, Select):
            return all(map(self._is_plain, node.args[1:]))
        if _is_power(node):
            return not _is_steep(node) and self._is_plain(node.args[0])
        return bool(node.is_Mul) and all(map(self._is_plain, node.args))


_WITHOUT_LEVEL = Select | TableEntry | Above | Floor | sp.sin | sp.cos | sp.tan


def _is_power(node: sp.Expr) -> bool:
    return bool(node.is_Pow) or isinstance(node, Power)


def _is_steep(power: sp.Expr) -> bool:
    return not (power.args[1].is_Number and abs(power.args[1]) <= _GENTLE)


def _logarithm(node: sp.Expr) -> sp.Expr:
    """Of the size, taken factor by factor so that it does not overflow."""
    if node.is_Mul:
        return sp.Add(*map(_logarithm, node.args))
    if _is_power(node):
        return node.args[1] * _logarithm(node.args[0])
    if isinstance(node, sp.exp):
        return node.args[0]
    return sp.log(magnitude(node))


def magnitude(value: sp.Expr) -> sp.Expr:
    return abs(value) if value.is_number else Select(Above(value), value, -value)


def without_overflow(rate: sp.Expr) -> sp.Expr:
    """The rate with its sigmoids cut off where they are 0, since there their slope is inf/inf."""
    return sp.Add(*map(_capped, sp.Add.make_args(rate))) if rate.has(sp.exp, sp.cosh) else rate


def _capped(term: sp.Expr) -> sp.Expr:
    capped = {}
    for power in term.atoms(sp.Pow):
        parts = (x for part in sp.Add.make_args(power.base) for x in sp.Mul.make_args(part))
        calls = {x: _cap(x) for x in parts if isinstance(x, sp.exp | sp.cosh)}
        if calls and power.exp.is_negative:
            capped[power] = power.xreplace(calls)
    rest = term.xreplace({power: sp.Dummy() for power in capped})
    # Another factor that soars may cancel the divisor, and needs it whole.
    return term if rest.has(sp.exp, sp.cosh, sp.sinh) else term.xreplace(capped)


def _cap(call: sp.Expr) -> sp.Expr:
    inner = call.args[0]
    size = inner if isinstance(call, sp.exp) else magnitude(inner)
    return call.func(Select(Above(size - _HIGHEST), _HIGHEST, inner))
