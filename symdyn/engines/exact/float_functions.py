"""The functions that straight-line code calls, on arrays of floats."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from symdyn.derive.verification.straight_line import ELEMENTARY, Arithmetic
from symdyn.engines.codegen.extended_range import Wide, narrowed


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
        return where_real(getattr(scipy.special, name)(x))

    return call


def where_real(values: Any) -> Any:
    """NaN in the place of a complex value, as LambertW has below -1/e."""
    if not np.iscomplexobj(values):
        return values
    return np.where(abs(values.imag) <= 1e-7 * abs(values.real), values.real, np.nan)


class Floats(Arithmetic):
    def __init__(self, wide: bool) -> None:
        """With `wide`, what may overflow is worked in Wide numbers, as is all that follows it."""

        def growing(function: Callable[..., Any], place: int = 0) -> Callable[..., Any]:
            def widened(*xs: Any) -> Any:
                return function(*xs[:place], Wide.of(xs[place]), *xs[place + 1 :])

            return widened if wide else function

        self.functions = {
            **{name: getattr(np, name) for name in ELEMENTARY.split()},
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
