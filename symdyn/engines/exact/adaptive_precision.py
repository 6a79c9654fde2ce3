"""Numbers from a closed form: floats where they can be trusted, more digits where they cannot."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.derive.rules.contract import Implicit
from symdyn.derive.verification.many_digits import UNDEFINED, Digits, digits
from symdyn.derive.verification.straight_line import is_plain
from symdyn.engines.codegen.extended_range import narrowed
from symdyn.engines.contract import Array
from symdyn.engines.exact.float_functions import DOUBLE, WIDE
from symdyn.engines.exact.implicit_root import Ended, ImplicitRoot
from symdyn.engines.exact.last_digit import as_meant
from symdyn.engines.exact.rounding_error import ErrorBoundedCode

_DIGITS = (40, 80, 160, 320, 640)
_SIGN_ONLY = 1e-2  # the relative error allowed in a margin
_PRECISION = 2.0**-52


class Numbers(NamedTuple):
    values: Array  # (set, time, output)
    slopes: Array  # (set, time, output, wrt)
    in_floats: bool = True  # whether floats were enough; if so, no digits cancelled


class Evaluator:
    """Evaluates formulas and margins in time and parameters. NaN marks what is undefined.

    Only the sign of a margin is exact. Where one is negative, the formulas are not worked on.
    """

    def __init__(
        self,
        formulas: Sequence[sp.Expr],
        margins: Sequence[sp.Expr],
        symbols: Sequence[sp.Symbol],
        wrt: Sequence[sp.Symbol] = (),
        implicit: Implicit | None = None,
        resting: Callable[[Array], Array | None] = lambda parameters: None,
    ) -> None:
        """`resting` gives the formulas' values for parameters that start at an equilibrium."""
        self._resting = resting
        self._count, self._shape = len(formulas), (len(formulas) + len(margins), len(wrt))
        self._root = implicit and ImplicitRoot(implicit, symbols)
        outputs = [*formulas, *margins]
        self._code = ErrorBoundedCode(
            outputs, [*symbols, *([implicit.variable] if implicit else [])], wrt
        )
        self._ingredients = outputs, list(symbols), wrt
        self._floats = implicit is None and all(map(is_plain, outputs))
        self._plain = all(not output.has(sp.Integral) for output in outputs)

    def __call__(
        self, times: Array, parameters: Array, tolerance: float = 1e-12, enough: float = 0.0
    ) -> Numbers:
        """`tolerance` is the relative error allowed in a value.

        Beside a removable singularity a slope loses twice as many digits as its value, so this is
        set tight. An entry that fails it stands if both are shown to be right to `enough`.
        """
        shape = (len(parameters), len(times))
        with np.errstate(all="ignore"):
            if self._floats:
                columns = parameters[0] if shape[0] == 1 else parameters.T[:, :, None]
                results = self._code.using(DOUBLE)(times, *columns)
                numbers, doubt = self._judged(results, shape, tolerance)
                if doubt is None:
                    return numbers
            else:
                numbers = Numbers(np.empty(shape + self._shape[:1]), np.empty(shape + self._shape))
                doubt = np.ones(shape, dtype=bool)
            invalid = np.any(~np.isfinite(parameters), axis=1, keepdims=True)
            numbers.values[invalid.ravel()] = np.nan
            doubt &= ~invalid
            if self._floats:
                self._settle_in_floats(numbers, doubt, times, parameters, tolerance, enough)
            for row, column in np.argwhere(doubt):
                table = self._in_digits(times[column], parameters[row])
                numbers.values[row, column], numbers.slopes[row, column] = table[:, 0], table[:, 1:]
        return numbers._replace(in_floats=not doubt.any())

    def _settle_in_floats(
        self,
        numbers: Numbers,
        doubt: NDArray[np.bool],
        times: Array,
        parameters: Array,
        tolerance: float,
        enough: float,
    ) -> None:
        """Clear what doubt can be cleared by a closer bound, or by a wider range."""
        finite = np.isfinite(numbers.values.sum(axis=-1) + numbers.slopes.sum(axis=(-1, -2)))
        attempts = [(DOUBLE, True, finite), (WIDE, False, True), (WIDE, True, ~finite)]
        for arithmetic, closely, hopeful in attempts if enough else attempts[1:2]:
            sets, moments = np.nonzero(doubt & hopeful)
            if not len(sets):
                continue
            code = self._bounding_slopes if closely else self._code
            columns = parameters[0] if len(parameters) == 1 else parameters[sets].T
            results = code.using(arithmetic)(times[moments], *columns)
            if closely:
                results = self._with_worst_errors(results, columns)
            better, left = self._judged(
                results, sets.shape, enough if closely else tolerance, arithmetic is WIDE
            )
            numbers.values[sets, moments], numbers.slopes[sets, moments] = better[:2]
            doubt[sets, moments] = False if left is None else left

    @cached_property
    def _bounding_slopes(self) -> ErrorBoundedCode:
        return ErrorBoundedCode(*self._ingredients, bounds_slopes=True)

    def _with_worst_errors(self, results: Any, columns: Array) -> Any:
        """Each value's error, raised by the share of each of its slopes that may be wrong."""
        outputs, gradients, rows, overflow = results
        _, symbols, wrt = self._ingredients
        sizes = [abs(columns[symbols.index(by) - 1]) for by in wrt]
        errors = [row[0] for row in rows]
        for index in range(self._count):
            value, shares = abs(outputs[index]), 0.0
            for slope, error, size in zip(gradients[index], rows[index][1:], sizes, strict=True):
                if error is not None:
                    shares = np.maximum(shares, narrowed(error / (abs(slope) + value / size)))
            errors[index] = shares * value + (0 if errors[index] is None else errors[index])
        return outputs, gradients, errors, overflow

    def _judged(
        self, results: Any, shape: tuple[int, ...], tolerance: float, wide: bool = False
    ) -> tuple[Numbers, Any]:
        """The code's numbers, and which entries are in doubt if any are."""
        outputs, gradients, errors, overflow = results
        values, slopes = np.empty(shape + self._shape[:1]), np.zeros(shape + self._shape)
        sound, past = True if overflow is None else np.isfinite(overflow), False
        for index, (value, error) in enumerate(zip(outputs, errors, strict=True)):
            if index < self._count:
                values[..., index] = narrowed(value)
                for column, slope in enumerate(gradients[index]):
                    if slope is not None:
                        slopes[..., index, column] = narrowed(slope)
                if error is not None:
                    sound = sound & (error <= tolerance / _PRECISION * abs(value))
            else:
                values[..., index] = sign = np.sign(value)
                clear = abs(value) > (error is not None and error * (_PRECISION / _SIGN_ONLY))
                sound = sound & clear
                past = past | (sign < 0) & (clear | ~np.isfinite(value))
        if (sound is True or np.all(sound)) and math.isfinite(values.sum() + slopes.sum()):
            return Numbers(values, slopes), None
        finite = np.isfinite(values.sum(axis=-1) + slopes.sum(axis=(-1, -2)))
        if wide:  # too large for a float, but known to be so
            known = np.isfinite(sum(outputs))
            past = past | np.isinf(values).any(axis=-1) & known
            finite = known & np.isfinite(sum(x for row in gradients for x in row if x is not None))
        doubt = np.broadcast_to(~(sound & finite | past), shape).copy()
        return Numbers(values, slopes), doubt if doubt.any() else None

    def _in_digits(self, time: float, parameters: Array) -> Array:
        """Rows of a value and its slopes, with the precision raised until they settle.

        At a degenerate point, where the formula is 0/0, this takes the limit from beside it.
        """
        earlier = np.full((self._shape[0], 1 + self._shape[1]), np.nan)
        still = self._resting(parameters)  # no precision is enough at an unstable equilibrium
        if still is not None and np.isnan(still).any():
            return earlier
        for count in _DIGITS:
            table, sure = self._table(digits(count), time, parameters, nudge=False)
            if still is not None:
                table[self._count :], table[: self._count, 0] = 1, still
                sure = sure or not self._shape[1]
            if sure and ((table[self._count :, 0] < 0).any() or not np.isnan(table).any()):
                return table
            degenerate = np.isnan(table)
            if degenerate.any():
                beside, _ = self._table(digits(count), time, parameters, nudge=True)
                table = np.where(degenerate, beside, table)
            settled = np.isclose(table, earlier, rtol=1e-11, atol=0, equal_nan=True)
            vanishing = abs(table) < 1e-8 * abs(earlier)  # the rounding error of an exact 0
            if degenerate.any() and count > _DIGITS[0] and (settled | vanishing).all():
                break
            earlier = table
        return np.where(settled, table, np.where(vanishing, 0.0, np.nan))

    def _table(
        self, arithmetic: Digits, time: float, parameters: Array, nudge: bool
    ) -> tuple[Array, bool]:
        mp = arithmetic.context
        meant = map(as_meant, (float(time), *parameters.tolist()))
        inputs = [mp.mpf(x.numerator) / x.denominator for x in meant]
        if nudge:
            step = mp.mpf(10) ** -(mp.dps // 4 + 5)
            inputs[1:] = [x + (x or 1) * step * mp.sqrt(n + 2) for n, x in enumerate(inputs[1:])]
        table = np.full((self._shape[0], 1 + self._shape[1]), np.nan)
        try:
            inputs += [self._root.at(arithmetic, *inputs)] if self._root else []
            values, slopes, errors, _ = self._code.using(arithmetic)(*inputs)
        except Ended:
            return table, True
        except UNDEFINED:
            return table, False
        for index, (value, row) in enumerate(zip(values, slopes, strict=True)):
            if index < self._count:
                table[index] = [_real(mp, x or 0) for x in (value, *row)]
            else:
                table[index] = _real(mp, mp.sign(value)) * np.eye(1, table.shape[1])
        pairs = zip(values, errors, strict=True)
        allowed = mp.mpf(10) ** (mp.dps // 2 - 8)
        sure = all(error is None or error <= allowed * abs(value) for value, error in pairs)
        return table, sure or self._root is not None or not self._plain


def _real(mp: Any, number: Any) -> float:
    return float(mp.re(number)) if abs(mp.im(number)) <= 1e-15 * abs(number) else np.nan
