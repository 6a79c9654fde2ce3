"""Peaks and crossing times of a fitted model, with their uncertainty."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sympy.core.function import AppliedUndef

from symdyn.core.errors import FitError, ModelError
from symdyn.core.printing import text
from symdyn.infer.derived import Derived
from symdyn.infer.estimate import Estimate
from symdyn.infer.finder import SIZE, TIME, Finder
from symdyn.infer.targets import Target, never_negative, one_group, quantity_text


@dataclass(frozen=True, repr=False)
class Peak:
    """The first maximum of a quantity."""

    time: Derived
    size: Derived

    def __repr__(self) -> str:
        return f"{self.time}\n{self.size}"


def peak(fit: Estimate, state: Any, group: Any) -> Peak:
    quantity = fit.problem.system.quantity(state)
    finder = Finder(fit, quantity, None, one_group(fit.problem, group))
    if finder.fitted.reason:
        raise FitError(f"At the fitted values, {finder.fitted.reason}")
    label = f"peak of {quantity_text(quantity)}"
    domain = (0.0 if never_negative(fit.problem, quantity) else -math.inf, math.inf)
    size = Target(
        label, partial(finder.measure, part=SIZE), domain, values=partial(finder.values, part=SIZE)
    )
    return Peak(_time_of(finder, f"time of the {label}"), Derived(fit, size))


def time_to(fit: Estimate, state: Any, level: Any, group: Any) -> Derived:
    system = fit.problem.system
    quantity, mark = system.quantity(state), system.quantity(level)
    if mark.atoms(AppliedUndef) or mark.has(system.time) or (mark.is_number and not mark.is_finite):
        raise ModelError(f"A level is a number or an expression of parameters, not {text(mark)}.")
    gap, number = (quantity, float(mark)) if mark.is_number else (quantity - mark, 0.0)
    finder = Finder(fit, gap, number, one_group(fit.problem, group))
    return _time_of(finder, f"time for {quantity_text(quantity)} to reach {text(mark)}")


def _time_of(finder: Finder, label: str) -> Derived:
    whole = np.rint if finder.level is None else np.ceil
    target = Target(
        label,
        partial(finder.measure, part=TIME),
        (-math.inf if finder.system.kind == "curve" else 0.0, math.inf),
        is_time=True,
        values=partial(finder.values, part=TIME),
        shown=whole if finder.is_map else None,
    )
    return Derived(finder.fit, target)
