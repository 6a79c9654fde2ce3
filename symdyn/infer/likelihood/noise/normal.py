"""Independent normal errors, with a scale for each quantity or a known sigma."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.contract import Deviance, critical_value

if TYPE_CHECKING:
    from symdyn.tables.observations.data import Observations

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Normal(Deviance):
    name = "normal"
    has_even_spread = True

    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        if data.sigma is None:
            self.labels = self._label_each("sigma")
            self.scales = len(self.labels)
        # Rounding error as the least variance keeps the likelihood of exact data finite.
        self.least_variance = np.square(1e-16 * self._sizes())

    def _sizes(self) -> Array:
        return self.sizes

    @property
    def has_set_spread(self) -> bool:
        return not self.scales

    @property
    def is_least_squares(self) -> bool:
        return len(self.labels) == self.scales <= 1

    def _sigma(self, nuisance: Array) -> Array:
        return self._spread(nuisance) if self.data.sigma is None else self.data.sigma[None]

    def _errors(self, y: Array, mean: Array) -> Array:
        return y - mean

    def _scale_of(self, squares: Array) -> Array:
        if not self.scales:
            return squares[..., :0]
        return np.sqrt(self._sums(squares) / self.counts + self.least_variance)

    def _log_scales(self, nuisance: Array) -> Array:
        if self.data.sigma is None:
            return (np.log(nuisance[..., : self.scales]) * self.counts).sum(-1)
        return np.full(nuisance.shape[:-1], np.log(self.data.sigma).sum())

    def estimate(self, y: Array, mean: Array) -> Array:
        return self._scale_of(np.square(self._errors(y, mean)))

    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        return self._errors(y, mean) / self._sigma(nuisance)

    def saturated(self, y: Array, nuisance: Array) -> Array:
        return -y.shape[-1] * _LOG_ROOT_TWO_PI - self._log_scales(nuisance)

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        return gradient / self._sigma(nuisance)[..., None]

    def innovations(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        residuals = self.residuals(y, mean, nuisance)
        return residuals - residuals.mean(-1, keepdims=True)

    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        return mean + self._sigma(nuisance) * innovations

    def _typical_sigma(self, nuisance: Array, quantity: int) -> Array | float:
        if self.data.sigma is None:
            return np.asarray(nuisance[quantity])
        return float(np.sqrt(np.mean(np.square(self.data.sigma[self.rows[quantity]]))))

    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        reach = critical_value(level, df)
        curve, new = reach * error, reach * np.hypot(error, self._typical_sigma(nuisance, quantity))
        return mean - curve, mean + curve, mean - new, mean + new
