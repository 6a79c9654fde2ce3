"""The figure of `symdyn fit --by`, from the table of estimates."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from symdyn.cli.values import write_figure
from symdyn.core.errors import SimulationError, SymdynWarning, silenced, warn
from symdyn.engines import choose
from symdyn.engines.contract import WORKING
from symdyn.infer.batch.fixed_by_group import fixed_by_group
from symdyn.infer.experiment.experiment import Experiment
from symdyn.infer.experiment.given_values import as_run, by_group
from symdyn.infer.experiment.naming import Naming
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.model import Model
from symdyn.report.figures.groups import MOST_PANELS, Panel, plot_groups
from symdyn.report.figures.series import fine_times
from symdyn.tables.observations.data import Observations
from symdyn.tables.observations.gather import observations_each


def write_groups(
    path: str, model: Model, data: Any, settings: dict[str, Any], table: pd.DataFrame, log: Any
) -> None:
    reading = {name: settings[name] for name in ("time", "observe", "sigma", "t0", "by")}
    groups = observations_each(
        model._system, data, **reading, given=model._given(settings["given"])
    )
    if len(groups) > MOST_PANELS:
        warn(f"The figure shows the first {MOST_PANELS} of {len(groups)} groups.")
    # A parameter that shares its name with a column of `by` has an underscore in the table.
    shared, own = fixed_by_group(model._system, groups.groups, settings["fixed"])
    fixed = Naming(model._system, ()).values_of(shared, "fixed")
    names = [name for name in model._system.parameter_names if name not in {*fixed, *groups.given}]
    columns = {name: name + "_" * (name in groups.by) for name in names}
    panels = []
    for place, (label, part) in enumerate(islice(groups, MOST_PANELS)):
        title = ", ".join(map(str, label if len(groups.by) > 1 else [label]))
        found = {name: table[column].iloc[place] for name, column in columns.items()}
        if not isinstance(part, Observations):
            panels.append(Panel(title, None, np.empty(0), []))
            continue
        times = fine_times(model._system, part, np.unique(part.time), log)
        is_fitted = pd.isna(table["error"].iloc[place])
        curves = _curves(model, part, times, found | fixed | own[place]) if is_fitted else []
        panels.append(Panel(title, part, times, curves))
    write_figure(path, lambda figure: plot_groups(figure, panels, log), dpi=150)


def _curves(model: Model, data: Observations, times: Any, params: dict[str, float]) -> list[Any]:
    try:
        if data.given or model._system.drivers:  # these are on the data's clock
            return _under_given(model, data, times, params)
        with silenced(SymdynWarning):  # the table has each fit's warnings
            run = model.simulate(times, params)
            return [run[quantity] for quantity in data.quantities]
    except SimulationError:
        return []


def _under_given(
    model: Model, data: Observations, times: Any, params: dict[str, float]
) -> list[Any]:
    """No curve is drawn where each row has its own values."""
    system = as_run(model._system, data)
    unknowns = Unknowns(system, data.group_names, given=by_group(data))
    experiment = Experiment(data, unknowns, choose.fastest(system))
    if experiment.by_row:
        return []
    theta = np.array([[params[name] for name in unknowns.names]])
    return list(experiment.curves(theta, times, 0, WORKING).values[0].T)
