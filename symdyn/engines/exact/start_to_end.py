"""A closed form followed through time: its start, extinction, and the point where it stops."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.derive.closed_forms.form import Form
from symdyn.derive.verification.straight_line import is_plain
from symdyn.engines.contract import Array
from symdyn.engines.exact.adaptive_precision import Evaluator, Numbers
from symdyn.engines.exact.last_digit import LastDigitCheck
from symdyn.engines.exact.starts_at_rest import RestAtStart

_SCAN = 1024  # points at which a margin that may come back is watched


class Stop(NamedTuple):
    time: float
    state: int
    blows_up: bool


class FormInTime:
    """Called with ascending times from 0 on, and a row of parameters for each set."""

    def __init__(
        self,
        form: Form,
        parameters: Sequence[sp.Symbol],
        when: Callable[[float], str],
        wrt: Sequence[sp.Symbol] = (),
    ) -> None:
        """`when` words a time for a warning, as the user counts it."""
        self._last_digit = LastDigitCheck(form, parameters, when)
        self._when = when
        self._form, self._wrt, self._count = form, wrt, len(form.values)
        self._symbols = (form.problem.time, *parameters)
        self._margins = [end.margin for end in form.ends]
        formulas, starts = list(form.values.values()), list(form.problem.initial.values())
        rest = RestAtStart(form.problem, parameters)
        self._formulas = Evaluator(formulas, self._margins, self._symbols, wrt, form.implicit, rest)
        self._wanders = not all(end.crosses_once for end in form.ends)
        # Most initial values are numbers or parameters, and need no evaluating.
        self._starts = None
        if not all(start.is_number or start in parameters for start in starts):
            self._starts = Evaluator(starts, (), self._symbols, wrt)
        self._fixed = np.array([float(x) if x.is_number else 0.0 for x in starts])
        self._picks = np.array([[float(x == p) for x in starts] for p in parameters])
        self._picks = self._picks.reshape(len(parameters), len(starts))
        self._start_slopes = self._picks[[parameters.index(p) for p in wrt]].T

    def __call__(
        self,
        times: Array,
        parameters: Array,
        tolerance: float = 1e-12,
        locate: bool = True,
        enough: float = 1e-10,
        warns: bool = True,
    ) -> tuple[Array, Array, dict[int, Stop]]:
        """Without `locate`, a stop is put at the first time asked for that lies past it.

        The tolerances are the Evaluator's. It `warns` of values that hang on a last digit.
        """
        first = int(len(times) > 0 and times[0] == 0)
        values, slopes, in_floats = self._continued(times[first:], parameters, tolerance, enough)
        for given in parameters if warns and len(times) > first else ():
            self._last_digit.warn_if_unsure(times[first:], given, in_floats, self._roughly)
        stops = {}
        if not np.isfinite(values).all():
            for row in np.nonzero(~np.isfinite(values).all(axis=(1, 2)))[0]:
                column = int(np.argmin(np.isfinite(values[row]).all(axis=1)))
                bracket = times[first + column - 1] if column else 0.0, times[first + column]
                rough = Stop(float(bracket[1]), 0, True)
                stops[int(row)] = self._stop(parameters[row], *bracket) if locate else rough
                values[row, column:], slopes[row, column:] = np.nan, np.nan
        if not first:
            return values, slopes, stops
        shape = (len(parameters), len(times), self._count)
        whole = Numbers(np.empty(shape), np.empty((*shape, len(self._wrt))))
        whole.values[:, 1:], whole.slopes[:, 1:] = values, slopes
        if self._starts is None:
            whole.values[:, 0] = self._fixed + parameters @ self._picks
            whole.slopes[:, 0] = self._start_slopes
        else:
            whole.values[:, :1], whole.slopes[:, :1], _ = self._starts(times[:1], parameters)
        return whole.values, whole.slopes, stops

    def _roughly(self, times: Array, parameters: Array) -> Array:
        return self._plain(times, parameters, 1e-9, False, warns=False)[0]

    def _continued(
        self, times: Array, parameters: Array, tolerance: float, enough: float = 0.0
    ) -> Numbers:
        """The formulas, replaced by what follows each end: other values, or NaN."""
        numbers = self._formulas(times, parameters, tolerance, enough)
        if not self._margins:
            return numbers
        count = self._count
        values, slopes = numbers.values[..., :count], numbers.slopes[..., :count, :]
        past = numbers.values[..., count:] <= 0
        if self._wanders and len(times):
            past |= self._crossed_between(times, parameters)
        if not past.any():
            return Numbers(values, slopes, numbers.in_floats)
        past = np.logical_or.accumulate(past, axis=1)
        stopped = np.zeros(past.shape[:2], dtype=bool)
        # Past one end, formulas that do not depend on it have not been worked to full precision.
        survivors = self._survivors
        if survivors is not None:
            rest = survivors[1](times, parameters, tolerance, enough)
            values[..., survivors[0]], slopes[..., survivors[0], :], _ = rest
        for index, (columns, after) in enumerate(self._afters):
            here = past[..., index]
            if after is None:
                stopped |= here
            elif here.any():
                later = after(times, parameters, tolerance, enough)
                stopped |= here & ~(later.values[..., len(columns) :] > 0).all(axis=-1)
                for place, column in enumerate(columns):
                    values[here, column] = later.values[here, place]
                    slopes[here, column] = later.slopes[here, place]
        values[stopped] = np.nan
        return Numbers(values, slopes, numbers.in_floats)

    @cached_property
    def _afters(self) -> list[tuple[list[int], Evaluator | None]]:
        states = list(self._form.values)
        return [
            ([], None)
            if end.after is None
            else (
                [states.index(state) for state in end.after],
                Evaluator([*end.after.values(), *end.powers], (), self._symbols, self._wrt),
            )
            for end in self._form.ends
        ]

    @cached_property
    def _survivors(self) -> tuple[list[int], Evaluator] | None:
        form = self._form
        changed = {state for end in form.ends for state in end.after or ()}
        columns = [n for n, state in enumerate(form.values) if state not in changed]
        if not changed or not columns:
            return None
        formulas = [value for state, value in form.values.items() if state not in changed]
        return columns, Evaluator(formulas, (), self._symbols, self._wrt, form.implicit)

    @cached_property
    def _watch(self) -> Evaluator:
        return Evaluator((), self._margins, self._symbols)

    def _crossed_between(self, times: Array, parameters: Array) -> NDArray[np.bool]:
        points = _SCAN if all(map(is_plain, self._margins)) else _SCAN // 32
        grid = np.linspace(0, times[-1], points + 1)[1:]
        crossed = np.logical_or.accumulate(self._watch(grid, parameters).values <= 0, axis=1)
        before = np.searchsorted(grid, times, side="right") - 1
        return crossed[:, np.maximum(before, 0)] & (before >= 0)[:, None]

    def _stop(self, parameters: Array, good: float, bad: float) -> Stop:
        """Where between two times the solution stops, to six digits, and how."""
        row, plain = parameters[None], self._plain
        points = 2 if self._form.implicit or not all(map(is_plain, self._margins)) else 256
        floor = 1e-30 * bad
        step = int(self._form.problem.discrete)
        while bad - good > max(1e-7 * bad, step) and bad > floor:
            grid = np.linspace(good, bad, points + 1)[1:]
            grid = np.unique(np.ceil(grid)) if step else grid
            finite = np.isfinite(plain._continued(grid, row, 1e-2).values[0]).all(axis=1)
            column = int(np.argmin(finite)) if not finite.all() else len(grid) - 1
            good, bad = grid[column - 1] if column else good, grid[column]
        if good == 0 or step:
            return Stop(float(bad) if step else 0.0, 0, False)
        approach = plain._continued(good * np.array([0.99, 0.9999, 1]), row, 1e-6).values[0]
        rises = np.nan_to_num(np.diff(abs(approach), axis=0))
        unbounded = (rises[0] > 0) & (rises[1] > 0.8 * rises[0]) | (abs(approach[2]) > 1e300)
        with np.errstate(invalid="ignore"):
            change = np.nan_to_num(abs(approach[2] - approach[0]) / abs(approach).max(axis=0))
        return Stop(float(bad), int(np.argmax(unbounded + change / 4)), bool(unbounded.any()))

    @cached_property
    def _plain(self) -> "FormInTime":
        return FormInTime(self._form, self._symbols[1:], self._when) if self._wrt else self
