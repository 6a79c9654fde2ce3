"""Student's t errors with four degrees of freedom, which give an outlier little weight.

The degrees of freedom are not estimated: short series say little about them, and the likelihood
is unbounded as they fall.
"""

import math

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.contract import critical_value
from symdyn.infer.likelihood.noise.normal import Normal

DEGREES = 4.0
LOG_PEAK = (
    math.lgamma((DEGREES + 1) / 2) - math.lgamma(DEGREES / 2) - math.log(DEGREES * math.pi) / 2
)
_MOST_SCALE_STEPS = 50


class Student(Normal):
    name = "student"
    has_set_spread = False

    @property
    def is_least_squares(self) -> bool:
        return not self.scales

    def estimate(self, y: Array, mean: Array) -> Array:
        squares = np.square(y - mean)
        if not self.scales:
            return squares[..., :0]
        # The score is concave in the precision, so Newton's steps from below never overshoot.
        # The cap on them serves an outlier that is many orders of magnitude out.
        variance = self._sums(squares) / self.counts * (1 + 1 / DEGREES) + self.least_variance
        for _ in range(_MOST_SCALE_STEPS):
            share = squares / (DEGREES * self._spread(variance) + squares)
            shortfall = self.counts / (DEGREES + 1) - self._sums(share)
            growth = np.clip(shortfall / (self._sums(share * (1 - share)) + 1e-300), 0.0, 1e3)
            moving = (growth > 1e-9) & (variance > self.least_variance)
            if not moving.any():
                break
            variance = np.where(moving, variance / (1 + growth), variance)
        return np.sqrt(np.maximum(variance, self.least_variance))

    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        z = super().residuals(y, mean, nuisance)
        return np.sign(z) * np.sqrt((DEGREES + 1) * np.log1p(z * z / DEGREES))

    def saturated(self, y: Array, nuisance: Array) -> Array:
        return y.shape[-1] * LOG_PEAK - self._log_scales(nuisance)

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        return super().whiten(mean, nuisance, gradient) * math.sqrt((DEGREES + 1) / (DEGREES + 3))

    def slopes(
        self, y: Array, mean: Array, nuisance: Array, residuals: Array, gradient: Array
    ) -> Array:
        z = super().residuals(y, mean, nuisance)
        ratio = np.where(residuals != 0, z / residuals, math.sqrt(DEGREES / (DEGREES + 1)))
        weight = (DEGREES + 1) * ratio / (DEGREES + z * z) / self._sigma(nuisance)
        return gradient * weight[..., None]

    def draw(self, mean: Array, nuisance: Array, rng: np.random.Generator) -> Array:
        return self.compose(mean, nuisance, rng.standard_t(DEGREES, mean.shape))

    def innovations(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        return super().residuals(y, mean, nuisance)

    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        reach = critical_value(level, df)
        tails = critical_value(level, DEGREES) * reach / critical_value(level, np.inf)
        new = np.hypot(reach * error, tails * self._typical_sigma(nuisance, quantity))
        return mean - reach * error, mean + reach * error, mean - new, mean + new
