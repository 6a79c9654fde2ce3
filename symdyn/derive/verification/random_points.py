"""Checking formulas against their equations and initial values, at random points in many digits.

A wrong formula that passes would have to agree with the right one to 20 digits at each point.
"""

import random
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.derive.rules.contract import Equations, Implicit
from symdyn.derive.verification.many_digits import UNDEFINED, digits
from symdyn.derive.verification.straight_line import StraightLineCode

_NEEDED, _TRIES = 4, 24


def holds(
    problem: Equations,
    values: dict[sp.Symbol, sp.Expr],
    margins: Sequence[sp.Expr] = (),
    implicit: Implicit | None = None,
) -> bool:
    """Whether the values solve the problem wherever the margins are positive."""
    check = _Check(problem, values, margins, implicit)
    generator, passed = random.Random(0), 0
    for _ in range(_TRIES):
        point = [_draw(symbol, generator) for symbol in check.parameters]
        try:
            verdict = check.at(point, generator)
        except UNDEFINED:
            verdict = None
        if verdict is False:
            return False
        passed += verdict is True
        if passed == _NEEDED:
            return True
    return False


def _draw(symbol: sp.Symbol, generator: random.Random) -> float:
    sign = 1 if symbol.is_positive else -1 if symbol.is_negative else generator.choice((1, -1))
    return sign * 3 ** generator.uniform(-1, 1)


def concrete(expression: sp.Expr, known: Sequence[sp.Expr] = ()) -> sp.Expr:
    """The expression with an arbitrary smooth function in place of each abstract one."""
    for call in sorted(expression.atoms(AppliedUndef) - set(known), key=str):
        slots = [sp.Dummy() for _ in call.args]
        weight = sum(map(ord, call.name)) % 7
        body = 2 + sum(sp.sin(slot / (n + 2) + weight) for n, slot in enumerate(slots)) / len(slots)
        expression = expression.replace(call.func, sp.Lambda(tuple(slots), body))
    return expression.replace(
        lambda node: isinstance(node, sp.Subs | sp.Derivative), lambda node: node.doit()
    )


class _Check:
    def __init__(
        self,
        problem: Equations,
        values: dict[sp.Symbol, sp.Expr],
        margins: Sequence[sp.Expr],
        implicit: Implicit | None,
    ) -> None:
        t, states = problem.time, list(problem.rates)
        given = [concrete(x) for x in (*problem.rates.values(), *problem.initial.values())]
        formulas = [concrete(values[state]) for state in states]
        symbols = {symbol for part in given for symbol in part.free_symbols} - {t, *states}
        self.parameters = sorted(symbols, key=sp.default_sort_key)
        self.discrete, self.arithmetic = problem.discrete, digits(60)
        inputs, x = [t, *self.parameters], implicit.variable if implicit else sp.Dummy()
        self.given = self._compiled(given, [*inputs, *states])
        self.margins = self._compiled([concrete(margin) for margin in margins], inputs)
        self.formulas = self._compiled(formulas, [*inputs, x], () if self.discrete else (t, x))
        self.relation = None
        if implicit is not None:
            relation = concrete(implicit.elapsed - implicit.clock)
            self.relation = self._compiled([relation], [*inputs, x], (t, x))
            self.start = self._compiled([implicit.start], inputs)
        quadrature = any(part.has(sp.Integral) for part in (*formulas, relation if implicit else t))
        self.tolerance = 1e-9 if quadrature else 1e-20

    def _compiled(self, outputs: list[sp.Expr], inputs: list[sp.Symbol], wrt: Any = ()) -> Any:
        return StraightLineCode(outputs, inputs, wrt).using(self.arithmetic)

    def at(self, point: list[float], generator: random.Random) -> bool | None:
        """Whether the formulas hold at these parameters; None if the problem is undefined there."""
        mp = self.arithmetic.context
        parameters = [mp.mpf(x) for x in point]
        time = mp.mpf(generator.randrange(5) if self.discrete else generator.uniform(0.05, 0.4))
        for _ in range(12):
            early = (time * k / 4 for k in (1, 2, 3, 4))
            if all(mp.re(m) > 0 for at in early for m in self.margins(at, *parameters)[0]):
                break
            time /= 16
        x = first = self.start(0, *parameters)[0][0] if self.relation else 0
        pace = 0
        if self.relation:
            time, x, pace = self._on_relation(time, first, parameters)
        states, slopes = self.formulas(time, *parameters, x)
        if self.discrete:
            changes = self.formulas(time + 1, *parameters, x)[0]
        else:
            changes = [(by_time or 0) + (by_x or 0) * pace for by_time, by_x in slopes]
        states = [
            mp.re(s) if abs(mp.im(s)) < 1e-40 * abs(s) else s for s in map(mp.mpmathify, states)
        ]
        expected = self.given(time, *parameters, *states)[0]
        found = [*changes, *self._at_start(parameters, first)]
        if not all(mp.isfinite(e) and mp.im(e) == 0 for e in (*expected, *states)):
            return None
        size = 1e-15 * max(map(abs, (*found, *states)))
        pairs = zip(found, expected, strict=True)
        return all(abs(a - b) <= self.tolerance * (abs(b) + size) for a, b in pairs)

    def _at_start(self, parameters: list[Any], first: Any) -> Any:
        mp = self.arithmetic.context
        try:
            return self.formulas(mp.zero, *parameters, first)[0]
        except UNDEFINED:  # a rate such as 1/sqrt(t) has no value at 0 itself
            return self.formulas(mp.mpf(10) ** -500, *parameters, first)[0]

    def _on_relation(self, time: Any, x: Any, parameters: list[Any]) -> tuple[Any, Any, Any]:
        """A time near the start, the implicit variable then, and its rate."""
        assert self.relation is not None
        (gap,), ((by_time, by_x),) = self.relation(time * 1e-40, *parameters, x)
        time = min(time / 50, abs(by_x / (by_time or 1)) * (abs(x) or 1) / 1000)
        for _ in range(30):
            (gap,), ((by_time, by_x),) = self.relation(time, *parameters, x)
            x = self.arithmetic.context.re(x - gap / by_x)
            if abs(gap / by_x) < self.tolerance**2 * 100 * abs(x):
                return time, x, -by_time / by_x
        raise ArithmeticError
