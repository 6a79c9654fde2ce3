"""`symdyn simulate`."""

from argparse import Namespace

import numpy as np

from symdyn.cli import values
from symdyn.cli.output import check_destinations, show, show_json
from symdyn.core.errors import DataError
from symdyn.engines.contract import Array
from symdyn.tables.output.table_formats import check_table_path, csv_text, write_table

_MAX_TIMES = 1_000_000


def run(options: Namespace) -> None:
    check_destinations([options.plot, options.output], [options.model])
    values.check_figure_path(options.plot)
    check_table_path(options.output or "")
    model = values.model_named(options.model)
    times = _times(options.times, discrete=model._system.is_discrete)
    trajectory = model.simulate(times, values.assignments(options.set, "--set"), options.engine)
    frame = trajectory.to_frame()
    if options.output:
        write_table(frame, options.output)
    if options.plot:
        values.write_figure(
            options.plot, lambda ax: trajectory.plot(ax, values.log_scales(options))
        )
    if options.json:
        show_json(frame.to_dict("list"))
    elif not options.output:
        show(csv_text(frame).rstrip("\n"))


def _times(text: str, discrete: bool) -> Array:
    if ":" not in text:
        return np.array([values.number(part, "--times") for part in text.split(",")])
    first, last, *given = (values.number(part, "--times") for part in text.split(":"))
    step = given[0] if given else 1.0 if discrete else (last - first) / 100
    if len(given) > 1 or not (step > 0 and 0 <= (last - first) / step < _MAX_TIMES):
        raise DataError(
            f"--times takes FIRST:LAST:STEP, ascending, for up to {_MAX_TIMES:,} times."
        )
    count = int((last - first) / step + 1e-9) + 1
    return np.array([float(f"{first + index * step:.14g}") for index in range(count)])
