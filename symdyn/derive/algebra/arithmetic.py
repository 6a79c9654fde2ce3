"""The functions that a program calls, in floating point and in many digits."""

import math
import threading
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symdyn.derive.algebra.special import SumOverRoots, opened
from symdyn.derive.algebra.wide import Wide, narrowed

_SHARED = (
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "atan",
    "asin",
    "acos",
    "sinh",
    "cosh",
    "tanh",
    "atanh",
)


class Arithmetic:
    functions: dict[str, Any]

    def opaque(self, node: sp.Expr, symbols: list[sp.Symbol], program: Any) -> Callable[..., Any]:
        """A function for a node that has no fixed recipe. Floating point leaves it to others."""
        return lambda *values: np.nan


def _patched(direct: Any, z: Any, radius: float, series: list[float]) -> Any:
    """The direct formula, with its series in z where that is small."""
    small = abs(z) < radius
    if not small.any():
        return direct
    return np.where(small, np.polynomial.polynomial.polyval(narrowed(z), series), direct)


@cache
def _moment_series(n: int) -> list[float]:
    return [1 / (math.factorial(j) * (n + j + 1)) for j in range(7 if n == 1 else 25 + 3 * n)]


def _over(above: Any, k: Any, limit: Any) -> Any:
    """above/k, with its limit where k is 0."""
    if isinstance(k, np.ndarray | Wide):
        return np.where(k == 0, limit, above / k)
    return above / k if k else limit


def _moment(n: int, k: Any, t: Any) -> Any:
    z = np.multiply(k, t)
    if n == 0:
        return _over(np.expm1(z), k, t)
    scaled, growth = np.expm1(z) / z, np.exp(z)
    for order in range(1, n + 1):
        scaled = (growth - order * scaled) / z
    return t ** (n + 1) * _patched(scaled, z, 0.01 if n == 1 else n / 2, _moment_series(n))


_LOG_SLOPE_SERIES = [(-1) ** (j + 1) * (j + 1) / (j + 2) for j in range(7)]
_ODD_SLOPE_SERIES = [(j + 1) / math.factorial(2 * j + 3) for j in range(6)]


def _log_ratio_slope(k: Any, x: Any) -> Any:
    z = np.multiply(k, x)
    return x * x * _patched((z / (1 + z) - np.log1p(z)) / z / z, z, 0.003, _LOG_SLOPE_SERIES)


def _even(d: Any, t: Any) -> Any:
    angle = np.sqrt(abs(d)) * t
    return np.where(d > 0, np.cosh(angle), np.cos(angle))


def _odd(d: Any, t: Any) -> Any:
    rate = np.sqrt(abs(d))
    return _over(np.where(d > 0, np.sinh(rate * t), np.sin(rate * t)), rate, t)


def _odd_slope(d: Any, t: Any) -> Any:
    z = np.multiply(d, t * t)
    return t**3 * _patched((_even(z, 1) - _odd(z, 1)) / (2 * z), z, 0.05, _ODD_SLOPE_SERIES)


def _from_scipy(name: str) -> Callable[[Any], Any]:
    def call(x: Any) -> Any:
        import scipy.special

        if isinstance(x, Wide):  # its small values would underflow
            return x * np.nan
        return getattr(scipy.special, name)(x).real

    return call


class Floats(Arithmetic):
    def __init__(self, wide: bool) -> None:
        """With `wide`, what may overflow is worked in Wide numbers, as is all that follows it."""

        def growing(function: Callable[..., Any], place: int = 0) -> Callable[..., Any]:
            def widened(*xs: Any) -> Any:
                return function(*xs[:place], Wide.of(xs[place]), *xs[place + 1 :])

            return widened if wide else function

        self.functions = {
            **{name: getattr(np, name) for name in _SHARED},
            **{name: growing(getattr(np, name)) for name in ("exp", "sinh", "cosh")},
            **{name: _from_scipy(name.lower()) for name in ("erf", "erfc", "erfi", "LambertW")},
            "pi": np.float64(np.pi),
            "ratio": lambda p, q: np.float64(p) / np.float64(q),
            "power": growing(lambda x, power: (np.float64(x) if type(x) is int else x) ** power),
            "times_log": lambda value, base: np.where(value == 0, 0, value * np.log(base)),
            "KroneckerDelta": lambda i, j: 1.0 * (i == j),
            "Moment": growing(_moment, 1),
            "LogRatio": lambda k, x: _over(np.log1p(k * x), k, x),
            "LogRatioSlope": _log_ratio_slope,
            "Even": growing(_even, 1),
            "Odd": growing(_odd, 1),
            "OddSlope": growing(_odd_slope, 1),
        }


DOUBLE, WIDE = Floats(wide=False), Floats(wide=True)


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
            **{name: getattr(mp, name) for name in (*_SHARED, "erf", "erfc", "erfi", "power")},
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

    def opaque(self, node: sp.Expr, symbols: list[sp.Symbol], program: Any) -> Callable[..., Any]:
        mp = self.context
        if isinstance(node, SumOverRoots):
            (root,), term = node.args[0].variables, node.args[0].expr
            weights = sp.Poly(node.args[1](root), root).all_coeffs()
            terms, polynomial = (
                program(x, [root, *symbols]).using(self) for x in ([term], weights)
            )

            def total(*values: Any) -> Any:
                roots = mp.polyroots(polynomial(0, *values)[0], 400, extraprec=2 * mp.prec)
                return mp.re(mp.fsum(terms(z, *values)[0][0] for z in roots))

            return total
        if isinstance(node, sp.Integral):
            ((x, *limits),) = node.limits
            inside, ends = (
                program(e, [x, *symbols]).using(self) for e in ([node.function], limits)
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


def is_typed(number: float) -> bool:
    """Whether a float is a short decimal, which is taken at its word, or else a rounded result."""
    return float(f"{number:.13g}") == number


def as_meant(number: float) -> Fraction:
    """2/5 for the float 0.4, which is a little more."""
    return Fraction(Decimal(str(number))) if is_typed(number) else Fraction(number)


_local = threading.local()


def digits(count: int) -> Digits:
    """This thread's arithmetic of so many digits; mpmath's contexts cannot be shared."""
    made: dict[int, Digits] = _local.__dict__.setdefault("made", {})
    if count not in made:
        made[count] = Digits(count)
    return made[count]


# What mpmath raises where floating point would give NaN.
UNDEFINED = (ArithmeticError, ValueError, TypeError, mpmath.libmp.NoConvergence)
