"""Normal errors on the log scale. The model is the median."""

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.normal import Normal


class Lognormal(Normal):
    name = "lognormal"
    has_even_spread, is_logarithmic = False, True

    def check(self) -> None:
        y = self.data.value
        are_counts = np.all((y >= 0) & (y == np.round(y)))
        instead = "noise='negbin' or 'poisson' for counts" if are_counts else "noise='normal'"
        self._refuse(y <= 0, "values above zero", instead)

    def _sizes(self) -> Array:
        return np.ones(len(self.rows))

    def _errors(self, y: Array, mean: Array) -> Array:
        return np.log(y / mean)

    def saturated(self, y: Array, nuisance: Array) -> Array:
        return super().saturated(y, nuisance) - np.log(y).sum(-1)

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        return gradient / (mean * self._sigma(nuisance))[..., None]

    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        return mean * np.exp(self._sigma(nuisance) * innovations)

    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        relative = np.where(mean > 0, error / mean, 0.0)
        logs = super().bands(np.log(mean), relative, nuisance, quantity, level, df)
        low, high, new_low, new_high = map(np.exp, logs)
        return low, high, new_low, new_high
