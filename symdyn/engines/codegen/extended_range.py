"""Arrays of floats with an exponent of their own, so that they neither overflow nor underflow.

NumPy's operators and functions take them. Unlike `long double`, they are alike on every machine.
"""

from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)  # in two parts; the first has few bits
_OF_ZERO = -1e300  # the exponent of 0, which every other outweighs
_LIKE_IDENTITY = {"sin", "tan", "arcsin", "arctan", "sinh", "tanh", "arctanh", "expm1", "log1p"}
_COMPARISONS = {"equal", "not_equal", "less", "less_equal", "greater", "greater_equal"}


class Wide(NDArrayOperatorsMixin):
    """`fraction * 2**exponent`. The methods that take operands are named as NumPy's are."""

    largest_logarithm = 1e6  # past this, the rounding of an argument spoils its exponential

    def __init__(self, fraction: Any, exponent: Any) -> None:
        self.fraction, self.exponent = fraction, exponent

    @classmethod
    def of(cls, number: Any, exponent: Any = 0.0) -> Self:
        if isinstance(number, cls):
            return number
        fraction, shift = np.frexp(number * 1.0)
        return cls(fraction, np.where(fraction == 0, _OF_ZERO, exponent + shift))

    def rounded(self) -> Any:
        """The nearest floats."""
        shift = np.fmin(np.fmax(self.exponent, -4000), 4000)
        return np.ldexp(self.fraction, shift.astype(np.intc))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> Any:
        name, operands = ufunc.__name__, [self.of(x) for x in inputs]
        if name in _COMPARISONS:
            return ufunc(Wide.add(operands[0], -operands[1]).fraction, 0)
        if hasattr(self, name):
            return getattr(operands[0], name)(*operands[1:])
        return operands[0].through_floats(ufunc, *operands[1:])

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.where:
            return function(*map(narrowed, args), **kwargs)
        flag = args[0].fraction if isinstance(args[0], Wide) else args[0]
        return self.of(args[1]).only_where(flag, args[2])

    def only_where(self, flag: Any, otherwise: Any) -> Self:
        other = self.of(otherwise)
        return type(self)(
            np.where(flag, self.fraction, other.fraction),
            np.where(flag, self.exponent, other.exponent),
        )

    def through_floats(self, ufunc: np.ufunc, *others: Self) -> Self:
        result = self.of(ufunc(self.rounded(), *(x.rounded() for x in others)))
        lost = (self.exponent < -1000) & (self.fraction != 0) & (abs(result.fraction) < 0.5)
        if ufunc.__name__ in _LIKE_IDENTITY:
            return result.only_where(self.exponent > -500, self)
        return result.only_where(~lost, np.nan)

    def add(self, other: Self) -> Self:
        top = np.maximum(self.exponent, other.exponent)
        mine, theirs = (
            x.fraction * np.exp2(np.fmax(x.exponent - top, -900)) for x in (self, other)
        )
        return self.of(self.sum_of(mine, theirs), top)

    def sum_of(self, first: Any, second: Any) -> Any:
        return first + second

    def subtract(self, other: Self) -> Self:
        return self.add(other.negative())

    def multiply(self, other: Self) -> Self:
        return type(self)(self.fraction * other.fraction, self.exponent + other.exponent)

    def divide(self, other: Self) -> Self:
        return type(self)(self.fraction / other.fraction, self.exponent - other.exponent)

    def negative(self) -> Self:
        return type(self)(-self.fraction, self.exponent)

    def absolute(self) -> Self:
        return type(self)(abs(self.fraction), self.exponent)

    def sign(self) -> Any:
        return np.sign(self.fraction)

    def isfinite(self) -> Any:
        return np.isfinite(self.fraction)

    def exp(self) -> Self:
        x = np.maximum(self.rounded(), -1e290)
        twos = np.rint(x / sum(_LOG_TWO))
        rest = np.clip(x - twos * _LOG_TWO[0] - twos * _LOG_TWO[1], -1, 1)
        return type(self)(np.where(x > self.largest_logarithm, np.nan, np.exp(rest)), twos)

    def log(self) -> Self:
        far = np.where(abs(self.exponent) > 500, self.exponent, 0)
        near = type(self)(self.fraction, self.exponent - far).rounded()
        return self.of(np.log(near) + far * sum(_LOG_TWO))

    def power(self, other: Self) -> Self:
        power = other.rounded()
        if power.ndim == 0 and power % 1 == 0 and abs(power) < 20:
            return self.of(self.fraction**power, self.exponent * power)
        size = self.absolute().log().multiply(other).exp()
        size = size.multiply(self.of(np.sign(self.fraction) ** power))
        plain = self.of(self.rounded() ** power)  # has more digits, where it is in range
        in_range = (abs(self.exponent) < 900) & (abs(size.exponent) < 900)
        return plain.only_where(in_range | (self.fraction == 0), size)

    float_power = power

    def sqrt(self) -> Self:
        return self.power(self.of(0.5))

    def _or_if_large(self, ufunc: np.ufunc, large: Self) -> Self:
        return large.only_where(abs(self.rounded()) > 40, self.through_floats(ufunc))

    def expm1(self) -> Self:
        return self._or_if_large(np.expm1, self.exp().only_where(self.fraction > 0, -1.0))

    def log1p(self) -> Self:
        return self.log().only_where(self.rounded() > 1e17, self.through_floats(np.log1p))

    def cosh(self) -> Self:
        return self._or_if_large(np.cosh, self.absolute().exp().multiply(self.of(0.5)))

    def sinh(self) -> Self:
        return self._or_if_large(np.sinh, self.absolute().exp().multiply(self.of(self.sign() / 2)))


def narrowed(number: Any) -> Any:
    return number.rounded() if isinstance(number, Wide) else number
