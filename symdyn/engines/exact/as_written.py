"""A solution's curves and definitions, evaluated as they are written.

`Formulas` would refuse some of them: a sum, a function such as zeta, a ratio that overflows.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from symdyn.engines.codegen.limits import hides_limit, limit
from symdyn.engines.contract import Array
from symdyn.engines.exact.float_functions import where_real


class AsWritten:
    """Called with a value or an array for each symbol, time first. Limits are taken in `moving`."""

    def __init__(
        self, formulas: Sequence[sp.Expr], symbols: Sequence[sp.Expr], moving: Sequence[sp.Expr]
    ) -> None:
        self._formulas, self._symbols, self._moving = formulas, symbols, moving
        slots = {x: sp.Dummy() for x in symbols}
        plain = [x.xreplace(slots).replace(hides_limit, _as_exponential) for x in formulas]
        self._function = sp.lambdify(list(slots.values()), plain, ["scipy", "numpy"])

    def __call__(self, *inputs: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            pairs = zip(self._formulas, self._function(*inputs), strict=True)
            return [self._with_limits(formula, values, inputs) for formula, values in pairs]

    def _with_limits(self, formula: sp.Expr, values: Array, inputs: Sequence[Array]) -> Array:
        """x*log(x) is 0 at 0."""
        values = np.array(np.broadcast_to(where_real(values), inputs[0].shape), dtype=float)
        for place in np.flatnonzero(~np.isfinite(values)):
            here = (float(column[place]) for column in np.broadcast_arrays(*inputs))
            point = dict(zip(self._symbols, here, strict=True))
            if np.isfinite(found := limit(formula, point, self._moving, inputs[0].min() >= 0)):
                values[place] = found
            elif np.isnan(values[place]):
                break  # the error names this one
        return values


def _as_exponential(power: sp.Expr) -> sp.Expr:
    return sp.exp(power.exp * sp.log(power.base), evaluate=False)
