"""The figures and the report of a Fit. Matplotlib is loaded only when one is drawn."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure

    from symdyn.infer.uncertainty.estimate import Estimate


class FitFigures:
    """A fit's figures may have several panels, so each method returns the Figure.

    `ax` is one Axes, or one for each panel.
    """

    _estimate: Estimate

    def plot(
        self,
        ax: Any = None,
        *,
        log: bool | str = False,
        level: float | None = 0.95,
        times: Any = None,
        group: Any = None,
    ) -> Figure:
        """The data and the fitted curves, with bands unless `level` is None.

        `log` is True for the values, "x" or "xy". The curves reach out to any `times` given.
        `group` picks one group, or a list of them.
        """
        from symdyn.report.figures.fit import plot_fit

        return plot_fit(self._estimate, ax, log, level, times, group)

    def plot_residuals(self, ax: Any = None) -> Figure:
        """Residuals against time, fitted value and normal quantile; on one Axes, against time."""
        from symdyn.report.figures.checks import plot_residuals

        return plot_residuals(self._estimate, ax)

    def plot_profiles(
        self, parameters: Any = None, level: float = 0.95, *, ax: Any = None
    ) -> Figure:
        """The profile likelihood of some parameters or expressions; by default the first 12."""
        from symdyn.report.figures.checks import plot_profiles

        return plot_profiles(self._estimate, parameters, level, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        derive: Iterable[Any] = (),
        level: float = 0.95,
        log: bool | str = False,
    ) -> Path:
        """Write one HTML file that works offline. `derive` lists expressions to estimate too."""
        from symdyn.report.html.fit import write_report

        return write_report(self, path, title, derive, level, log)

    def _repr_html_(self) -> str:
        from symdyn.report.html.fit import notebook_html

        return notebook_html(self)
