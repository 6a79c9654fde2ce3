"""Whether a solution starts exactly on an equilibrium, where no number of digits would keep it."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from symdyn.derive.rules.contract import Equations
from symdyn.derive.verification.many_digits import UNDEFINED, digits
from symdyn.derive.verification.straight_line import is_plain
from symdyn.engines.contract import Array
from symdyn.engines.exact.last_digit import as_meant
from symdyn.engines.exact.rounding_error import ErrorBoundedCode


class RestAtStart:
    def __init__(self, problem: Equations, parameters: Sequence[sp.Symbol]) -> None:
        self._problem, self._symbols = problem, (problem.time, *parameters)
        self._last: tuple[bytes | None, Array | None] = None, None
        self._outset: ErrorBoundedCode | None = None

    def __call__(self, parameters: Array) -> Array | None:
        """The initial values if they are exactly at rest; NaN if a rate is infinite there."""
        key = parameters.tobytes()
        last, values = self._last
        if key != last:
            problem = self._problem
            meant = (sp.Rational(as_meant(x)) for x in parameters.tolist())
            given = dict(zip(self._symbols[1:], meant, strict=True))
            changes = sp.Tuple(*problem.changes.values()).xreplace(problem.initial)
            starts, values = sp.Tuple(*problem.initial.values()), None
            exact = all(part.is_rational_function() for part in (*changes, *starts))
            if exact and all(change == 0 for change in changes.xreplace(given)):
                values = np.array(starts.xreplace(given), dtype=float)
            elif exact and changes.xreplace(given).has(sp.zoo):
                values = np.full(len(starts), np.nan)
            elif not exact and not changes.has(problem.time) and is_plain(changes):
                values = self._balanced(changes, given)
            self._last = key, values
        return values

    def _balanced(self, changes: sp.Tuple, given: dict[sp.Symbol, sp.Rational]) -> Array | None:
        """The initial values if the terms of each rate cancel there, to some 100 digits.

        A rate that is merely 0, as that of N^(2/3), may still be left behind.
        """
        if self._outset is None:
            self._outset = ErrorBoundedCode(
                [*self._problem.initial.values(), *changes], self._symbols
            )
        arithmetic, count = digits(100), len(changes)
        inputs = (arithmetic.context.mpf(x.p) / x.q for x in given.values())
        try:
            numbers, _, errors, _ = self._outset.using(arithmetic)(0, *inputs)
            rates = zip(numbers[:count], numbers[count:], errors[count:], strict=True)
            if all(error and abs(rate) < 1e-85 * abs(start) for start, rate, error in rates):
                return np.array([float(x) for x in numbers[:count]])
        except UNDEFINED:
            pass
        return None
