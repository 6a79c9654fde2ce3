"""A fit as blocks of a page: its report, and its table in a notebook."""

import math
import os
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from symdyn.core.errors import FitError, SimulationError, collected_warnings, warn
from symdyn.infer.checks.ridges import determined_combinations
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.infer.uncertainty.sample import Sample
from symdyn.report.html import page as html
from symdyn.report.html.derived import derived_blocks
from symdyn.report.html.page import Html
from symdyn.report.html.time_allowance import TimeAllowance
from symdyn.report.text import assumptions, optima_of

_MOST_PROFILED, _MOST_ROWS = 24, 2000
_SIGNS = {-1: "<", 0: "", 1: ">"}


def write_report(
    fit: Any, path: str | os.PathLike[str], title: str | None, derive: Any, level: float, log: Any
) -> Path:
    data = fit._estimate.data
    subject = data.source or ", ".join(data.columns)
    blocks = [*fit_blocks(fit, 2, derive, level, log), html.versions()]
    return html.write_page(
        path, title or f"{fit.model.name or 'A model'} fitted to {subject}", blocks
    )


def notebook_html(fit: Any) -> str:
    estimate = fit._estimate
    symbols, symbol = estimate.system.symbols, partial(_symbol, estimate)
    rows = [
        [html.naming(x._target.label, symbols), x.value, _error(x.stderr)]
        for x in determined_combinations(estimate)
    ]
    rows += [[symbol(name), value, _error(fit.stderr[name])] for name, value in fit.values.items()]
    rows += [[symbol(name), value, "fixed"] for name, value in estimate.unknowns.fixed.items()]
    return html.in_notebook(
        _summary(estimate, fit.model.name),
        html.bullets([*estimate.data.notes, *assumptions(estimate)]),
        html.table(["", "Estimate", "Standard error"], rows),
        _quality(estimate),
        _warnings(estimate, [f"Warning: {warning}" for warning in fit.warnings]),
    )


def draws_html(sample: Sample, title: str, extra: dict[str, list[str]]) -> str:
    names = [_symbol(sample.fit, name) for name in sample.names]
    rows = zip(names, *sample.summary(), *extra.values(), strict=True)
    return html.in_notebook(
        html.paragraph(title),
        html.table(["", "Median", "2.5%", "97.5%", *extra], rows),
        _warnings(sample.fit, [f"Warning: {warning}" for warning in sample.warnings]),
    )


def _symbol(fit: Estimate, name: str) -> Html:
    """A parameter, with its group if it has one."""
    parameter = fit.unknowns.symbols.get(name)
    if parameter is None:
        return html.inline(name)
    return html.inline(parameter, name.removeprefix(parameter.name))


def _warnings(fit: Estimate, messages: list[str]) -> Html:
    return html.bullets((html.naming(x, fit.system.symbols) for x in messages), warning=True)


def fit_blocks(
    fit: Any, depth: int = 2, derive: Iterable[Any] = (), level: float = 0.95, log: Any = False
) -> list[Html]:
    """All that a report says of a Fit, under headings of the given `depth`."""
    estimate, level = fit._estimate, checked_level(level)
    asked = [derive] if isinstance(derive, str) or not isinstance(derive, Iterable) else derive
    allowance = TimeAllowance()
    # What an interval warns of, such as an open side, belongs on the page too.
    with collected_warnings() as caught:
        estimates = list(_estimates(fit, level, allowance))
        derived = list(derived_blocks(fit, asked, level, allowance))
    met = dict.fromkeys(caught)
    for message in met:
        warn(message)
    cautions = list(dict.fromkeys([*fit.warnings, *met, *allowance.warnings()]))
    sections = {
        "Warnings": [_warnings(estimate, cautions)] if cautions else [],
        "Model": [html.mathematics(fit.model)],
        "Estimates": [*estimates, _quality(estimate), *_optima(estimate)],
        "Figures": list(_figures(fit, level, log, allowance)),
        "Derived results": derived,
        "To repeat it": [_options(estimate), _data(estimate)],
    }
    blocks = [
        _summary(estimate, None),
        html.bullets([*estimate.data.notes, *assumptions(estimate)]),
    ]
    for title, parts in sections.items():
        blocks += [html.heading(title, depth), *parts] if parts else []
    return blocks


def _summary(fit: Estimate, name: str | None) -> Html:
    experiment, data = fit.experiment, fit.data
    pairs = zip(data.labels, data.columns, strict=True)
    observed = [
        x
        for label, column in pairs
        for x in (", ", html.naming(label, fit.system.symbols), f" as '{column}'")
    ]
    groups = f" in {len(data.groups)} groups by {', '.join(data.by)}" if data.by else ""
    known = " of known size" if data.sigma is not None else ""
    starts = not experiment.system.is_explicit or data.clock.unit
    return html.paragraph(
        f"{name}: " if name else "",
        f"{fit.n} values{groups} (",
        *observed[1:],
        f", against '{data.time_column}'), fitted with {fit.noise.name} noise{known}. ",
        data.clock.sentence(experiment.system.time.name) if starts else "",
        f" Rows left out: {data.left_out}." if data.left_out else "",
    )


def _error(stderr: float) -> Any:
    return html.number_text(stderr, 3) if math.isfinite(stderr) else "not determined"


def _estimates(fit: Any, level: float, allowance: TimeAllowance) -> Iterator[Html]:
    unknowns, rows = fit._estimate.unknowns, []
    method = "profile" if len(unknowns) <= _MOST_PROFILED else "wald"
    symbol = partial(_symbol, fit._estimate)
    for name, value in fit.values.items():
        error = fit.stderr[name]
        shown = float(f"{error:.3g}") if math.isfinite(error) else "not determined"
        if method == "wald":
            limits = fit.interval(name, level, method)
        else:
            limits = allowance.interval(name, partial(fit.interval, name), level)
        rows.append([symbol(name), value, shown, *limits])
    rows += [[symbol(name), value, "fixed", "", ""] for name, value in unknowns.fixed.items()]
    percent = f"{100 * level:g}%"
    yield html.table(["", "Estimate", "Standard error", f"{percent} low", f"{percent} high"], rows)
    if method == "profile":
        but = f", except Wald's for {', '.join(allowance.given_up)}" if allowance.given_up else ""
        yield html.paragraph(f"The intervals are from the {_profiled(fit)}{but}.")
    else:
        yield html.paragraph("The intervals are Wald's. For a profile, ask fit.interval(name).")


def _profiled(fit: Any) -> str:
    return "profile of the posterior" if fit._estimate.objective.priors else "profile likelihood"


def _quality(fit: Estimate) -> Html:
    noise = dict(zip(fit.noise.labels, fit.unbiased_nuisance.tolist(), strict=True))
    criteria = {"Log-likelihood": fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    columns = {"Sum of squares": fit.rss, **noise, **criteria}
    return html.table(list(columns), [list(columns.values())])


def _optima(fit: Estimate) -> Iterator[Html]:
    sentence, names, rows = optima_of(fit)
    if sentence:
        yield html.paragraph(sentence)
    if rows:
        symbols = [_symbol(fit, name) for name in names]
        yield html.table(["Starts", "Log-likelihood", "Sum of squares", *symbols], rows)


def _figures(fit: Any, level: float, log: Any, allowance: TimeAllowance) -> Iterator[Html]:
    yield html.figure(
        lambda ax: fit.plot(ax, log=log, level=level),
        f"The data and the fit. Bands are pointwise, at {100 * level:g}%.",
    )
    yield html.figure(
        fit.plot_residuals,
        "Residuals. If the model and its noise suit the data, the first two panels show no pattern "
        "and the third follows the line.",
    )
    from symdyn.report.figures.checks import MOST_PROFILES, draw_profiles, profiles_of

    names = [name for name in fit.values if name not in allowance.given_up][:MOST_PROFILES]
    try:
        curves = allowance.attempt(lambda: profiles_of(fit._estimate, names, level), 3)
    except (FitError, SimulationError) as error:
        yield html.paragraph(f"The profiles could not be drawn. {error}")
        return
    if not curves:
        yield html.paragraph("The profiles took too long to draw here. Use fit.plot_profiles().")
        return
    yield html.figure(
        partial(draw_profiles, curves, fit._estimate.system.symbols, level),
        f"Profile {'posteriors' if fit._estimate.objective.priors else 'likelihoods'}. An interval "
        "ends where its curve crosses the cut-off.",
    )


def _options(fit: Estimate) -> Html:
    options = {**fit.options, "engine": fit.experiment.engine}
    unset: tuple[Any, ...] = (None, {}, [], ())
    rows = [[key, str(value)] for key, value in options.items() if value not in unset]
    return html.table(["Option", "Value"], rows)


def _data(fit: Estimate) -> Html:
    data = fit.data
    groups, shown = data.group_names, slice(_MOST_ROWS)
    labels = [html.naming(label, fit.system.symbols) for label in data.labels]
    sides = [0] * fit.n if data.censored is None else data.censored.tolist()
    parts = [
        (", ".join(data.by), [groups[index] for index in data.group[shown]] if data.by else None),
        ("Quantity", [labels[i] for i in data.quantity[shown]] if data.labels[1:] else None),
        (data.time_column, list(map(data.clock.text, data.time[shown]))),
        *(
            (x.column, [f"{y:.15g}" for y in x.values[shown]])
            for x in data.given
            if x.column not in data.by
        ),
        (
            "Observed",
            [f"{_SIGNS[side]}{x:.15g}" for side, x in zip(sides, data.value[shown], strict=False)],
        ),
        ("Sigma", None if data.sigma is None else [f"{x:.15g}" for x in data.sigma[shown]]),
        ("Fitted", fit.mean[shown]),
    ]
    names, columns = zip(*(part for part in parts if part[1] is not None), strict=True)
    title = "The data" if fit.n <= _MOST_ROWS else f"The first {_MOST_ROWS:,} values of the data"
    return html.folded(title, html.table(names, zip(*columns, strict=True)))
