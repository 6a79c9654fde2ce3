"""Comparison: the ranked table that `compare` returns."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from symdyn.infer.comparison.ranking import ranking
from symdyn.report.text import number


class Comparison(pd.DataFrame):
    """A DataFrame with the best fit first. Its index is each fit's place in the order given."""

    _metadata: ClassVar[list[str]] = ["_fits"]

    def __repr__(self) -> str:
        return str(self.to_string(float_format=lambda value: number(value, 6)))

    def plot(self, **options: Any) -> Any:
        """The data with every fitted curve."""
        from symdyn.report.figures.fit import plot_fits

        return plot_fits(self._fits, **options)


def comparison(fits: Mapping[str, Any]) -> Comparison:
    columns = ranking([fit._estimate for fit in fits.values()], list(fits))
    table = Comparison(pd.DataFrame(columns).sort_values("delta_aicc", kind="stable"))
    table._fits = {label: fits[label] for label in table["model"]}
    return table
