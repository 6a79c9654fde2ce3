"""A fit as a page of text."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from symdyn.core.names import counted
from symdyn.infer.checks.ridges import determined_combinations
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.intervals import with_error
from symdyn.infer.uncertainty.reported import values_and_errors
from symdyn.infer.uncertainty.sample import Sample
from symdyn.tables.observations.given import Given

_WIDTH, _MOST_LISTED = 96, 12
_MOST_OPTIMA, _MOST_COLUMNS, _MOST_CORRELATIONS = 5, 8, 6
_MOST_CORRELATED = 300  # unknowns; their correlations are a dense matrix
_HOW_GIVEN = {
    "group": "by group",
    "row": "by row",
    "step": "changing in steps",
    "linear": "interpolated in time",
}


def number(value: float, digits: int = 5) -> str:
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """An indented table, with its first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def warning_lines(warnings: Sequence[str]) -> list[str]:
    wrapped = [
        textwrap.fill(
            x, _WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
        )
        for x in warnings
    ]
    return ["", "Warnings", *wrapped] if warnings else []


def draws_text(sample: Sample, title: str, extra: dict[str, list[str]]) -> str:
    columns = [sample.names, *(map(number, row) for row in sample.summary()), *extra.values()]
    rows = [["", "median", "2.5%", "97.5%", *extra], *map(list, zip(*columns, strict=True))]
    return "\n".join([title, "", *aligned(rows), *warning_lines(sample.warnings)])


def fit_text(fit: Estimate, name: str | None) -> str:
    parts = [_heading(fit, name), _estimates(fit), _quality(fit), _optima(fit)]
    blocks = ("\n".join(part) for part in parts)
    return "\n".join(["\n\n".join(filter(None, blocks)), *warning_lines(fit.warnings)])


def _heading(fit: Estimate, name: str | None) -> Iterator[str]:
    experiment, data = fit.experiment, fit.data
    pairs = zip(data.labels, data.columns, strict=True)
    observed = ", ".join(
        label if label == column else f"{label} = {column}" for label, column in pairs
    )
    points = counted(fit.n, "point")
    groups = f" in {len(data.groups)} groups" if data.by else ""
    yield f"{name or 'Model'} fitted to {points}{groups} ({observed}, by {data.time_column})"
    known = " with known sigma" if data.sigma is not None else ""
    method = f", method {fit.options['method']}" if fit.options["method"] else ""
    noise = fit.noise.name
    yield f"{noise[0].upper()}{noise[1:]} noise{known}; engine {experiment.engine}{method}."
    if data.clock.t0 or data.clock.unit:
        yield data.clock.sentence(experiment.system.time.name)
    elif not experiment.system.is_explicit:
        yield "The model starts at t0 = 0."
    yield from data.notes
    for sentence in assumptions(fit):
        yield textwrap.fill(sentence, _WIDTH)


def assumptions(fit: Estimate) -> Iterator[str]:
    """What the estimates rest on, beside the model and the observed values."""
    data = fit.data
    if data.given:
        yield f"Given by the data: {_some([_given(x) for x in data.given])}."
    if data.censored is not None:
        sides = {"below": (data.censored < 0).sum(), "above": (data.censored > 0).sum()}
        parts = (f"{counted(int(x), 'value')} {side} a limit" for side, x in sides.items() if x)
        yield f"Censored: {' and '.join(parts)}."
    if priors := fit.objective.priors:
        listed = _some([f"{fit.space.names[i]} ~ {priors[i]}" for i in sorted(priors)])
        yield (
            f"Priors: {listed}. The estimates are the posterior's mode, with its errors and "
            "profiles; the log-likelihood and the criteria are of the data alone."
        )


def _given(given: Given) -> str:
    values = np.concatenate([given.values, *(x.values for x in given.series if given.is_driver)])
    low, high = np.nanmin(values), np.nanmax(values)
    source = f"from '{given.column}'"
    if low == high:
        return f"{given.name} = {number(low)} {source}"
    return f"{given.name} {source}, {number(low)} to {number(high)}, {_HOW_GIVEN[given.kind]}"


def _some(items: list[str]) -> str:
    more = f"; and {len(items) - _MOST_LISTED} more" * (len(items) > _MOST_LISTED)
    return "; ".join(items[:_MOST_LISTED]) + more


def _estimates(fit: Estimate) -> Iterator[str]:
    unknowns, combinations = fit.unknowns, determined_combinations(fit)
    values, errors = values_and_errors(fit)
    rows = [
        (name, with_error(value, errors[name]) + ", tied" * (name in unknowns.tied))
        for name, value in values.items()
    ]
    rows = [(x._target.label, with_error(x.value, x.stderr)) for x in combinations] + rows
    rows += [(name, f"{value:g}, fixed") for name, value in unknowns.fixed.items()]
    width = max(len(name) for name, _ in rows)
    yield "Estimates ± standard errors"
    yield from (f"  {name:<{width}} = {entry}" for name, entry in rows)
    if correlations := list(_correlations(fit))[:_MOST_CORRELATIONS]:
        yield f"Strong correlations: {'; '.join(correlations)}"


def _correlations(fit: Estimate) -> Iterator[str]:
    names = fit.unknowns.names
    if len(names) > _MOST_CORRELATED:
        return
    correlation = np.nan_to_num(np.triu(fit.curvature.correlation(), 1))
    for i, j in sorted(
        np.argwhere(np.abs(correlation) >= 0.8), key=lambda at: -abs(correlation[*at])
    ):
        yield f"{names[i]} and {names[j]} {correlation[i, j]:.3f}"


def _quality(fit: Estimate) -> Iterator[str]:
    nuisance = zip(fit.noise.labels, fit.unbiased_nuisance.tolist(), strict=True)
    noise = "".join(f", {label} {number(x, 4)}" for label, x in nuisance if math.isfinite(x))
    spare = counted(fit.n - fit.rank + len(fit.noise.named), "degree")
    yield f"Sum of squares {number(fit.rss, 7)}{noise}, {spare} of freedom"
    scores = {"Log-likelihood": fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    yield ", ".join(f"{name} {score:.2f}" for name, score in scores.items())


def optima_of(fit: Estimate) -> tuple[str, list[str], list[list[Any]]]:
    """A sentence on the starts; and if they differ, some names and a row for each best optimum."""
    if not fit.optima or fit.starts < 2:
        return "", [], []
    names = list(fit.unknowns.names[:_MOST_COLUMNS])
    best = fit.optima[:_MOST_OPTIMA] if len(fit.optima) > 1 else []
    rows = [[x.starts, x.loglik, x.rss, *(x.values[name] for name in names)] for x in best]
    return f"{fit.optima[0].starts} of {fit.starts} starts reached the best optimum.", names, rows


def _optima(fit: Estimate) -> Iterator[str]:
    sentence, names, rows = optima_of(fit)
    yield sentence
    if rows:
        cells = [
            [str(starts), f"{loglik:.2f}", number(rss, 6), *(number(x, 4) for x in values)]
            for starts, loglik, rss, *values in rows
        ]
        yield from aligned([["starts", "log-lik.", "sum of sq.", *names], *cells])
        if len(fit.optima) > len(rows):
            yield f"  and {len(fit.optima) - len(rows)} worse, in fit.optima"
