"""Peaks and crossing times of a fitted model, with their uncertainty."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import FitError, ModelError, NoClosedForm, SimulationError, warn
from symdyn.core.printing import Line, Mathematics, text
from symdyn.core.totals import counter_advice
from symdyn.derive.closed_forms import times
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import Derived
from symdyn.infer.uncertainty.landmark_tracker import SIZE, TIME, Finder
from symdyn.infer.uncertainty.targets import (
    Target,
    never_negative,
    one_group,
    quantity_text,
    target_for,
)

_PATIENCE = 5.0  # seconds for a formula


@dataclass(frozen=True, repr=False)
class Peak(Mathematics):
    """The first maximum of a quantity."""

    time: Derived
    size: Derived

    def __repr__(self) -> str:
        return f"{self.time}\n{self.size}"

    def _lines(self) -> list[Line]:
        return [*self.time._lines(), *self.size._lines()]


def peak(fit: Estimate, state: Any, group: Any) -> Peak:
    quantity = fit.system.quantity(state)
    if advice := counter_advice(fit.system, quantity):
        raise FitError(advice)
    finder = Finder(fit, quantity, None, one_group(fit.experiment, group))
    if finder.fitted.reason:
        raise FitError(f"At the fitted values, {finder.fitted.reason}")
    label = f"peak of {quantity_text(fit.experiment, quantity)}"
    domain = (0.0 if never_negative(fit.experiment, quantity) else -math.inf, math.inf)
    size = Target(
        label, partial(finder.measure, part=SIZE), domain, values=partial(finder.values, part=SIZE)
    )
    return Peak(_time_of(finder, f"time of the {label}"), Derived(fit, size))


def evident_peaks(fit: Estimate) -> Iterator[Derived]:
    """The peak of each observed quantity whose fitted values rise to their highest and fall."""
    experiment, data = fit.experiment, fit.data
    if experiment.differs or experiment.by_row:
        return
    for index, label in enumerate(data.labels):
        rows = np.flatnonzero(data.quantity == index)
        means = fit.mean[rows[np.argsort(data.time[rows])]]
        top, slack = int(means.argmax()), 1e-3 * np.ptp(means)
        if top and (np.diff(means[: top + 1]) >= -slack).all() and means[-1] < means[top] - slack:
            try:
                found = peak(fit, label, None)
            except (FitError, SimulationError):
                continue
            yield from (found.time, found.size)


def time_to(fit: Estimate, state: Any, level: Any, group: Any) -> Derived:
    system = fit.system
    quantity, mark = system.quantity(state), system.quantity(level)
    if mark.atoms(AppliedUndef) or mark.has(system.time) or (mark.is_number and not mark.is_finite):
        given = quantity_text(fit.experiment, mark) if fit.system.hidden else text(mark)
        raise ModelError(f"A level is a number or an expression of parameters, not {given}.")
    name = quantity_text(fit.experiment, quantity)
    gap, number = (quantity, float(mark)) if mark.is_number else (quantity - mark, 0.0)
    finder = Finder(fit, gap, number, one_group(fit.experiment, group))
    label, found = (
        f"time for {name} to reach {_level_text(mark)}",
        finder.fitted.time,
    )
    if found == 0 == mark:
        warn(f"{name} starts at 0, so this says nothing of a later return to 0.")
    if math.isinf(found) and system.is_explicit:
        warn(f"The {label} was sought only from {system.time} = {finder.origin:g} upwards.")
    if not finder.is_smooth and (formula := _by_formula(finder, quantity, mark, group)):
        return Derived(fit, replace(formula, label=label, domain=(0.0, math.inf), is_time=True))
    return _time_of(finder, label)


def _by_formula(finder: Finder, quantity: sp.Expr, level: sp.Expr, group: Any) -> Target | None:
    """An extinction is slow to follow by search, and a closed form usually gives its time."""
    experiment, found = finder.experiment, finder.fitted.time
    if (
        experiment.engine != "exact"
        or not experiment.system.is_differential
        or not 0 < found < math.inf
    ):
        return None
    try:
        formula = times.time_to(experiment.system, quantity, level, _PATIENCE)
        target = target_for(experiment, formula, None, group)
    except (NoClosedForm, ModelError):
        return None
    agrees = math.isclose(target.values_at(finder.fit.theta[None])[0], found, rel_tol=1e-4)
    return target if agrees and target.index is None else None


def _time_of(finder: Finder, label: str) -> Derived:
    whole = np.rint if finder.level is None else np.ceil
    target = Target(
        label,
        partial(finder.measure, part=TIME),
        (-math.inf if finder.system.is_explicit else 0.0, math.inf),
        is_time=True,
        values=partial(finder.values, part=TIME),
        shown=whole if finder.is_map else None,
    )
    return Derived(finder.fit, target)


def _level_text(level: sp.Expr) -> str:
    return f"{float(level):.12g}" if level.is_Float else text(level)
