"""The case that all parameters are positive, for questions with no answer for every sign."""

from dataclasses import replace

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.system import System
from symdyn.derive.closed_forms.form import obstacle


class PositiveCase:
    """`system` is the model with its parameters of either sign made positive."""

    def __init__(self, system: System) -> None:
        unsigned = [x for x, sign in zip(system.parameters, system.signs, strict=True) if not sign]
        self._twins = {x: sp.Symbol(x.name, positive=True) for x in unsigned}
        self.is_narrower = bool(unsigned) and not obstacle(system)
        self.condition: Boolean = sp.And(*(x > 0 for x in unsigned))
        self.system = replace(
            system,
            rates=tuple(map(self.inward, system.rates)),
            initial=tuple(map(self.inward, system.initial)),
            history=tuple(map(self.inward, system.history)),
            parameters=tuple(map(self.inward, system.parameters)),
            definitions=tuple((name, self.inward(x)) for name, x in system.definitions),
        )

    def inward(self, expression: sp.Basic) -> sp.Basic:
        return expression.xreplace(self._twins)

    def outward(self, expression: sp.Basic) -> sp.Basic:
        return expression.xreplace({twin: x for x, twin in self._twins.items()})

    def only_here(self, formula: sp.Expr) -> sp.Expr:
        """A formula of this case in the model's symbols, undefined for any other."""
        formula = self.outward(formula)
        pieces = formula.args if isinstance(formula, sp.Piecewise) else [(formula, sp.true)]
        return sp.Piecewise(*((value, when & self.condition) for value, when in pieces))
