"""`symdyn fit`."""

import os
import re
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import pandas as pd

from symdyn import datasets
from symdyn.cli import values
from symdyn.cli.output import check_destinations, complain, show, show_json
from symdyn.core.errors import DataError, FitError, ModelError, collected_warnings
from symdyn.core.names import entries_of, spelled
from symdyn.fit import Fit, compare, model_labels
from symdyn.model import Model
from symdyn.report.html import page as html
from symdyn.study.fit_summary import add_ranking, summarise
from symdyn.study.schema import READING_OPTIONS
from symdyn.study.section import Section
from symdyn.tables.observations.given import INTERPOLATIONS
from symdyn.tables.output.table_formats import check_table_path, csv_text, records, write_table
from symdyn.tables.read import read_table

_BY_NAME = ("fixed", "start", "bounds", "per_group", "priors", "given")


def run(options: Namespace) -> None:
    if not options.models:
        raise ModelError("Name a model, as in --model logistic. 'symdyn list' shows them all.")
    written = [options.plot, options.report, options.output, options.save, options.checkpoint]
    check_destinations(written, [options.file, *options.models])
    values.check_figure_path(options.plot)
    check_table_path(options.output or "")
    listed = [values.model_named(given) for given in options.models]
    models = dict(zip(model_labels(listed), listed, strict=True))
    data = _data(options)
    settings = _settings(options, data.columns)
    if options.wide and not options.by:
        settings["by"] = ["group"]
    with _executor(options.scheduler) as executor:
        is_joint = options.per_group or options.joint
        fit = _fit_each if settings["by"] and not is_joint else _fit
        fit(options, models, data, settings | {"executor": executor})


def _data(options: Namespace) -> pd.DataFrame:
    if options.file in datasets.names() and not os.path.exists(options.file):
        return datasets.load(options.file)
    given = {name: getattr(options, name) for name in READING_OPTIONS}
    reading = {name: value for name, value in given.items() if value is not None}
    return read_table(options.file, keep_text=True, **reading)


def _settings(options: Namespace, columns: Any) -> dict[str, Any]:
    observe: Any = options.observe[0] if options.observe else None
    if len(options.observe) > 1 or "=" in (observe or ""):
        observe = {}
        for word in options.observe:
            for state, column in values.assignments([word], "--observe", lambda x, _: x).items():
                is_array = re.fullmatch(r"\[.*,.*\]", column) and column not in columns
                listed = column[1:-1].split(",") if is_array else [column]
                observe.setdefault(state, []).extend(x.strip() or None for x in listed)
    return {
        **{name: getattr(options, name) for name in ("time", "starts", "method", "seed")},
        "noise": _noise(options.noise),
        **{name: values.number_or_text(getattr(options, name)) for name in ("t0", "sigma")},
        **{
            name: values.assignments(getattr(options, name), f"--{name}")
            for name in ("fixed", "start")
        },
        "bounds": values.assignments(options.bounds, "--bounds", values.span),
        "priors": values.assignments(options.priors, "--priors", lambda x, _: x),
        "timeout": options.timeout,
        "per_group": dict.fromkeys(options.per_group),
        "observe": observe,
        "given": dict(map(_given, options.given)),
        "by": options.by or None,
        "engine": options.engine,
    }


def _given(word: str) -> tuple[str, tuple[str, str]]:
    """From dose, C=catch or T=temp:linear."""
    rest, _, how = word.rpartition(":")
    rest, how = (rest, how) if rest and how in INTERPOLATIONS else (word, "step")
    name, _, column = (part.strip() for part in rest.partition("="))
    return name, (column or name, how)


def _noise(words: list[str]) -> Any:
    """One model for all, or NAME=MODEL for each quantity."""
    if not any("=" in word.partition("(")[0] for word in words):
        return words[-1] if words else "normal"
    return values.assignments(words, "--noise", lambda model, _: model)


def _for_model(model: Model, models: dict[str, Model], settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out what names a parameter of the other models only."""

    def is_in(other: Model, key: str) -> bool:
        names = other._system.parameter_names
        return spelled(key, names) in names or entries_of(key, names) is not None

    def is_meant(key: str) -> bool:
        return is_in(model, key) or not any(is_in(other, key) for other in models.values())

    own = {key: {x: v for x, v in settings[key].items() if is_meant(x)} for key in _BY_NAME}
    return settings | own | {"per_group": list(own["per_group"])}


def _executor(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise FitError(
            '--scheduler needs Dask. In your clone, run: pip install ".[dask]"'
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)  # type: ignore[no-any-return]
    except (OSError, ValueError) as error:
        raise FitError(f"No Dask scheduler answers at '{address}': {error}") from None


def _fit_each(
    options: Namespace, models: dict[str, Model], data: Any, settings: dict[str, Any]
) -> None:
    unsuited = [f"--{x}" for x in ("report", "save", "bootstrap") if getattr(options, x)]
    if unsuited or len(models) > 1:
        raise FitError(
            f"--by gives a table, a row to a group, so {(unsuited or ['a second model'])[0]} does "
            "not apply. Drop it, or add --per-group NAME or --joint for one joint fit."
        )
    del settings["per_group"]
    (model,) = models.values()
    derive = values.assignments(options.derive, "--derive", lambda x, _: x)
    table = model.fit_each(data, checkpoint=options.checkpoint, derive=derive, **settings)
    if options.output:
        write_table(table, options.output)
    if options.json:
        show_json(records(table))
    elif not options.output:
        show(csv_text(table).rstrip("\n"))
    if options.plot:
        from symdyn.cli.group_plot import write_groups

        write_groups(options.plot, model, data, settings, table, values.log_scales(options))
    if table["error"].notna().all():
        raise FitError(f"No group could be fitted. The first: {table['error'].iloc[0]}")


def _fit(options: Namespace, models: dict[str, Model], data: Any, settings: dict[str, Any]) -> None:
    for flag in (x for x in ("checkpoint", "derive") if getattr(options, x)):
        raise DataError(f"--{flag} is for a batch of separate fits. Add --by COLUMN.")
    with collected_warnings() as caught:
        fits = {name: x.fit(data, **_for_model(x, models, settings)) for name, x in models.items()}
        ranking = compare(fits) if len(fits) > 1 else None
        fits = fits if ranking is None else {name: fits[name] for name in ranking["model"]}
        summaries = [
            summarise(fit, name, bootstrap=options.bootstrap, executor=settings["executor"])
            for name, fit in fits.items()
        ]
        overview = Section("The models compared")
        if ranking is not None:
            add_ranking(overview, ranking)
        _print(options, summaries, overview)
        _write_files(options, fits, summaries, overview, ranking)
    printed = {warning for summary in summaries for warning in summary.details["warnings"]}
    for message in dict.fromkeys(caught):
        if message not in printed:
            complain("warning", message)


def _print(options: Namespace, summaries: list[Section], overview: Section) -> None:
    if options.json:
        listed = [{"model": summary.title, **summary.json()} for summary in summaries]
        show_json({"fits": listed, **overview.details} if len(listed) > 1 else listed[0])
    else:
        texts = [part for summary in summaries for part in summary.parts]
        show("\n\n".join(filter(None, [*texts, overview.text()])))


def _write_files(
    options: Namespace,
    fits: dict[str, Fit],
    summaries: list[Section],
    overview: Section,
    ranking: Any,
) -> None:
    best, log = next(iter(fits.values())), values.log_scales(options)

    def draw(ax: Any) -> None:
        (best if ranking is None else ranking).plot(ax=ax, log=log)

    if options.save:
        best.save(options.save)
    if options.output:
        rows = [
            [x.title, name, value, x.details["stderr"][name], *x.details["intervals"][name]]
            for x in summaries
            for name, value in x.values.items()
        ]
        columns = ["model", "parameter", "estimate", "stderr", "low_95", "high_95"]
        write_table(pd.DataFrame(rows, columns=columns), options.output)
    if options.plot:
        values.write_figure(options.plot, draw)
    if options.report:
        from symdyn.report.html.fit import fit_blocks

        overview.add_figure(draw, "The data with each fitted curve.")
        blocks = [] if ranking is None else list(overview.html())
        for summary, fit in zip(summaries, fits.values(), strict=True):
            blocks += [html.heading(summary.title)] * (ranking is not None)
            blocks += fit_blocks(fit, 2 if ranking is None else 3, log=log)
            blocks += [block for make in summary.blocks for block in make()]
        title = f"{', '.join(fits)} fitted to {os.path.basename(options.file)}"
        html.write_page(options.report, title, [*blocks, html.versions()])
