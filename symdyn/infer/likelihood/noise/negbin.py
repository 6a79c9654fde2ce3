"""Counts with variance mean + mean^2/dispersion, and a dispersion for each quantity."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.counts import Counts, admissible, log_ratio, stirling_error
from symdyn.infer.likelihood.noise.line_search import maximise

if TYPE_CHECKING:
    from symdyn.tables.observations.data import Observations

_LEAST = 1e-2


def saturated_terms(y: Array, k: Array) -> Array:
    stirling = stirling_error(y + k) - stirling_error(k) - stirling_error(y)
    return np.where(y > 0, stirling - np.log(2 * np.pi * y * (1 + y / k)) / 2, 0.0)


class NegativeBinomial(Counts):
    name = "negbin"

    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        self.labels = self._label_each("dispersion")
        # Beyond this no count can tell the model from Poisson's.
        self.greatest = 1e8 * max(float(self.sizes.max()), 1.0)

    def _k(self, nuisance: Array) -> Array:
        return nuisance

    def _half_deviance(self, y: Array, mean: Array, k: Array) -> Array:
        miss = y - mean
        return y * log_ratio(y, mean, miss) - (y + k) * log_ratio(y + k, mean + k, miss)

    def estimate(self, y: Array, mean: Array) -> Array:
        mean = admissible(mean)
        found = [self._dispersion(y.take(rows, -1), mean.take(rows, -1)) for rows in self.rows]
        return np.stack(found, -1)

    def _dispersion(self, y: Array, mean: Array) -> Array:
        y, mean = y[:, None, :], mean[:, None, :]

        def loglik(log_k: Array) -> Array:
            k = np.exp(log_k)[..., None]
            return (saturated_terms(y, k) - self._half_deviance(y, mean, k)).sum(-1)

        return np.exp(maximise(loglik, np.log(_LEAST), np.log(self.greatest), len(mean)))

    def saturated(self, y: Array, nuisance: Array) -> Array:
        return saturated_terms(y, self._spread(nuisance)).sum(-1)

    def draw(self, mean: Array, nuisance: Array, rng: np.random.Generator) -> Array:
        k = self._spread(nuisance)
        return rng.poisson(rng.gamma(k, admissible(mean) / k)).astype(float)

    def limits(self) -> list[tuple[float, float]]:
        return [(_LEAST, self.greatest)] * len(self.labels)

    def log_prior(self, index: int, value: Array) -> Array:
        """Flat in 1/sqrt(dispersion), which stays proper at the Poisson limit."""
        return -1.5 * np.log(value)
