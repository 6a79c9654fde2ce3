"""The functions that straight-line code calls, in as many digits as are asked for."""

import math
import threading
from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symdyn.derive.algebra.smooth_functions import SumOverRoots, opened
from symdyn.derive.verification.straight_line import ELEMENTARY, Arithmetic, StraightLineCode


class Digits(Arithmetic):
    """mpmath at a fixed precision, in a context of its own."""

    def __init__(self, digits: int) -> None:
        self.context = mp = mpmath.mp.clone()
        mp.dps = digits

        def odd(d: Any, t: Any) -> Any:
            return mp.re(mp.sinh(mp.sqrt(d) * t) / mp.sqrt(d)) if d else t

        def even(d: Any, t: Any) -> Any:
            return mp.re(mp.cosh(mp.sqrt(d) * t))

        def moment(n: int, k: Any, t: Any) -> Any:
            if n == 0:
                return mp.expm1(k * t) / k if k else t
            return t ** (n + 1) * mp.hyp1f1(n + 1, n + 2, k * t) / (n + 1)

        def log_ratio_slope(k: Any, x: Any) -> Any:
            return (x / (1 + k * x) - mp.log1p(k * x) / k) / k if k else -x * x / 2

        def exp(x: Any) -> Any:  # a huge argument would cost as many digits as it has
            return mp.exp(x) if abs(x) < 1e30 else mp.inf if mp.re(x) > 0 else mp.zero

        self.functions = {
            **{name: getattr(mp, name) for name in f"{ELEMENTARY} erf erfc erfi power".split()},
            "exp": exp,
            "pi": mp.pi,
            "LambertW": mp.lambertw,
            "ratio": lambda p, q: mp.mpf(p) / q,
            "times_log": lambda value, base: value * mp.log(base) if value else value,
            "KroneckerDelta": lambda i, j: mp.mpf(i == j),
            "Moment": moment,
            "LogRatio": lambda k, x: mp.log1p(k * x) / k if k else x,
            "LogRatioSlope": log_ratio_slope,
            "Even": even,
            "Odd": odd,
            "OddSlope": lambda d, t: (t * even(d, t) - odd(d, t)) / (2 * d) if d else t**3 / 6,
        }

    def opaque(self, node: sp.Expr, symbols: list[sp.Symbol]) -> Callable[..., Any]:
        mp = self.context
        if isinstance(node, SumOverRoots):
            (root,), term = node.args[0].variables, node.args[0].expr
            weights = sp.Poly(node.args[1](root), root).all_coeffs()
            terms, polynomial = (
                StraightLineCode(x, [root, *symbols]).using(self) for x in ([term], weights)
            )

            def total(*values: Any) -> Any:
                roots = mp.polyroots(polynomial(0, *values)[0], 400, extraprec=2 * mp.prec)
                return mp.re(mp.fsum(terms(z, *values)[0][0] for z in roots))

            return total
        if isinstance(node, sp.Integral):
            ((x, *limits),) = node.limits
            inside, ends = (
                StraightLineCode(e, [x, *symbols]).using(self) for e in ([node.function], limits)
            )
            return lambda *values: mp.mpf(
                _quadrature(lambda at: inside(mp.mpf(at), *values)[0][0], *ends(0, *values)[0])
            )
        modules = [{name: getattr(mp, name) for name in dir(mpmath) if hasattr(mp, name)}, "mpmath"]
        return sp.lambdify(symbols, opened(node), modules, dummify=True)  # type: ignore[no-any-return]


def _quadrature(function: Callable[[float], Any], start: Any, end: Any) -> Any:
    """An integral to about 12 digits whatever its size, or NaN."""
    from scipy.integrate import quad

    start, end = float(start), float(end)
    samples = np.linspace(start, end, 19)[1:-1]
    size = (max(abs(function(x)) for x in samples) or 1) if start != end else 0
    if not size:
        return 0
    value, error, *_ = quad(
        lambda x: float((function(x) / size).real),
        start,
        end,
        full_output=True,
        epsabs=0,
        epsrel=1e-12,
        limit=400,
        points=samples,
    )
    return size * value if error <= 1e-10 * max(abs(value), 1e-3 * abs(end - start)) else math.nan


_local = threading.local()


def digits(count: int) -> Digits:
    """This thread's arithmetic of so many digits; mpmath's contexts cannot be shared."""
    made: dict[int, Digits] = _local.__dict__.setdefault("made", {})
    if count not in made:
        made[count] = Digits(count)
    return made[count]


# What mpmath raises where floating point would give NaN.
UNDEFINED = (ArithmeticError, ValueError, TypeError, mpmath.libmp.NoConvergence)
