"""The fitted curves at any times, with bands for the curve and for a new observation."""

from typing import Any

import numpy as np
import pandas as pd

from symdyn.core.errors import DataError, warn
from symdyn.engines.contract import Array
from symdyn.infer.experiment.scenario import Scenario, check_reach, own_times, scenario
from symdyn.infer.likelihood.noise_formulas import along, series_in
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.infer.uncertainty.targets import group_index, model_times, never_negative
from symdyn.tables.output.named_frame import NamedFrame

_SUFFIXES = ("", "_low", "_high", "_obs_low", "_obs_high")


def predict(
    fit: Estimate, times: Any, level: float, group: Any = None, given: Any = None
) -> pd.DataFrame:
    """A row for each time in the order given; where the curves differ by group, for each group.

    Where each row of the data has its own given values, the default is those rows. With a table as
    `given`, it is that table's times.
    """
    data = fit.data
    if times is None and (stated := own_times(data, given)) is not None:
        times = data.clock.to_data(stated)
    at = np.unique(data.time) if times is None else model_times(fit.experiment, times)
    if not len(at):
        raise DataError("There are no times to predict at.")
    case = scenario(fit.experiment, at, given)
    chosen, experiment = group_index(fit.experiment, group), case.experiment
    is_stacked = chosen is None and experiment.differs
    frames = []
    for index in range(len(data.groups)) if is_stacked else [chosen or 0]:
        label = data.groups[index]
        labels = (
            dict(zip(data.by, label if len(data.by) > 1 else [label], strict=True))
            if is_stacked
            else {}
        )
        own, by_row = at, case.by_row
        if times is None and not by_row and (experiment.by_row or data.driven):
            rows = data.group == index if experiment.differs else np.s_[:]
            table = np.column_stack([data.time, *experiment.by_row.values()])[rows]
            own, *values = np.unique(table, axis=0).T
            by_row = dict(zip(experiment.by_row, values, strict=True))
        check_reach(experiment, own, index, data.quantities)
        columns = bands(fit, own, checked_level(level), index, Scenario(experiment, by_row))
        for name in data.labels:
            lost = np.isfinite(columns[name]) & np.isnan(columns[f"{name}_obs_low"])
            for row in np.flatnonzero(lost & np.isfinite(fit.errors).all())[:1]:
                warn(
                    f"{name} has no band at {data.clock.text(own[row])}, where it is "
                    f"{columns[name][row]:.4g}: its noise model cannot hold there. Check the "
                    "given values, and whether the model still applies."
                )
        when = {data.time_column: data.clock.to_data(own)}
        shown = {x.column: by_row[x.name] for x in data.given if x.name in by_row}
        frames.append(pd.DataFrame({**labels, **when, **shown, **columns}))
    return NamedFrame(pd.concat(frames, ignore_index=True))


def bands(
    fit: Estimate, times: Array, level: float, group: int = 0, case: Scenario | None = None
) -> dict[str, Array]:
    """Five columns for each observed quantity, at times of the model, by the delta method."""
    case = case or Scenario(fit.experiment, {})
    (experiment, by_row), data = case, fit.data
    formulas = [fit.noise.part(index).formulas for index in range(len(data.labels))]
    inputs = series_in(sum(formulas, ()))
    distinct, places = np.unique(times, return_inverse=True)
    if experiment.system.is_explicit and by_row and experiment.by_row.keys() <= by_row.keys():
        distinct, places = times, np.arange(len(times))
    else:
        by_row = {}
    values, gradient, failures = experiment.curves(
        fit.theta[None], distinct, group, fit.accuracy, data.quantities + inputs, by_row=by_row
    )
    if failures:
        raise experiment.error(failures[0][1])
    columns, parameters = {}, experiment.unknowns.parameters(fit.theta[None], group)[0]
    known = dict(zip(experiment.system.parameter_names, parameters, strict=True)) | case.by_row
    known |= dict(zip(inputs, values[0, places, len(formulas) :].T, strict=True))
    with np.errstate(all="ignore"):
        errors = fit.inflated(fit.curvature.errors(gradient[0]))
        nuisance, df = fit.unbiased_nuisance, max(fit.df, 1)
        for index, label in enumerate(data.labels):
            mean, own = values[0, places, index], formulas[index]
            spread = along(own, experiment.system, times, known) if own else nuisance
            low, *others = fit.noise.bands(mean, errors[places, index], spread, index, level, df)
            if (low < 0).any() and never_negative(experiment, data.quantities[index]):
                low = np.maximum(low, np.minimum(mean, 0.0))
            for suffix, column in zip(_SUFFIXES, (mean, low, *others), strict=True):
                columns[label + suffix] = column
    return columns
