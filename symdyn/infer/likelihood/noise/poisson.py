"""Counts whose variance is their mean."""

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.counts import Counts, admissible, log_ratio, stirling_error


class Poisson(Counts):
    name = "poisson"
    has_set_spread = True

    def _k(self, nuisance: Array) -> Array:
        return np.full((len(nuisance), len(self.rows)), np.inf)

    def _half_deviance(self, y: Array, mean: Array, k: Array) -> Array:
        return y * log_ratio(y, mean, y - mean) - (y - mean)

    def estimate(self, y: Array, mean: Array) -> Array:
        return mean[:, :0]

    def saturated(self, y: Array, nuisance: Array) -> Array:
        return np.where(y > 0, -stirling_error(y) - np.log(2 * np.pi * y) / 2, 0.0).sum(-1)

    def draw(self, mean: Array, nuisance: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(admissible(mean)).astype(float)
