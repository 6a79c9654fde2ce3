"""What follows from a fitted model, for its report."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import FitError, SymdynError
from symdyn.core.printing import Mathematics
from symdyn.derive.time_limit import TimeUp, within
from symdyn.infer.checks.ridges import determined_combinations
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import Derived
from symdyn.infer.uncertainty.landmarks import evident_peaks
from symdyn.report.html import page as html
from symdyn.report.html.page import Html
from symdyn.report.html.time_allowance import TimeAllowance
from symdyn.tables.observations.clock import date_text

_SECONDS = 3.0  # for each piece of algebra, which a report can do without


def derived_blocks(
    fit: Any, asked: Iterable[Any], level: float, allowance: TimeAllowance
) -> Iterator[Html]:
    estimate = fit._estimate
    chosen = [x if isinstance(x, Derived) else fit.derive(x) for x in asked]
    quantities = [*chosen, *determined_combinations(estimate), *evident_peaks(estimate)]
    if quantities:
        percent = f"{100 * level:g}%"
        header = ["", "Estimate", "Standard error", f"{percent} low", f"{percent} high"]
        yield html.table(header, [_row(estimate, x, level, allowance) for x in quantities])
    system = estimate.system
    if system.is_explicit:
        return
    yield from _algebra("Closed form", lambda: [fit.model.solve(_SECONDS)])
    if not system.jumps:
        unknowns = estimate.unknowns
        values = {**unknowns.fixed, **fit.values}
        shared = {name: values[name] for name in system.parameter_names if name in values}
        title = "Equilibria at the fitted values"
        yield from _algebra(title, lambda: within(_SECONDS, fit.model.equilibria, shared))


def _algebra(title: str, question: Callable[[], list[Mathematics]]) -> Iterator[Html]:
    try:
        results = question()
    except (SymdynError, TimeUp):
        yield html.paragraph(f"{title}: not found in a brief search.")
        return
    yield html.paragraph(f"{title}:" if results else f"{title}: none.")
    yield html.mathematics(
        [tuple(map(_rounded, line)) for x in results for line in x._typeset_lines()]
    )


def _rounded(part: Any) -> Any:
    """Fitted values do not bear the fifteen digits that exact algebra keeps."""
    if not isinstance(part, sp.Basic):
        return part
    return part.xreplace({x: sp.Float(f"{float(x):.6g}") for x in part.atoms(sp.Float)})


def _row(fit: Estimate, quantity: Derived, level: float, allowance: TimeAllowance) -> list[Any]:
    try:
        limits = allowance.interval(quantity._target.label, quantity.interval, level)
    except FitError as refusal:
        limits = [str(refusal), ""]
    unit = fit.data.clock.unit if quantity._target.is_time else None
    error = html.inline(float(f"{quantity.stderr:.3g}"), f" {unit}" if unit else "")
    value, low, high = (_cell(fit, x, quantity._target.is_time) for x in (quantity.value, *limits))
    return [
        html.naming(quantity._target.label, fit.system.symbols),
        value,
        error if math.isfinite(quantity.stderr) else "not determined",
        low,
        high,
    ]


def _cell(fit: Estimate, value: Any, is_time: bool) -> Any:
    """A calendar year needs more digits than an ordinary number."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        if np.isnat(value):
            return "open"
        if isinstance(value, np.datetime64):
            return date_text((value + np.timedelta64(30, "s")).astype("M8[m]")).removesuffix(":00")
        return float(fit.data.clock.to_model(value)) + fit.data.clock.t0
    shifted = is_time and fit.data.clock.t0 and isinstance(value, float)
    return html.number_text(value, 7) if shifted else value
