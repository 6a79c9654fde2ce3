"""A closed form followed through time: its start, extinction, and the point where it stops."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.core.errors import warn
from symdyn.derive.algebra.arithmetic import UNDEFINED, as_meant, digits, is_typed
from symdyn.derive.algebra.evaluation import Array, Evaluator, Numbers
from symdyn.derive.algebra.program import Program, is_plain

if TYPE_CHECKING:
    from symdyn.derive.closed_forms.form import Form

_SCAN = 1024  # points at which a margin that may come back is watched
_PROMISED = 1e-6
_LAST_BITS = 8  # how many floats away a computed equilibrium may lie from the true one
_ROUNDING = 1e-11  # of the size that a state has had: what is left of a value that is really 0


class Stop(NamedTuple):
    time: float
    state: int
    blows_up: bool


class Course:
    """Called with ascending times from 0 on, and a row of parameters for each set."""

    def __init__(
        self,
        form: "Form",
        parameters: Sequence[sp.Symbol],
        wrt: Sequence[sp.Symbol] = (),
        when: Callable[[float], str] | None = None,
    ) -> None:
        """`when` words a time for a warning, as the user counts it."""
        self._when = when or (lambda time: f"{form.problem.time} = {time:.6g}")
        self._form, self._wrt, self._count = form, wrt, len(form.values)
        self._symbols = (form.problem.time, *parameters)
        self._margins = [end.margin for end in form.ends]
        formulas, starts = list(form.values.values()), list(form.problem.initial.values())
        self._formulas = Evaluator(
            formulas, self._margins, self._symbols, wrt, form.implicit, self._resting
        )
        self._last_rest: tuple[bytes | None, Array | None] = None, None
        self._outset: Program | None = None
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
        for given in parameters.tolist() if warns and len(times) > first else ():
            if rounded := self._rounded(given, in_floats):
                self._warn_if_unsure(times[first:], np.array(given), rounded)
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

    def _rounded(self, parameters: list[float], in_floats: bool) -> set[float]:
        """The sizes of those parameters whose rounding may show.

        Where digits cancel, more are taken and typed decimals are exact. The difference of two
        inputs alone is left to floats.
        """
        sizes = set(map(abs, parameters))
        rounded = set() if in_floats else {x for x in sizes if not is_typed(x)}
        for low, high in pairwise(sorted(sizes | self._constants)):
            if high - low < 1e-7 * high:
                rounded |= {x for x in (low, high) if x in sizes and as_meant(x) != x}
                rounded |= {x for x in (low, high) if x in sizes and not is_typed(x)}
        return rounded

    @cached_property
    def _constants(self) -> set[float]:
        return {abs(float(x)) for x in sp.Tuple(*self._form.values.values()).atoms(sp.Number)}

    def _warn_if_unsure(self, times: Array, parameters: Array, rounded: set[float]) -> None:
        """Move each rounded parameter both ways, with any that equal it, and compare."""
        problem, sizes = self._form.problem, sorted(rounded)
        step = _LAST_BITS * np.spacing(parameters)
        moved = [parameters + way * step * (abs(parameters) == x) for x in sizes for way in (1, -1)]
        # Earlier values give the scale of one that is asked for just where it passes through 0.
        earlier = times[0] * np.array([0, 0.618])
        grid = np.unique([*(np.floor(earlier) if problem.discrete else earlier), *times])
        runs = self._plain(grid, np.array([parameters, *moved]), 1e-9, False, warns=False)[0]
        with np.errstate(all="ignore"):
            size = abs(runs[0])
            slack = _LAST_BITS * (_PROMISED * size + _ROUNDING * np.fmax.accumulate(size))
            apart = (abs(runs[1:] - runs[0]) > slack) | (np.isnan(runs[1:]) != np.isnan(runs[0]))
        for when, state, which in np.argwhere(apart[:, -len(times) :].transpose(1, 2, 0))[:1]:
            parameter = self._symbols[1 + int(np.argmax(abs(parameters) == sizes[which // 2]))]
            warn(
                f"From {self._when(times[when])} on, '{list(self._form.values)[state]}' "
                f"is not sure to 1e-6: it hangs on the last digit of {parameter}, as in chaos or "
                "beside an unstable state. Trust the character of the later values, not their "
                "digits, or stop earlier."
            )

    def _resting(self, parameters: Array) -> Array | None:
        """The initial values if they are exactly at rest; NaN if a rate is infinite there."""
        key = parameters.tobytes()
        last, values = self._last_rest
        if key != last:
            problem = self._form.problem
            meant = (sp.Rational(as_meant(x)) for x in parameters.tolist())
            given = dict(zip(self._symbols[1:], meant, strict=True))
            changes = sp.Tuple(*(r - x * int(problem.discrete) for x, r in problem.rates.items()))
            starts, values = sp.Tuple(*problem.initial.values()), None
            changes = changes.xreplace(problem.initial)
            exact = all(part.is_rational_function() for part in (*changes, *starts))
            if exact and all(change == 0 for change in changes.xreplace(given)):
                values = np.array(starts.xreplace(given), dtype=float)
            elif exact and changes.xreplace(given).has(sp.zoo):
                values = np.full(len(starts), np.nan)
            elif not exact and not changes.has(problem.time) and is_plain(changes):
                values = self._balanced(changes, given)
            self._last_rest = key, values
        return values

    def _balanced(self, changes: sp.Tuple, given: dict[sp.Symbol, sp.Rational]) -> Array | None:
        """The initial values if the terms of each rate cancel there, to some 100 digits.

        A rate that is merely 0, as that of N^(2/3), may still be left behind.
        """
        if self._outset is None:
            self._outset = Program([*self._form.problem.initial.values(), *changes], self._symbols)
        arithmetic, count = digits(100), len(changes)
        inputs = (arithmetic.context.mpf(x.p) / x.q for x in given.values())
        try:
            numbers, _, errors, _ = self._outset.using(arithmetic)(0, *inputs)
            rates = zip(numbers[:count], numbers[count:], errors[count:], strict=True)
            if all(error and abs(rate) < 1e-85 * abs(start) for start, rate, error in rates):
                return np.array([float(x) for x in numbers[:count]])
        except UNDEFINED:
            pass
        return None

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
    def _plain(self) -> "Course":
        return Course(self._form, self._symbols[1:]) if self._wrt else self
