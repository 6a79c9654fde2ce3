"""A model's equations in the plain symbols that the rules work in, and the way back."""

from functools import cached_property

import sympy as sp

from symdyn.core.system import System
from symdyn.core.text.expressions import exact
from symdyn.derive.algebra.terms import Values
from symdyn.derive.rules.contract import Equations, substituted


class Translation:
    """Between the user's symbols and the plain, real ones that the rules work in.

    A parameter that cannot be negative is taken as positive; zero is a degenerate value.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        whole = {"integer": True, "nonnegative": True}
        self.time = sp.Symbol(
            system.time.name, **(whole if system.kind == "map" else {"positive": True})
        )
        self.states = [sp.Symbol(name, real=True) for name in system.state_names]
        self.parameters = [generic(parameter) for parameter in system.parameters]
        self._inward = dict(
            zip(
                (system.time, *system.states, *system.parameters),
                (self.time, *self.states, *self.parameters),
                strict=True,
            )
        )
        self._outward = {inner: outer for outer, inner in self._inward.items()}

    def inward(self, expression: sp.Basic) -> sp.Basic:
        return exact(expression.xreplace(self._inward))

    def outward(self, expression: sp.Basic) -> sp.Basic:
        return expression.xreplace(self._outward)

    @cached_property
    def problem(self) -> Equations:
        system = self.system
        names = {symbol.name for symbol in self._outward}
        names |= {quantity.name for quantity, _ in system.definitions}
        rates = dict(zip(self.states, map(self.inward, system.rates), strict=True))
        initial = dict(zip(self.states, map(self.inward, system.initial), strict=False))
        if system.kind == "map":
            rates, initial = self._with_earlier_terms(rates, initial)
        names |= {call.name for call in system.abstract_calls}
        return Equations(self.time, rates, initial, frozenset(names))

    def _with_earlier_terms(self, rates: Values, initial: Values) -> tuple[Values, Values]:
        """A map in which each earlier term, such as N(t - 1), is a state of its own."""
        system, renamed = self.system, {}
        for lag in system.lags:
            index = system.state_index(lag)
            newer = self.states[index]
            for back in range(1, int(system.delay_of(lag)) + 1):
                older = sp.Symbol(f"{lag.name}({system.time} - {back})", real=True)
                past = system.history[index].xreplace({system.time: sp.Integer(-back)})
                rates[older], initial[older], newer = newer, self.inward(past), older
            renamed[self.inward(lag)] = newer
        return substituted(rates, renamed), initial


def generic(symbol: sp.Symbol) -> sp.Symbol:
    """A symbol of the same name that is real, and is not zero if its sign is known."""
    sign = "positive" if symbol.is_nonnegative else "negative" if symbol.is_nonpositive else "real"
    return sp.Symbol(symbol.name, **{sign: True})
