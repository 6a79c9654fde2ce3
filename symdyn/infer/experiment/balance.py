"""Rough sizes for the parameters, from the form of the equations.

Terms of a sum are alike, a rate is its state over a fraction of the span, the argument of a
function is near one. Each such rule is linear in the logarithms of the sizes.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.system import System
from symdyn.core.traversal import calls_in
from symdyn.core.values import sign_of
from symdyn.engines.contract import Array

# A form is a row of powers: of the parameters, the states, the observed quantities, and these.
TIME, SPAN, PACE, ONE = -4, -3, -2, -1


class SizeRule(NamedTuple):
    """The form is zero, give or take `spread`."""

    form: Array
    spread: float
    weight: float


class Location(NamedTuple):
    """A parameter that marks a time, as in `t - p`: it is near `factor` times one of the data's."""

    factor: float
    certain: bool  # `t + p` may as well be a half-saturation constant
    offset: float  # added to the time first, as the year is in a model that states its start


class Balance:
    """The rules for one model. `zeros` names parameters held at zero, whose terms vanish."""

    def __init__(
        self, system: System, quantities: Sequence[sp.Expr], zeros: frozenset[str]
    ) -> None:
        self.system, self.zeros = system, zeros
        names = (*system.parameter_names, *system.state_names)
        self.column = {name: index for index, name in enumerate(names)}
        self.first_quantity = len(names)
        self.basis = np.eye(len(names) + len(quantities) + 4)
        self.rules: list[SizeRule] = []
        self.locations: dict[str, Location] = {}
        self._seen: dict[sp.Basic, Array | None] = {}
        for index, quantity in enumerate(quantities):
            self._near(self._size(quantity), self.basis[len(names) + index], spread=0.3, weight=5)
        self._balance_equations()
        for index in range(len(names)):
            self._near(self.basis[index], self._number(1), weight=1e-6)
        self.forms = np.array([rule.form for rule in self.rules])
        self.spreads = np.array([rule.spread for rule in self.rules])
        self.weights = np.array([rule.weight for rule in self.rules])
        self.stages = _stages(system, quantities)

    def _balance_equations(self) -> None:
        system = self.system
        moment = self.basis[TIME] - self.basis[PACE]
        for index, name in enumerate(system.state_names):
            state = self.basis[self.column[name]]
            rate = state - moment if system.is_differential else state
            for term in sp.Add.make_args(system.rates[index]):
                self._near(self._size(term), rate, spread=0.7)
            for start in system.initial[index : index + 1]:
                self._near(self._size(start), state, spread=0.8, weight=0.1)
            for past in system.history[index : index + 1]:
                if past != system.initial[index]:
                    self._near(self._size(past), state, weight=0.1)
        for jump in system.jumps:
            for state, value in jump.changes:
                self._near(self._size(value), self._size(state), weight=0.3)
            for trigger in jump._trigger:
                self._size(trigger)
            for time in jump.at:
                self._size(system.time - time)
            if jump.every is not None:
                self._near(self._size(jump.every), moment)

    def _near(
        self, form: Array | None, target: Array | None, spread: float = 1.0, weight: float = 1.0
    ) -> None:
        if form is not None and target is not None:
            self.rules.append(SizeRule(form - target, spread, weight))

    def _number(self, value: float) -> Array:
        return self.basis[ONE] * math.log(abs(value))

    def _size(self, node: sp.Basic) -> Array | None:
        """The form of an expression's size, or None if it is zero."""
        if node not in self._seen:
            self._seen[node] = self._find_size(node)
        return self._seen[node]

    def _find_size(self, node: sp.Basic) -> Array | None:
        if node.is_number:
            value = abs(complex(node))
            return self._number(value) if 0 < value < math.inf else None
        if node == self.system.time:
            return self.basis[TIME]
        if node.is_Symbol:
            return None if node.name in self.zeros else self.basis[self.column[node.name]]
        if isinstance(node, AppliedUndef):
            return self._of_call(node)
        if node.is_Mul:
            sizes = [size for factor in node.args if (size := self._size(factor)) is not None]
            return np.sum(sizes, axis=0) if len(sizes) == len(node.args) else None
        if node.is_Add:
            return self._of_sum(node)
        if node.is_Pow:
            return self._of_power(node.base, node.exp)
        if isinstance(node, sp.Abs | sp.Min | sp.Max | sp.Mod):
            return self._alike(node.args)
        if isinstance(node, sp.Piecewise):
            relations = {r for _, condition in node.args for r in condition.atoms(sp.Rel)}
            for relation in sorted(relations, key=sp.default_sort_key):
                self._size(relation.lhs - relation.rhs)
            return self._alike(value for value, _ in node.args)
        return self._of_function(node)

    def _of_call(self, call: sp.Expr) -> Array | None:
        drivers = dict(self.system.drivers)
        if call.name in drivers:
            return self._number(float(np.mean(np.abs(drivers[call.name].values))) or 1.0)
        delay = self.system.delay_of(call)
        if delay.free_symbols:
            self._near(self._size(delay), self.basis[TIME] - self.basis[PACE] + self._number(0.6))
        return self.basis[self.column[call.name]]

    def _alike(self, terms: Iterable[sp.Basic]) -> Array | None:
        sizes = [size for term in terms if (size := self._size(term)) is not None]
        if not sizes:
            return None
        middle = np.mean(sizes, axis=0)
        for size in sizes if len(sizes) > 1 else ():
            self._near(size, middle, spread=0.6)
        return np.asarray(middle)

    def _of_sum(self, node: sp.Expr) -> Array | None:
        rest, timed = node.as_independent(self.system.time, as_Add=True)
        offset, marked = (0, rest) if rest.is_number else rest.as_coeff_Add()
        (slope, time), (weight, mark) = timed.as_coeff_Mul(), marked.as_coeff_Mul()
        if time != self.system.time or not (mark.is_Symbol or rest.is_number):
            return self._alike(node.args)
        factor = -float(slope / weight)
        if mark.is_Symbol and factor * sign_of(mark) >= 0:
            self.locations.setdefault(
                mark.name, Location(factor, factor > 0, float(offset / slope))
            )
        if factor < 0:
            return self._alike(node.args)
        self._near(self._size(marked), self._size(offset or timed), weight=0.1)
        return self.basis[SPAN] + self._number(float(slope) / 2)

    def _of_power(self, base: sp.Expr, exponent: sp.Expr) -> Array | None:
        size = self._size(base)
        if exponent.is_number:
            return None if size is None else size * float(sp.re(exponent))
        if not exponent.has(self.system.time):
            self._near(self._size(exponent), self._number(1), spread=0.6)
            return None if size is None else -size if exponent.could_extract_minus_sign() else size
        if base.is_number or exponent.free_symbols != {self.system.time}:
            self._near(self._size(exponent), self._number(2))
        if base.is_Add:  # a rate of interest, as in (1 + r)^t
            rate, steps = self._size(base.as_coeff_Add()[1]), self._size(exponent)
            self._near(rate, None if steps is None else -steps, weight=10)
        else:
            self._near(size, self._number(1), spread=0.1)
        return self._number(1)

    def _of_function(self, node: sp.Basic) -> Array:
        target = self._number(1)
        if isinstance(node, sp.sin | sp.cos):
            target = self.basis[PACE]
        elif isinstance(node, sp.exp | sp.tanh | sp.atan | sp.erf) and node.args[0].is_Mul:
            of_time = not node.atoms(AppliedUndef) and node.has(self.system.time)
            target = self.basis[PACE] if of_time else self._number(1.5)
        elif isinstance(node, sp.exp):
            target = self._number(2)
        for argument in node.args:
            size = self._size(argument)
            has_parameters = bool(argument.free_symbols - {self.system.time})
            if has_parameters and not isinstance(node, sp.Heaviside | sp.sign):
                self._near(size, target, spread=0.8)
        return self._number(1)


def _stages(system: System, quantities: Sequence[sp.Expr]) -> int:
    """How many states that start empty must fill, one from another, before all are observed."""

    def names(parts: Iterable[sp.Expr]) -> set[str]:
        return {call.name for part in parts for call in calls_in(part, AppliedUndef)}

    starts = zip(system.state_names, system.initial, system.rates, strict=False)
    empty = {name: names([rate]) - {name} for name, start, rate in starts if start == 0}
    wanted, stages = names(quantities), 0
    while not wanted.isdisjoint(empty):
        waiting = {name: fed for name, fed in empty.items() if fed and fed <= empty.keys()}
        if len(waiting) == len(empty):
            break
        empty, stages = waiting, stages + 1
    return stages


@lru_cache(maxsize=64)
def balance(system: System, quantities: tuple[sp.Expr, ...], zeros: frozenset[str]) -> Balance:
    return Balance(system, quantities, zeros)


@lru_cache(maxsize=64)
def solver(rules: Balance, sought: tuple[int, ...]) -> Array:
    """The matrix that takes the rules' right sides to the logarithms of the `sought` sizes."""
    weighted = rules.forms[:, sought] * rules.weights[:, None]
    return np.linalg.pinv(weighted) * rules.weights
