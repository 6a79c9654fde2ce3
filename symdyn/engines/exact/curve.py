"""A curve is its own closed form."""

from functools import cached_property

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1

from symdyn.core.system import System
from symdyn.derive.verification.straight_line import is_plain
from symdyn.engines.codegen.driver_gaps import DriverGaps
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Accuracy, Array, Batch, failures_in
from symdyn.engines.exact.adaptive_precision import Evaluator
from symdyn.engines.inputs import Inputs

_MOST_CHECKED = 20_000  # values; one that needs more digits costs about a millisecond


class CurveEngine:
    name = "exact"

    def __init__(self, system: System, wrt: tuple[sp.Symbol, ...]) -> None:
        self._system, self._wrt, self._symbols = system, wrt, (system.time, *system.parameters)
        rates = [rate.replace(lambda node: node.is_Add, _with_expm1) for rate in system.rates]
        self._formulas = Formulas(rates, self._symbols, wrt, system.drivers, variables=1)
        self._gaps = DriverGaps(system)

    def solve(
        self, times: Array, parameters: Array, accuracy: Accuracy, inputs: Inputs | None = None
    ) -> Batch:
        better = None
        if accuracy.guards_rounding and len(times) <= _MOST_CHECKED and self._careful:
            better = self._careful(times, parameters, 1e-9)
            found = np.isfinite(better.values).all(axis=2) & np.isfinite(better.slopes).all((2, 3))
            if better.in_floats and found.all():
                return Batch(better.values, better.slopes, {})
        grid, columns = np.broadcast_to(times, (len(parameters), len(times))), parameters.T
        values, gradient = self._formulas.with_gradient(grid, *columns[:, :, None], inputs=inputs)
        if better is not None:  # it looks at a singular point from one side only
            points = np.vstack([grid.ravel(), columns.repeat(len(times), axis=1)])
            found &= ~self._formulas.is_singular(points, inputs).reshape(grid.shape)
            values[found], gradient[found] = better.values[found], better.slopes[found]
        failures = self._gaps.named_in(failures_in(times, values), parameters, inputs)
        return Batch(values, gradient, failures)

    @cached_property
    def _careful(self) -> Evaluator | None:
        """Takes more digits where floats cancel or overflow. It knows no switches."""
        rates = sp.Tuple(*self._system.rates)
        if not is_plain(rates) or rates.has(sp.Min, sp.Max):
            return None
        exact = rates.xreplace({x: sp.Rational(str(x)) for x in rates.atoms(sp.Float)})
        if any(max(abs(x.p), x.q) > 1e300 for x in exact.atoms(sp.Rational)):
            return None
        return Evaluator(exact, (), self._symbols, self._wrt)


def _with_expm1(total: sp.Expr) -> sp.Expr:
    """c - c*exp(u) as -c*expm1(u), which keeps its digits as u goes to 0."""
    for term in total.args:
        for growth in sp.Mul.make_args(term):
            if isinstance(growth, sp.exp) and -term / growth in total.args:
                rest = (x for x in total.args if x not in (term, -term / growth))
                return sp.Add(term / growth * expm1(growth.args[0]), *rest)
    return total
