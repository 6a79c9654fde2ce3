"""The law of one observation, given the model's value and one parameter of its own, `own`.

Both may differ from row to row. `side` is -1 where the truth is only known to be below `y`, 1 where
it is above, and 0 where `y` is exact.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.student import DEGREES, LOG_PEAK

_ROUNDING = 1e-6  # of a limit: an integrator may leave a state this far below zero
_SURE = 1e-15


class Terms(NamedTuple):
    """Two rows for each observation, on the last axis, of the `pull` and `root` of an Evaluation.

    The root is `by_mean` times the gradient of the mean, plus `by_own` times that of `own`.
    """

    loglik: Array
    pull: Array
    by_mean: Array
    by_own: Array


def pair(first: Array | float, second: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(first, second), -1)


def over(top: Array, bottom: Array) -> Array:
    return np.where(bottom == 0, 0.0, top / bottom)


def normal_score(probability: Array) -> Array:
    return special.ndtri(np.clip(probability, _SURE, 1 - _SURE))


class Law(ABC):
    is_count: ClassVar[bool] = False

    @abstractmethod
    def loglik(self, y: Array, side: Array, mean: Array, own: Array) -> Array: ...

    @abstractmethod
    def terms(self, y: Array, side: Array, mean: Array, own: Array) -> Terms: ...

    def informative_terms(self, y: Array, side: Array, mean: Array, own: Array) -> Terms:
        """With a root that is fit for standard errors, where that of `terms` only steers."""
        return self.terms(y, side, mean, own)

    @abstractmethod
    def scores(self, y: Array, side: Array, mean: Array, own: Array, chance: Array) -> Array:
        """Quantile residuals. The uniform `chance` picks among those that a value stands for."""

    @abstractmethod
    def from_scores(self, scores: Array, mean: Array, own: Array) -> Array: ...

    def draw(self, mean: Array, own: Array, rng: np.random.Generator) -> Array:
        return self.from_scores(rng.standard_normal(mean.shape), mean, own)


class NormalLaw(Law):
    """`own` is the scale."""

    def errors(self, y: Array, side: Array, mean: Array) -> Array:
        return y - mean

    def _stretch(self, mean: Array) -> Array | float:
        """How far the mean moves for each unit of error."""
        return 1.0

    def _log_density(self, z: Array) -> Array:
        return -(z * z + math.log(2 * math.pi)) / 2

    def _fall(self, z: Array) -> Array:
        """Minus the slope of the log density."""
        return z

    def _log_below(self, z: Array) -> Array:
        return special.log_ndtr(z)

    def _hazard(self, z: Array) -> Array:
        """The slope of `_log_below`."""
        return math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2))

    def loglik(self, y: Array, side: Array, mean: Array, own: Array) -> Array:
        z = self.errors(y, side, mean) / own
        exact = self._log_density(z) - np.log(own * self._stretch(y))
        return np.where(side, self._log_below(-side * z), exact) if side.any() else exact

    def terms(self, y: Array, side: Array, mean: Array, own: Array) -> Terms:
        z = self.errors(y, side, mean) / own
        weight, lever, second = self._exact_root(z, side)
        push, excess = self._fall(z), (z - lever) * self._fall(z) - 1
        if side.any():
            hazard = self._hazard(-side * z)
            bend = hazard * (hazard + self._fall(-side * z))
            bend = np.clip(bend, np.minimum(hazard * hazard, 1.0) / 2, 1.0)
            weight, lever = np.where(side, np.sqrt(bend), weight), np.where(side, z, lever)
            push, second = np.where(side, side * hazard, push), np.where(side, 0.0, second)
        return Terms(
            self.loglik(y, side, mean, own),
            pair(over(push, weight), over(excess, second)),
            pair(over(weight / own, self._stretch(mean) + 0 * z), 0.0),
            pair(weight * lever / own, second / own),
        )

    def _exact_root(self, z: Array, side: Array) -> tuple[Array, Array, Array]:
        """Of an exact value: its first row's weight, that row's lever on the scale, its second.

        Beside censored values the exact ones are no fair sample, so they count as observed.
        """
        is_observed = side.any(-1, keepdims=True)
        return np.ones(1), z * is_observed, np.sqrt(2.0 - is_observed)

    def scores(self, y: Array, side: Array, mean: Array, own: Array, chance: Array) -> Array:
        z = self.errors(y, side, mean) / own
        beyond = -side * special.ndtri_exp(self._log_below(-side * z) + np.log1p(-chance))
        return np.where(side, beyond, self._as_normal(z))

    def _as_normal(self, z: Array) -> Array:
        return z

    def from_scores(self, scores: Array, mean: Array, own: Array) -> Array:
        return mean + own * scores


class LognormalLaw(NormalLaw):
    def errors(self, y: Array, side: Array, mean: Array) -> Array:
        """A model that is at 0, as before a dose, is surely below any limit."""
        is_below = (side < 0) & (mean > -_ROUNDING * y)
        return np.log(y) - np.log(np.where(is_below, np.maximum(mean, 1e-300), mean))

    def _stretch(self, mean: Array) -> Array:
        return mean

    def from_scores(self, scores: Array, mean: Array, own: Array) -> Array:
        return mean * np.exp(own * scores)


class StudentLaw(NormalLaw):
    def _log_density(self, z: Array) -> Array:
        return LOG_PEAK - (DEGREES + 1) / 2 * np.log1p(z * z / DEGREES)

    def _fall(self, z: Array) -> Array:
        return (DEGREES + 1) * z / (DEGREES + z * z)

    def _log_below(self, z: Array) -> Array:
        return np.log(special.stdtr(DEGREES, z))

    def _hazard(self, z: Array) -> Array:
        return np.exp(self._log_density(z) - self._log_below(z))

    def _exact_root(self, z: Array, side: Array) -> tuple[Array, Array, Array]:
        weight, second = np.sqrt(np.array([[DEGREES + 1], [2 * DEGREES]]) / (DEGREES + 3))
        return weight, np.zeros(1), second

    def _as_normal(self, z: Array) -> Array:
        return -np.sign(z) * special.ndtri_exp(self._log_below(-np.abs(z)))

    def from_scores(self, scores: Array, mean: Array, own: Array) -> Array:
        tail = special.stdtrit(DEGREES, special.ndtr(-np.abs(scores)))
        return np.asarray(mean - own * np.sign(scores) * tail)
