"""SupplyDemand: growth laws from a demand for a resource and a law of its supply."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import sympy as sp

from symdyn.core.errors import NoClosedForm
from symdyn.core.printing import Line, Mathematics
from symdyn.derive.classical_laws import Law, classical_laws
from symdyn.derive.listing import Listing
from symdyn.derive.stability.algebra import put
from symdyn.derive.supply_and_demand import DEATH, SHARE, SIZE, START, TIME, economy
from symdyn.model import Model


class SupplyDemand(Mathematics):
    """Sakanoue's (2013) procedure, in the scaled resource X = x/x_m and population Y = y/y_m.

    `demand` is an expression, text or Lambda in X and Y that is 0 at X = 0; None leaves f(X, Y)
    abstract. `supply` is an equation in X and Y. `b` and `d` are per-capita birth and death rates.
    """

    def __init__(self, demand: Any = None, supply: Any = "X + Y = 1") -> None:
        self._economy = economy(demand, supply)
        self._rate = self._economy.rate

    @property
    def rate(self) -> sp.Expr:
        """The per-capita growth rate y'/y, in X and Y."""
        return self._rate

    def population_form(self) -> sp.Expr:
        """The per-capita rate in the population size `y`, whose maximum is `y_m`."""
        return self._economy.population_form()

    def kinetics_form(self) -> sp.Expr:
        """The per-capita rate in the resource per individual `s` = x/y, with `s_m` = x_m/y_m."""
        return self._economy.kinetics_form()

    def implicit_solution(self) -> sp.Eq:
        """The equation that the size `y` at time `t` solves, starting from `y0`."""
        return self._economy.implicit_solution()

    def identify(self) -> Listing[Law]:
        """The classical laws that the two forms are; then those that they are when d = 0."""
        forms = {}
        for variable, form in ((SIZE, self.population_form), (SHARE, self.kinetics_form)):
            with suppress(NoClosedForm):  # a form with no formula is no classical law
                forms[variable] = form()
        cases = {DEATH: sp.true, sp.S.Zero: sp.Eq(DEATH, 0, evaluate=False)}
        return Listing(
            law
            for death, condition in cases.items()
            for variable, rate in forms.items()
            for law in classical_laws(put(rate, {DEATH: death}), variable, condition)
        )

    def model(self) -> Model:
        """The equation for y(t), with the initial size `y0`, to simulate or fit."""
        size = sp.Function(SIZE.name)(TIME)
        rate = put(self.population_form(), {SIZE: size})
        return Model(sp.Eq(size.diff(TIME), size * rate), {size: START})

    def _lines(self) -> Iterable[Line]:
        yield "Demand ", self._economy.demand, " under the supply ", self._economy.supply
        yield sp.Symbol("y'"), "/", SIZE, " = ", self._rate
