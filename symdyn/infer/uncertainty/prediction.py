"""The fitted curves at any times, with bands for the curve and for a new observation."""

from typing import Any

import numpy as np
import pandas as pd

from symdyn.core.errors import DataError
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.infer.uncertainty.targets import group_index, model_times, never_negative
from symdyn.tables.output.named_frame import NamedFrame

_SUFFIXES = ("", "_low", "_high", "_obs_low", "_obs_high")


def predict(fit: Estimate, times: Any, level: float, group: Any = None) -> pd.DataFrame:
    """A row for each time in the order given; where the curves differ by group, for each group."""
    experiment, data = fit.experiment, fit.data
    at = np.unique(data.time) if times is None else model_times(experiment, times)
    if not len(at):
        raise DataError("There are no times to predict at.")
    chosen = group_index(experiment, group)
    is_stacked = chosen is None and bool(experiment.unknowns.per_group)
    frames = []
    for index in range(len(data.groups)) if is_stacked else [chosen or 0]:
        label = data.groups[index]
        labels = (
            dict(zip(data.by, label if len(data.by) > 1 else [label], strict=True))
            if is_stacked
            else {}
        )
        columns = bands(fit, at, checked_level(level), index)
        frames.append(pd.DataFrame({**labels, data.time_column: data.clock.to_data(at), **columns}))
    return NamedFrame(pd.concat(frames, ignore_index=True))


def bands(fit: Estimate, times: Array, level: float, group: int = 0) -> dict[str, Array]:
    """Five columns for each observed quantity, at times of the model, by the delta method."""
    experiment, data = fit.experiment, fit.data
    distinct, places = np.unique(times, return_inverse=True)
    values, gradient, failures = experiment.curves(fit.theta[None], distinct, group, fit.accuracy)
    if failures:
        raise experiment.error(failures[0][1])
    columns = {}
    with np.errstate(all="ignore"):
        errors = fit.inflated(fit.curvature.errors(gradient[0]))
        nuisance, df = fit.unbiased_nuisance, max(fit.df, 1)
        for index, label in enumerate(data.labels):
            mean = values[0, :, index]
            low, *others = fit.noise.bands(mean, errors[:, index], nuisance, index, level, df)
            if (low < 0).any() and never_negative(experiment, data.quantities[index]):
                low = np.maximum(low, np.minimum(mean, 0.0))
            for suffix, column in zip(_SUFFIXES, (mean, low, *others), strict=True):
                columns[label + suffix] = column[places]
    return columns
