"""Limits of formulas at points where they divide by 0 or take its logarithm.

A formula is evaluated ever nearer to the point, until it settles. That needs no time limit, and
follows the sign and size of every parameter.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import sympy as sp

from symdyn.derive.verification.many_digits import UNDEFINED, digits
from symdyn.engines.codegen.extended_range import Wide

Path = Mapping[sp.Expr, tuple[float, int]]  # each symbol lies weight * distance^pace away

_AGREEMENT = 1e-10
# Distances, as powers of 2. The last are for what settles as slowly as x^0.001 or 1/log(x).
_DEPTHS = -np.array([450, 900, 2.0**14, 2.0**17, 2.0**20, 2.0**34, 2.0**48])
_POLE_AT_ZERO = (sp.log, sp.gamma, sp.cot, sp.csc, sp.coth, sp.csch)
_PLACES = (20, 40, 80, 160, 320)  # distances in mpmath, as powers of 10
_CANCELLED = 1e-5
_MPMATH_NAMES = {"Abs": "fabs", "ceiling": "ceil", "Pow": "power"}


class _Vanishing(Wide):
    """A number beside the point, where any cancelling gives NaN: nothing is left of its digits."""

    largest_logarithm = math.inf

    def sum_of(self, first: Any, second: Any) -> Any:
        total = first + second
        return np.where(abs(total) < _CANCELLED * abs(first), np.nan, total)

    def log(self) -> Self:
        logarithm = super().log()
        return logarithm.only_where(abs(logarithm.rounded()) > _CANCELLED, np.nan)

    def power(self, other: Self) -> Self:
        hidden = (abs(self.rounded() - 1) < _CANCELLED) & (abs(other.rounded()) > 1 / _CANCELLED)
        return super().power(other).only_where(~hidden, np.nan)

    float_power = power

    def through_floats(self, ufunc: np.ufunc, *others: Self) -> Self:
        result, size = super().through_floats(ufunc, *others), abs(self.rounded())
        at_root = (abs(result.rounded()) < _CANCELLED) & (size > 0.1) & (size < 1e6)
        return result.only_where(~at_root, np.nan)


def poles_of(expression: sp.Basic, power: type = sp.Pow) -> list[sp.Expr]:
    """What must not be 0. `power` is another class of node that has a base and an exponent."""
    powers = (x for x in expression.atoms(sp.Pow, power) if not x.args[1].is_positive)
    found = {x.args[0] for x in (*powers, *expression.atoms(*_POLE_AT_ZERO))}
    return sorted((x for x in found if x.free_symbols), key=sp.default_sort_key)


def hides_limit(node: sp.Expr, power: type = sp.Pow) -> bool:
    """Whether this is a power like (1 + x)^(1/x), where floats take 1^inf for 1."""
    if not isinstance(node, power):
        return False
    base, exponent = node.args  # type: ignore[attr-defined]
    return any(x.free_symbols & base.free_symbols for x in poles_of(exponent, power))


def limits_at_zero(
    function: Callable[..., Sequence[Any]], inputs: Sequence[Any], vanishing: int
) -> tuple[Any, Any]:
    """Many limits at once, as one input falls to 0, by (point, output); and which are known.

    A limit that is known not to exist is NaN. Where digits cancel, it takes `limit` to tell.
    """
    shape = (len(_DEPTHS), len(inputs[0]))
    beside = list(inputs)
    beside[vanishing] = _Vanishing(np.ones(shape), _DEPTHS[:, None])
    outputs = function(*beside)
    values = np.empty((*shape, len(outputs)))
    for place, output in enumerate(outputs):
        values[..., place] = output.rounded() if isinstance(output, Wide) else output
    limits = _settled(values)
    growing = (abs(values[-2:]) >= 100 * abs(values[-3:-1])).all(axis=0)
    return limits, ~np.isnan(limits) | growing


def _settled(values: Any) -> Any:
    """Where a sequence along the first axis first stands still or dies away, or else NaN."""
    size, steps = abs(values), abs(np.diff(values, axis=0))
    still = (steps <= _AGREEMENT * size[1:]) & np.isfinite(size[1:])
    limits = np.full(values.shape[1:], np.nan)
    if len(values) > 2:
        closing = (steps[-1] <= 1e-4 * steps[-2]) & (steps[-1] < 1e-7 * size[-1])
        falling = ((size[-2:] <= 1e-4 * size[-3:-1]) & np.isfinite(size[-3:-1])).all(axis=0)
        limits = np.where(falling, 0.0, np.where(closing, values[-1], np.nan))
    for value, settled in zip(values[:0:-1], still[::-1], strict=True):
        limits = np.where(settled, value, limits)
    return limits


def limit(
    expression: sp.Expr,
    point: Mapping[sp.Expr, float],
    moving: Sequence[sp.Expr],
    from_above: bool,
    primitives: Mapping[type, Callable[..., Any]] | None = None,
) -> float:
    """The limit as the `moving` symbols near the point, or failing that the others too; or NaN.

    It must be the same from every side on which the expression is real, and by unlike paths.
    With `from_above`, a symbol at 0 is never negative, as a dose or a population is not.
    """
    used = [x for x in point if expression.has(x)]

    def beside(places: int, path: Path) -> float:
        mp = digits(7 * places + 30).context
        known = {x: mp.mpf(point[x]) for x in used}
        for x, (weight, pace) in path.items():
            known[x] += mp.mpf(10) ** (-places * pace) * weight * abs(point[x] or 1)
        try:
            return float(_value(expression, known, mp, primitives or {}))
        except UNDEFINED:
            return math.nan

    def approached(path: Path) -> float:
        """Infinite if the values do not settle, and NaN if there are none."""
        values = [beside(_PLACES[0], path)]
        for places in () if math.isnan(values[0]) else _PLACES[1:]:
            values.append(beside(places, path))
            with np.errstate(invalid="ignore"):
                found = float(_settled(np.array(values)))
            if not math.isnan(found):
                return found
            soaring = len(values) > 2 and abs(values[-1]) > 1e15 * abs(values[-2])
            if soaring or math.isinf(values[-1]):
                break
        return math.nan if math.isnan(values[0]) else math.inf

    for symbols in filter(None, ([x for x in used if x in moving], used)):
        paths = _paths({x: point[x] == 0 for x in symbols}, from_above)
        if found := [x for x in map(approached, paths) if not math.isnan(x)]:
            # Only rounding may have put a pole on the point; then it is a hair's breadth away.
            further = beside(13, dict.fromkeys(symbols, (1.0, 1)))
            if abs(found[0]) > 30 * abs(further) and math.isfinite(beside(_PLACES[0], {})):
                return math.nan
            agreed = all(math.isclose(x, found[0], rel_tol=10 * _AGREEMENT) for x in found)
            return found[0] if agreed and math.isfinite(found[0]) else math.nan
    return math.nan


def _paths(at_zero: Mapping[sp.Expr, bool], from_above: bool) -> Iterable[Path]:
    """Two paths from each side; and among several symbols at 0, each in turn vanishes faster."""
    weights = [math.pi**n for n in range(len(at_zero))]
    zeros = [x for x in at_zero if at_zero[x]]
    for side in (1,) if from_above and all(at_zero.values()) else (1, -1):
        signs = {x: 1 if from_above and at_zero[x] else side for x in at_zero}
        for order in [weights, weights[::-1]][: len(weights)]:
            yield {x: (signs[x] * weight, 1) for x, weight in zip(at_zero, order, strict=True)}
        for faster in zeros if len(zeros) > 1 else ():
            yield {x: (signs[x], 3 if x == faster else 1) for x in at_zero}


def _value(
    node: sp.Expr, known: dict[sp.Expr, Any], mp: Any, primitives: Mapping[type, Callable[..., Any]]
) -> Any:
    """A real number, or one of the errors UNDEFINED. A primitive evaluates its own arguments."""
    if node in known:
        return known[node]

    def value(part: sp.Expr) -> Any:
        return _value(part, known, mp, primitives)

    name = type(node).__name__
    if type(node) in primitives:
        result = primitives[type(node)](value, *node.args)
    elif node.is_Atom:
        result = mp.mpf(float(node) if node.is_Float else node.evalf(mp.dps))
    elif node.is_Add or node.is_Mul:
        result = (mp.fsum if node.is_Add else mp.fprod)([value(part) for part in node.args])
    elif function := getattr(mp, _MPMATH_NAMES.get(name, name.lower()), None):
        arguments = [value(part) for part in node.args]
        if name not in ("Pow", "log"):
            arguments = [_tamed(mp, x, name in ("exp", "expm1")) for x in arguments]
        result = function(*arguments)
    else:
        raise ValueError(name)
    if mp.im(result) != 0:
        raise ValueError(name)
    known[node] = mp.mpf(mp.re(result))
    return known[node]


def _tamed(mp: Any, argument: Any, grows: bool) -> Any:
    """A huge argument would cost as many digits as it has."""
    return argument if abs(argument) < (1e170 if grows else 1e100) else mp.inf * mp.sign(argument)
