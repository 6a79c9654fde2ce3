"""Draws: what `fit.bootstrap` and `fit.sample` return."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from symdyn.core.errors import warn
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.sample import Sample
from symdyn.report.text import draws_text

if TYPE_CHECKING:
    import pandas as pd


class Draws:
    def __init__(self, sample: Sample) -> None:
        self._sample, self.warnings = sample, sample.warnings
        for message in sample.warnings:
            warn(message)

    def __len__(self) -> int:
        return len(self._sample.values)

    def __getitem__(self, key: Any) -> Array:
        """The draws of a parameter, an expression of them, or a result of `fit.derive`."""
        return self._sample.of(key)

    def interval(self, key: Any, level: float = 0.95) -> tuple[Any, Any]:
        """The central interval of the draws of anything that `draws[...]` takes."""
        return self._sample.interval(key, level)

    def to_frame(self) -> pd.DataFrame:
        """A row for each draw."""
        from symdyn.tables.output.named_frame import NamedFrame

        return NamedFrame(self._sample.values, columns=list(self._sample.names), copy=True)

    def plot(self, ax: Any = None) -> Any:
        """The draws of each pair of parameters."""
        from symdyn.report.figures.fit import plot_pairs

        return plot_pairs(self.to_frame(), ax, self._sample.fit.system.symbols)

    def _summary(self) -> tuple[str, dict[str, list[str]]]:
        """A title, and any further columns for the table."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return draws_text(self._sample, *self._summary())

    def _repr_html_(self) -> str:
        from symdyn.report.html.fit import draws_html

        return draws_html(self._sample, *self._summary())


class Bootstrap(Draws):
    """`failed` counts the refits that did not converge, which are left out."""

    def __init__(self, sample: Sample, count: int, method: str) -> None:
        super().__init__(sample)
        self.failed, self._method = count - len(self), method

    def _summary(self) -> tuple[str, dict[str, list[str]]]:
        return f"Bootstrap ({self._method}): {len(self)} refits, {self.failed} failed", {}


class Posterior(Draws):
    """`rhat` and `ess`, the effective sample size, are by name."""

    def __init__(self, sample: Sample, r_hat: Array, effective: Array) -> None:
        super().__init__(sample)
        self.rhat, self.ess = (
            sample.fit.unknowns.by_name(dict(zip(sample.names, x.tolist(), strict=True)), math.nan)
            for x in (r_hat, effective)
        )

    def _summary(self) -> tuple[str, dict[str, list[str]]]:
        extra = {
            "R-hat": [f"{x:.3f}" for x in self.rhat.values()],
            "ESS": [f"{x:.0f}" for x in self.ess.values()],
        }
        return f"Posterior: {len(self)} draws", extra
