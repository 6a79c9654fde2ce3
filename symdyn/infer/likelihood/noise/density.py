"""A noise model from any distribution of one observation: the shortest way to write a new one."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import special

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.contract import Noise, critical_value
from symdyn.infer.likelihood.noise.line_search import maximise

if TYPE_CHECKING:
    from symdyn.tables.observations.data import Observations


class Density(Noise):
    """Its `parameter` is positive, lies within `extent`, and is estimated for each quantity."""

    parameter: ClassVar[str]
    extent: ClassVar[tuple[float, float]] = (1e-6, 1e6)

    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        self.labels = self._label_each(self.parameter)

    @abstractmethod
    def distribution(self, mean: Array, own: Array) -> Any:
        """A continuous distribution of scipy.stats, for the model's value and the parameter's."""

    @abstractmethod
    def score(self, y: Array, mean: Array, own: Array) -> Array:
        """The slope of the log density by the model's value."""

    @abstractmethod
    def information(self, mean: Array, own: Array) -> Array:
        """The variance of that slope."""

    def estimate(self, y: Array, mean: Array) -> Array:
        low, high = np.log(self.extent)

        def likeliest(rows: Any) -> Array:
            def loglik(logs: Array) -> Array:
                law = self.distribution(mean[:, None, rows], np.exp(logs)[..., None])
                return np.asarray(law.logpdf(y[:, None, rows]).sum(-1))

            return np.exp(maximise(loglik, low, high, len(mean)))

        return np.stack([likeliest(rows) for rows in self.rows], -1)

    def loglik(self, y: Array, mean: Array, nuisance: Array) -> Array:
        return np.asarray(self.distribution(mean, self._spread(nuisance)).logpdf(y).sum(-1))

    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        own = self._spread(nuisance)
        return self.score(y, mean, own) / np.sqrt(self.information(mean, own))

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        return gradient * np.sqrt(self.information(mean, self._spread(nuisance)))[..., None]

    def innovations(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        return special.ndtri(self.distribution(mean, self._spread(nuisance)).cdf(y))

    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        return np.asarray(
            self.distribution(mean, self._spread(nuisance)).ppf(special.ndtr(innovations))
        )

    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        law, reach = self.distribution(mean, nuisance[quantity]), critical_value(level, df) * error
        below, above = (np.hypot(limit - mean, reach) for limit in law.interval(level))
        return mean - reach, mean + reach, mean - below, mean + above

    def limits(self) -> list[tuple[float, float]]:
        return [self.extent] * len(self.labels)
