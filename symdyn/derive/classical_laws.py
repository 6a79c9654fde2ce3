"""Recognising a per-capita growth rate as a classical law, by matching coefficients."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.names import ByName
from symdyn.core.printing import Line, Mathematics
from symdyn.derive.stability.algebra import coefficients, tidy
from symdyn.derive.stability.elimination import solve
from symdyn.derive.stability.signs import sign
from symdyn.derive.supply_and_demand import SHARE, SIZE

_r, _K, _mu_max, _K_s, _s_hat = sp.symbols("r K mu_max K_s s_hat", real=True)
_LAWS = {
    SIZE: {"exponential": _r, "Verhulst": _r * (1 - SIZE / _K)},
    SHARE: {
        "Getz": _r * (SHARE - _s_hat) / (_K_s + SHARE),
        "Contois": _mu_max * SHARE / (_K_s + SHARE),
        "Droop": _r * (1 - _s_hat / SHARE),
    },
}


@dataclass(frozen=True, repr=False)
class Law(Mathematics):
    """Under the `condition`, the per-capita rate is `form` with these `parameters`."""

    name: str
    form: sp.Expr
    parameters: ByName[sp.Expr]
    condition: Boolean

    def _lines(self) -> Iterable[Line]:
        when = [] if self.condition == sp.true else [" if ", self.condition]
        values = (
            part for x, y in self.parameters.items() for part in (", ", sp.Symbol(x), " = ", y)
        )
        yield self.name, *when, ": ", self.form, " with ", *list(values)[1:]


def classical_laws(rate: sp.Expr, variable: sp.Symbol, condition: Boolean) -> Iterator[Law]:
    """The laws in `variable` that equal the rate with one choice of positive parameters."""
    for name, form in _LAWS[variable].items():
        parameters = sorted(form.free_symbols - {variable}, key=str)
        slots = {parameter: sp.Dummy(real=True) for parameter in parameters}
        gap = sp.together(form.xreplace(slots) - tidy(rate)).as_numer_denom()[0]
        terms = coefficients(gap, variable)
        for match in solve(terms, list(slots.values())) if terms else ():
            values = {parameter: match.values[slot] for parameter, slot in slots.items()}
            if not match.undetermined and all(sign(x) in (1, None) for x in values.values()):
                yield Law(name, form, ByName(values), condition)
