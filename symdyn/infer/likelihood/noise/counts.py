"""What the Poisson and negative binomial models share.

The variance is mean + mean^2/k, and Poisson is the limit of a large k. Likelihoods are written
as a saturated part less a deviance, which keeps their digits for large counts and large k.
"""

from abc import abstractmethod

import numpy as np
from scipy import special

from symdyn.core.errors import DataError
from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.contract import Deviance, critical_value

_ROUNDING = 1e-6  # an integrator may leave an extinct population this far below zero
_LEAST_MEAN = 1e-300


def stirling_error(x: Array) -> Array:
    """log(gamma(x)) less Stirling's formula."""
    small = np.minimum(x, 30.0)
    direct = special.gammaln(small) - (small - 0.5) * np.log(small) + small - np.log(2 * np.pi) / 2
    square = 1 / (x * x)
    return np.where(x < 30, direct, (1 / 12 - square * (1 / 360 - square / 1260)) / x)


def admissible(mean: Array) -> Array:
    return np.where(mean > -_ROUNDING, np.maximum(mean, _LEAST_MEAN), np.nan)


def log_ratio(top: Array, bottom: Array, difference: Array) -> Array:
    """log(top/bottom), without cancellation when they are close; 0 where top is 0."""
    change = difference / bottom
    return np.where(np.abs(change) < 0.5, np.log1p(change), np.log(top / bottom + (top == 0)))


def count_quantile(probability: Array | float, mean: Array, k: Array) -> Array:
    from scipy import stats

    k = np.minimum(k, 1e7 * mean)
    return np.asarray(stats.nbinom.ppf(probability, k, k / (k + mean)))


class Counts(Deviance):
    is_count = True

    @abstractmethod
    def _k(self, nuisance: Array) -> Array:
        """The dispersion of each quantity."""

    @abstractmethod
    def _half_deviance(self, y: Array, mean: Array, k: Array) -> Array: ...

    def check(self) -> None:
        y = self.data.value
        if self.data.sigma is not None:
            raise DataError(
                f"noise='{self.name}' takes the spread from the mean, so it has no use for sigma. "
                "Leave sigma out, or use noise='normal'."
            )
        instead = "noise='lognormal' or 'normal'" if np.all(y > 0) else "noise='normal'"
        self._refuse((y < 0) | (y != np.round(y)), "whole counts of zero or more", instead)

    def check_fitted(self, mean: Array, unknowns: int) -> None:
        self._refuse(
            (mean <= _LEAST_MEAN) & (self.data.value > 0),
            "a count of 0 where the model has 0, as it does at its best fit",
            "a model that is above 0 there, as by a free initial value, or noise='normal'",
        )

    def _variance(self, mean: Array, nuisance: Array) -> Array:
        return mean * (1 + mean / self._spread(self._k(nuisance)))

    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        mean = admissible(mean)
        half = self._half_deviance(y, mean, self._spread(self._k(nuisance)))
        return np.sign(y - mean) * np.sqrt(2 * np.maximum(half, 0.0))

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        weight = np.where(mean > 0, self._variance(admissible(mean), nuisance) ** -0.5, 0.0)
        return gradient * weight[..., None]

    def slopes(
        self, y: Array, mean: Array, nuisance: Array, residuals: Array, gradient: Array
    ) -> Array:
        variance = self._variance(admissible(mean), nuisance)
        close = np.abs(y - mean) <= 1e-7 * mean
        weight = np.where(close, variance**-0.5, (y - mean) / residuals / variance)
        return gradient * np.where(mean > _LEAST_MEAN, weight, 0.0)[..., None]

    def innovations(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        return self.random_residuals(y, mean, nuisance, rng)

    def random_residuals(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        """They are standard normal under the model, up to where a tail has no digits left."""
        mean = admissible(mean)
        k = np.minimum(self._spread(self._k(nuisance)), 1e7 * mean)
        below = np.where(y > 0, special.betainc(k, np.maximum(y, 1), k / (k + mean)), 0.0)
        upto = special.betainc(k, y + 1, k / (k + mean))
        share = below + rng.random(y.shape) * (upto - below)
        is_far = np.abs(share - 0.5) > 0.5 - 1e-12
        return np.where(is_far, self.residuals(y, mean, nuisance), special.ndtri(share))

    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        probability = np.clip(special.ndtr(innovations), 1e-15, 1 - 1e-15)
        return count_quantile(probability, admissible(mean), self._spread(self._k(nuisance)))

    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        mean = admissible(mean)
        relative = np.where(mean > _LEAST_MEAN, error / mean, 0.0)
        factor = np.exp(critical_value(level, df) * relative)
        # Doubt about the mean is more dispersion: a gamma mixture with the same variance.
        excess = 1 / self._k(nuisance[None])[0, quantity]
        k = 1 / (excess + relative**2 * (1 + excess))
        low, high = (count_quantile((1 + side * level) / 2, mean, k) for side in (-1, 1))
        unknown = np.isinf(error)
        high = np.where(unknown, np.inf, high)
        return mean / factor, mean * factor, np.where(unknown, 0.0, low), high
