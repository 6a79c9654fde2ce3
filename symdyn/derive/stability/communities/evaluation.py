"""Rates and their slopes at a point, read straight off the formulas.

Differentiating or compiling thousands of terms takes seconds; a search needs only a few values.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.derive.stability.dynamics import SWITCHES, changing_with
from symdyn.derive.stability.spectrum.characteristic_matrix import Arrays

ROUNDING = 1e-12  # of the size of the terms: a smaller sum is 0


class Reading(NamedTuple):
    values: np.ndarray
    slopes: np.ndarray  # by each state, and then by each of the system's lags
    sizes: np.ndarray  # of the terms, to which rounding error is in proportion
    on_switch: bool


_Dual = tuple[Any, Any, Any]  # a value, its slopes (None for a constant) and its size


class Evaluator:
    """Formulas in a system's states, where every earlier state equals the present one."""

    def __init__(self, system: System, values: Mapping[sp.Symbol, float]) -> None:
        self.system, self.inputs = system, (*system.states, *system.lags)
        self._reads = [*range(len(system.states)), *map(system.state_index, system.lags)]
        self._merge = np.eye(len(system.states))[self._reads]
        self._constants = {x: (np.float64(v), None, abs(v)) for x, v in values.items()}
        self._known: dict[sp.Basic, _Dual] = {}
        self._on_switch = False

    def __call__(self, expressions: Sequence[sp.Expr], point: np.ndarray) -> Reading:
        units = zip(self.inputs, point[self._reads], np.eye(len(self.inputs)), strict=True)
        self._known = self._constants | {x: (at, unit, abs(at)) for x, at, unit in units}
        self._on_switch, flat = False, np.zeros(len(self.inputs))
        with np.errstate(all="ignore"):
            found = [self._dual(x) for x in expressions]
        values, sizes = (np.array([x[part] for x in found], dtype=float) for part in (0, 2))
        slopes = np.reshape([flat if x[1] is None else x[1] for x in found], (-1, len(flat)))
        return Reading(values, slopes, sizes, self._on_switch)

    def by_state(self, slopes: np.ndarray) -> np.ndarray:
        """The slopes when a state moves together with its past."""
        return np.asarray(slopes @ self._merge) if self.system.lags else slopes

    def linear(self, slopes: np.ndarray, point: np.ndarray) -> Arrays:
        """The rates' slopes, as a matrix for each delay that has any."""
        lags = self(list(map(self.system.delay_of, self.system.lags)), point).values
        if (lags < 0).any():
            raise ModelError("A delay is negative at this equilibrium. Check the values.")
        delays = np.concatenate([np.zeros(len(point)), lags])
        terms = [(x, self.by_state(slopes * (delays == x))) for x in sorted({*delays.tolist()})]
        return [(delay, matrix) for delay, matrix in terms if not delay or matrix.any()]

    def _dual(self, node: sp.Basic) -> _Dual:
        if (found := self._known.get(node)) is None:
            found = self._known[node] = self._worked_out(node)
        return found

    def _worked_out(self, node: sp.Basic) -> _Dual:
        if not node.args:
            if node == self.system.time:
                raise changing_with(node)
            if node.is_Symbol:
                raise ModelError(f"No value is given for {node}. Add it to the parameters.")
            return np.float64(node), None, abs(float(node))
        if isinstance(node, sp.Piecewise):
            case = next((value for value, when in node.args if self._holds(when)), sp.nan)
            return self._dual(case)
        if isinstance(node, SWITCHES):
            slots = [sp.Dummy(real=True) for _ in node.args]
            self._known |= {x: self._dual(y) for x, y in zip(slots, node.args, strict=True)}
            return self._dual(node.func(*slots).rewrite(sp.Piecewise))
        parts = [self._dual(x) for x in node.args]
        numbers = [x[0] for x in parts]
        if node.is_Add:
            moving = [x[1] for x in parts if x[1] is not None]
            return sum(numbers), sum(moving) if moving else None, sum(x[2] for x in parts)
        if node.is_Mul:
            value, slopes, size = parts[0]
            for factor, its_slopes, its_size in parts[1:]:
                slopes = None if slopes is None else _times(slopes, factor)
                if its_slopes is not None:
                    added = _times(its_slopes, value)
                    slopes = added if slopes is None else slopes + added
                value, size = value * factor, size * abs(factor) + abs(value) * its_size
            return value, slopes, size
        if isinstance(node, AppliedUndef | sp.Derivative | sp.Subs):
            raise ModelError(f"{text(node)} has no formula, and a numeric search needs one.")
        value, slopes = _function(node.func, len(parts), None)(*numbers), None
        size = abs(value)
        for place, (_, its_slopes, its_size) in enumerate(parts):
            if its_slopes is not None:
                partial = _function(node.func, len(parts), place)(*numbers)
                added = _times(its_slopes, partial)
                slopes = added if slopes is None else slopes + added
                size += abs(partial) * its_size if its_size else 0.0
        return value, slopes, size

    def _holds(self, condition: sp.Basic) -> bool:
        if isinstance(condition, sp.Rel):
            (left, moves, size), (right, also, other) = map(self._dual, condition.args)
            if np.isnan(left - right):
                return False
            if moves is not None or also is not None:
                self._on_switch |= bool(abs(left - right) <= ROUNDING * (size + other))
            return bool(condition.func(float(np.sign(left - right)), 0.0))
        return bool(condition.func(*map(self._holds, condition.args)))


def _times(slopes: np.ndarray, factor: Any) -> Any:
    """An infinite factor leaves alone the slopes by the states that are not involved."""
    return slopes * factor if abs(factor) < np.inf else np.where(slopes == 0, 0, slopes * factor)


@lru_cache(maxsize=256)
def _function(function: Any, count: int, by: int | None) -> Callable[..., Any]:
    """A function, or its derivative by one argument, for NumPy's numbers."""
    if function is sp.Pow:
        forms = {0: lambda x, p: p * x ** (p - 1), 1: lambda x, p: x**p * np.log(x)}
        return np.power if by is None else forms[by]
    if function is sp.exp:
        return np.exp
    if by is not None and function in (sp.floor, sp.ceiling):
        return lambda x: 0.0
    if by is not None and function is sp.Mod:
        return lambda x, y: -np.floor(x / y) if by else 1.0
    slots = sp.symbols(f"x:{count}", real=True)
    formula = function(*slots) if by is None else function(*slots).diff(slots[by])
    compiled = sp.lambdify(slots, formula, ["scipy", "numpy"])
    return lambda *x: np.nan if np.imag(value := compiled(*x)) else np.float64(np.real(value))
