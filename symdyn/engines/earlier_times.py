"""Quantities that read earlier states or sum over windows, from further times of an engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.core.system import System
from symdyn.core.totals import Window, with_windows
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Array, Batch
from symdyn.engines.inputs import Inputs, once_per_model

Solve = Callable[[Array, Array], Batch]  # of times and parameters
Indices = NDArray[np.intp]
Pair = tuple[Array, Array]  # values, and gradients with one more axis

# Shares of a running total: a gain below the first is summed afresh, and below the second even
# where a jump or a switch makes that slow.
_SMALL, _TINY = 3e-2, 1e-3
_EXPLORING = 1e-6  # a tolerance above this is a search's, which needs few digits
_MARGIN = 100  # times the solver's tolerance
_QUICK_ROUNDS, _MOST_ROUNDS, _MOST_PANELS = 3, 36, 64

# Clenshaw and Curtis's rule. It reads both ends, so no step can hide beside one; but from just
# inside, so that a jump at an end is no step.
_DEGREE = 12
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))
_WEIGHTS = 1 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2) @ _SERIES[::2]
_SHARES = np.clip((1 + _NODES) / 2, 1e-9, 1 - 1e-9)


@dataclass(frozen=True)
class Paths:
    """The trajectories of many parameter sets. A point on them is a set's number and a time."""

    system: System
    wrt: tuple[sp.Symbol, ...]
    parameters: Array
    solve: Solve
    rtol: float
    inputs: Inputs

    def states(self, sets: Indices, times: Array) -> Pair:
        system = self.system
        values = np.full((len(times), len(system.states)), np.nan)
        slopes = np.zeros((*values.shape, len(self.wrt)))
        is_before = (times < 0) & (not system.is_explicit)
        if is_before.any():
            values[is_before], gradient = self.history(sets[is_before], times[is_before])
            slopes[is_before] = gradient[..., 1:]
        points = np.flatnonzero(~is_before & np.isfinite(times))
        shared = np.unique(times[points])
        shares = [points] if len(points) else []
        if len(shared) * np.count_nonzero(np.bincount(sets[points])) > 8 * len(points):
            points = points[np.argsort(sets[points], kind="stable")]  # each has times of its own
            shares = np.split(points, np.flatnonzero(np.diff(sets[points])) + 1)
        for share in shares:
            grid = shared if len(shares) == 1 else np.unique(times[share])
            is_solved = np.bincount(sets[share], minlength=len(self.parameters)) > 0
            when, which = np.searchsorted(grid, times[share]), np.cumsum(is_solved)[sets[share]] - 1
            batch = self.solve(grid, self.parameters[is_solved])
            values[share] = batch.values[which, when]
            slopes[share] = batch.sensitivities[which, when, :, : len(self.wrt)]
        return values, slopes

    def history(self, sets: Indices, times: Array) -> Pair:
        """The gradient is by the time, and then by the parameters."""
        formulas = _history(self.system, self.wrt)
        return formulas.with_gradient(times, *self.parameters[sets].T, inputs=self.inputs)

    def read(self, quantity: sp.Expr, sets: Indices, times: Array) -> Pair:
        values, gradient = looking_back(self.system, (quantity,), self.wrt)(self, sets, times)
        return values[:, 0], gradient[:, 0]

    def speed(self, index: int, sets: Indices, times: Array) -> Array:
        before = self.history(sets, np.minimum(times, 0))[1][:, index, 0]
        after = self.read(self.system.rates[index], sets, np.maximum(times, 0))[0]
        return np.where(times < 0, before, after)

    def gain(self, index: int, sets: Indices, last: Array, width: Array) -> Pair:
        """What a running total gains in the `width` before `last`, accurate for its own size."""
        both = self.states(np.tile(sets, 2), np.append(last, last - width))
        totals, slopes = (np.stack(np.split(x[:, index], 2)) for x in both)
        value, gradient, size = totals[0] - totals[1], slopes[0] - slopes[1], abs(totals).max(0)
        share = _SMALL if self.rtol < _EXPLORING else _TINY
        small = np.flatnonzero((abs(value) < share * size) & (last >= width) & (width > 0))
        if len(small):
            insists = abs(value[small]) < _TINY * size[small]
            sums = self._summed(index, sets[small], last[small], width[small], insists)
            # The running total has seen any pulse that is too brief for the nodes.
            agrees = abs(sums[:, 0] - value[small]) <= _MARGIN * self.rtol * size[small]
            value[small[agrees]], gradient[small[agrees]] = sums[agrees, 0], sums[agrees, 1:]
        return value, gradient

    def _summed(
        self, index: int, sets: Indices, last: Array, width: Array, insists: NDArray[np.bool]
    ) -> Array:
        """By adaptive quadrature: the value, then its gradient. NaN where it was given up."""
        count = len(sets)
        sums, sizes, owners = (
            np.zeros((count, 1 + len(self.wrt))),
            np.zeros(count),
            np.arange(count),
        )
        for halvings in range(_MOST_ROUNDS):
            nodes = last[:, None] - width[:, None] * _SHARES
            feed, slopes = self.read(
                self.system.rates[index], sets[owners].repeat(len(_SHARES)), nodes.ravel()
            )
            terms = np.column_stack([feed, slopes]).reshape(*nodes.shape, -1) * width[:, None, None]
            parts = abs(terms[..., 0]) @ _WEIGHTS
            allowed = _MARGIN * self.rtol * (sizes + np.bincount(owners, parts, count)) + 1e-270
            is_rough = abs(terms[..., 0] @ _SERIES[-2:].T).sum(1) > allowed[owners]
            is_last = np.bincount(owners, minlength=count) >= _MOST_PANELS
            is_last |= halvings + 1 >= np.where(insists, _MOST_ROUNDS, _QUICK_ROUNDS)
            sums[owners[is_rough & is_last[owners] & ~insists[owners]]] = np.nan
            is_rough &= ~is_last[owners]
            np.add.at(sums, owners[~is_rough], _WEIGHTS @ terms[~is_rough])
            np.add.at(sizes, owners[~is_rough], parts[~is_rough])
            if not is_rough.any():
                break
            owners, last, width = owners[is_rough], last[is_rough], width[is_rough] / 2
            owners, last, width = (
                np.tile(owners, 2),
                np.append(last, last - width),
                np.tile(width, 2),
            )
        return sums


class LookingBack:
    """Gives values by (point, quantity) and gradients by (point, quantity, wrt)."""

    def __init__(
        self, system: System, quantities: tuple[sp.Expr, ...], wrt: tuple[sp.Symbol, ...]
    ) -> None:
        self._system, self._wrt = system, wrt
        whole = sp.Tuple(*(with_windows(system, x) for x in quantities))
        self._windows = sorted(whole.atoms(Window), key=sp.default_sort_key)
        self._lags = system.lags_in(whole)
        read = (*system.states, *self._lags, *self._windows)
        symbols = (system.time, *read, *system.parameters)
        self._formulas = Formulas(whole, symbols, (*read, *wrt), system.drivers, 1 + len(read))
        ends = (delay for window in self._windows for delay in window.args[1:])
        self._delays = [*map(system.delay_of, self._lags), *ends]

    @cached_property
    def _delay_formulas(self) -> Formulas:
        system = self._system
        symbols = (system.time, *system.states, *system.parameters)
        return Formulas(self._delays, symbols, (*system.states, *self._wrt), system.drivers)

    def __call__(self, paths: Paths, sets: Indices, times: Array, now: Pair | None = None) -> Pair:
        now = now or paths.states(sets, times)

        def chained(formulas: Formulas, values: Array, slopes: Array) -> Pair:
            found, partials = formulas.with_gradient(
                times, *values.T, *paths.parameters[sets].T, inputs=paths.inputs
            )
            through, direct = np.split(partials, [values.shape[1]], axis=-1)
            if np.isfinite(through).all() and np.isfinite(slopes).all():
                return found, through @ slopes + direct
            through, moved = through[..., None], slopes[:, None]
            terms = np.where((through == 0) | (moved == 0), 0, through * moved)
            return found, terms.sum(axis=2) + direct

        if not self._delays:
            return chained(self._formulas, *now)
        delays, by_wrt = chained(self._delay_formulas, *now)
        then, read = times[:, None] - delays, []

        def slid(index: int, column: int) -> Array | float:
            """What the parameters do to a state by changing when it is read."""
            if not by_wrt[:, column].any():
                return 0.0
            return -paths.speed(index, sets, then[:, column])[:, None] * by_wrt[:, column]

        for column, index in enumerate(map(self._system.state_index, self._lags)):
            values, slopes = paths.states(sets, then[:, column])
            read.append((values[:, index], slopes[:, index] + slid(index, column)))
        for place, window in enumerate(self._windows):
            index, near = int(window.args[0]), len(self._lags) + 2 * place
            value, slopes = paths.gain(
                index, sets, then[:, near], delays[:, near + 1] - delays[:, near]
            )
            read.append((value, slopes + slid(index, near) - slid(index, near + 1)))
        values, slopes = (np.stack(x, axis=1) for x in zip(*read, strict=True))
        return chained(self._formulas, np.hstack([now[0], values]), np.hstack([now[1], slopes]))


looking_back = once_per_model(LookingBack)


@once_per_model
def _history(system: System, wrt: tuple[sp.Symbol, ...]) -> Formulas:
    symbols = (system.time, *system.parameters)
    return Formulas(system.history, symbols, (system.time, *wrt), system.drivers)
