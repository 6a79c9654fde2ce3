"""Which parameters are rounded, and a warning where a value hangs on their last digit."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp

from symdyn.core.errors import warn
from symdyn.derive.closed_forms.form import Form
from symdyn.engines.contract import Array

_PROMISED = 1e-6
_LAST_BITS = 8  # how many floats away a computed equilibrium may lie from the true one
_ROUNDING = 1e-11  # of the size that a state has had: what is left of a value that is really 0


def _is_typed(number: float) -> bool:
    """Whether a float is a short decimal, which is taken at its word, or else a rounded result."""
    return float(f"{number:.13g}") == number


def as_meant(number: float) -> Fraction:
    """2/5 for the float 0.4, which is a little more."""
    return Fraction(Decimal(str(number))) if _is_typed(number) else Fraction(number)


class LastDigitCheck:
    def __init__(
        self, form: Form, parameters: Sequence[sp.Symbol], when: Callable[[float], str]
    ) -> None:
        self._form, self._parameters, self._when = form, parameters, when

    def _rounded(self, parameters: list[float], in_floats: bool) -> set[float]:
        """The sizes of those parameters whose rounding may show.

        Where digits cancel, more are taken and typed decimals are exact. The difference of two
        inputs alone is left to floats.
        """
        sizes = set(map(abs, parameters))
        rounded = set() if in_floats else {x for x in sizes if not _is_typed(x)}
        for low, high in pairwise(sorted(sizes | self._constants)):
            if high - low < 1e-7 * high:
                rounded |= {x for x in (low, high) if x in sizes and as_meant(x) != x}
                rounded |= {x for x in (low, high) if x in sizes and not _is_typed(x)}
        return rounded

    @cached_property
    def _constants(self) -> set[float]:
        return {abs(float(x)) for x in sp.Tuple(*self._form.values.values()).atoms(sp.Number)}

    def warn_if_unsure(
        self, times: Array, parameters: Array, in_floats: bool, run: Callable[[Array, Array], Array]
    ) -> None:
        """Move each rounded parameter both ways, with any that equal it, and compare."""
        problem, sizes = self._form.problem, sorted(self._rounded(parameters.tolist(), in_floats))
        if not sizes:
            return
        step = _LAST_BITS * np.spacing(parameters)
        moved = [parameters + way * step * (abs(parameters) == x) for x in sizes for way in (1, -1)]
        # Earlier values give the scale of one that is asked for just where it passes through 0.
        earlier = times[0] * np.array([0, 0.618])
        grid = np.unique([*(np.floor(earlier) if problem.discrete else earlier), *times])
        runs = run(grid, np.array([parameters, *moved]))
        with np.errstate(all="ignore"):
            size = abs(runs[0])
            slack = _LAST_BITS * (_PROMISED * size + _ROUNDING * np.fmax.accumulate(size))
            apart = (abs(runs[1:] - runs[0]) > slack) | (np.isnan(runs[1:]) != np.isnan(runs[0]))
        for when, state, which in np.argwhere(apart[:, -len(times) :].transpose(1, 2, 0))[:1]:
            parameter = self._parameters[int(np.argmax(abs(parameters) == sizes[which // 2]))]
            warn(
                f"From {self._when(times[when])} on, '{list(self._form.values)[state]}' "
                f"is not sure to 1e-6: it hangs on the last digit of {parameter}, as in chaos or "
                "beside an unstable state. Trust the character of the later values, not their "
                "digits, or stop earlier."
            )
