"""The figure of `symdyn fit --by`, from the table of estimates."""

from itertools import islice
from typing import Any

import pandas as pd

from symdyn.cli.values import write_figure
from symdyn.core.errors import warn
from symdyn.infer.batch.fixed_by_group import fixed_by_group
from symdyn.infer.fitting import restore
from symdyn.infer.likelihood.noise_choice import with_noise
from symdyn.model import Model
from symdyn.report.figures.groups import MOST_PANELS, Panel, plot_groups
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
    fitted = with_noise(model._system, settings["noise"])
    shared, own = fixed_by_group(fitted, groups.groups, settings["fixed"])
    panels = []
    for place, (label, part) in enumerate(islice(groups, MOST_PANELS)):
        title, fit = ", ".join(map(str, label if len(groups.by) > 1 else [label])), None
        if not isinstance(part, Observations):
            panels.append(Panel(title, None, None))
            continue
        if pd.isna(table["error"].iloc[place]):
            # A parameter that shares its name with a column of `by` has an underscore in the table.
            row = {x: column.iloc[place] for x, column in table.items()}
            row |= {name: row[name + "_"] for name in groups.by if name + "_" in row}
            options = {name: settings[name] for name in ("noise", "engine", "bounds")}
            options["priors"] = {x: y for x, y in settings["priors"].items() if x not in own[place]}
            fit = restore(model._system, part, options | {"fixed": shared | own[place]}, row)
        panels.append(Panel(title, part, fit))
    write_figure(path, lambda figure: plot_groups(figure, panels, log), dpi=150)
