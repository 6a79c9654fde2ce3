"""Draws of the parameters, and of whatever depends on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from symdyn.core.errors import FitError, warn
from symdyn.core.names import name_of
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate, checked_level
from symdyn.infer.uncertainty.intervals import Derived, in_data_terms
from symdyn.infer.uncertainty.reported import for_each_entry
from symdyn.infer.uncertainty.targets import target_for


@dataclass(frozen=True)
class Sample:
    """A key is a parameter, an array or an expression of them, or a Derived."""

    fit: Estimate
    names: tuple[str, ...]  # the unknowns, then any of the noise model's parameters
    values: Array
    warnings: list[str]

    def of(self, key: Any) -> Array:
        if (array := for_each_entry(self.fit, key, self.of)) is not None:
            return np.asarray(array)
        values = self._in_model_terms(key)
        is_time = isinstance(key, Derived) and key._target.is_time
        return self.fit.data.clock.to_data(values) if is_time else values

    def _in_model_terms(self, key: Any) -> Array:
        if not isinstance(key, Derived) and name_of(key) in self.names:
            return self.values[:, self.names.index(name_of(key))].copy()
        with np.errstate(all="ignore"):
            target = (
                key._target if isinstance(key, Derived) else target_for(self.fit.experiment, key)
            )
            values = target.values_at(np.ascontiguousarray(self.values[:, : len(self.fit.theta)]))
        return target.shown(values) if target.shown else values

    def interval(self, key: Any, level: float) -> tuple[Any, Any]:
        if (array := for_each_entry(self.fit, key, lambda x: self.interval(x, level))) is not None:
            return array[..., 0], array[..., 1]
        level, values = checked_level(level), self._in_model_terms(key)
        known = np.sort(values[~np.isnan(values)])
        if not len(known):
            raise FitError("That is undefined in every draw.")
        if len(known) < len(values):
            warn(f"That is undefined in {len(values) - len(known)} of {len(values)} draws.")
        how: Any = "linear" if np.isfinite(known).all() else "nearest"
        low, high = np.quantile(known, [(1 - level) / 2, (1 + level) / 2], method=how).tolist()
        if isinstance(key, Derived):
            low, high = (in_data_terms(self.fit.experiment, key._target, x) for x in (low, high))
        return low, high

    def summary(self) -> Array:
        """The median and the central 95% of each name."""
        return np.quantile(self.values, [0.5, 0.025, 0.975], axis=0)
