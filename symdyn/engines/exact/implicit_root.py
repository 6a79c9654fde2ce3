"""OnlyRoot finding for an implicit solution, between its start and the first barrier ahead."""

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from symdyn.derive.closed_forms.ends import barriers
from symdyn.derive.rules.contract import Implicit
from symdyn.derive.verification.many_digits import UNDEFINED, Digits
from symdyn.derive.verification.straight_line import StraightLineCode
from symdyn.engines.exact.rounding_error import ErrorBoundedCode

_REACH = 2000.0  # e-foldings towards 0 or infinity; floating point ends before that


class Ended(ArithmeticError):
    """The variable reaches a pole or infinity before the time asked for."""


class ImplicitRoot:
    """Solves `elapsed(x) = clock(t)` for x."""

    def __init__(self, implicit: Implicit, symbols: Sequence[sp.Symbol]) -> None:
        x, places = implicit.variable, barriers(implicit.speed, implicit.variable) or []
        speed = implicit.speed.xreplace({x: implicit.start})
        self._rests = [rests for _, rests in places]
        self._outset = ErrorBoundedCode([implicit.start, speed, implicit.clock], symbols)
        self._places = StraightLineCode([place for place, _ in places], symbols)
        self._elapsed = StraightLineCode([implicit.elapsed], [x, *symbols[1:]])

    def at(self, arithmetic: Digits, time: Any, *parameters: Any) -> Any:
        from scipy.optimize import brentq

        mp, elapsed = arithmetic.context, self._elapsed.using(arithmetic)
        (start, speed, clock), _, errors, _ = self._outset.using(arithmetic)(time, *parameters)
        start = mp.mpf(start)
        if abs(speed) <= 8 * mp.eps * (errors[1] or 0) or clock == 0:
            return start
        heading = mp.sign(speed * clock)
        places = zip(self._places.using(arithmetic)(time, *parameters)[0], self._rests, strict=True)
        ahead = [
            ((mp.re(place) - start) * heading, not rests, mp.re(place))
            for place, rests in places
            if mp.im(place) == 0 and (mp.re(place) - start) * heading > 0
        ]
        _, singular, barrier = min(ahead, default=(0, True, None))

        def position(depth: float) -> Any:
            if barrier is None:
                return start + heading * (abs(start) or abs(speed * clock)) * mp.expm1(depth)
            return barrier + (start - barrier) * mp.exp(-depth)

        def shortfall(depth: float) -> float:
            return float(mp.atan(mp.re(elapsed(position(depth), *parameters)[0][0]) / clock - 1))

        low, high, reach = 0.0, 1.0, 1.5 * mp.dps if barrier else _REACH
        while shortfall(high) < 0:
            if high >= reach:
                if singular:
                    raise Ended
                return barrier
            low, high = high, min(4 * high, reach)
        try:
            return position(brentq(shortfall, low, high, xtol=1e-300, rtol=1e-15, maxiter=400))
        except (*UNDEFINED, RuntimeError):
            return math.nan
