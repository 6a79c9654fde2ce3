"""Normal errors whose correlation is rho to the power of the steps of time between them.

A step is the median spacing of the data, so gaps are respected. Each quantity in each group is
a series of its own; they share rho. Sigma is the standard deviation of one error.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symdyn.core.errors import DataError
from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.line_search import maximise
from symdyn.infer.likelihood.noise.normal import Normal

if TYPE_CHECKING:
    from symdyn.tables.observations.data import Observations

_GREATEST = 0.999


class Autoregressive(Normal):
    name = "ar1"
    is_correlated = True

    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        self.labels = (*self.labels, "rho")
        linked = (np.diff(data.quantity) == 0) & (np.diff(data.group) == 0)
        self.follows = np.concatenate([[False], linked])
        self.previous = np.arange(len(data)) - self.follows
        gaps = data.time - data.time[self.previous]
        spaced = np.sort(gaps[gaps > 0])
        steps = gaps / (spaced[(len(spaced) - 1) // 2] if len(spaced) else 1.0)
        # A negative correlation has a meaning only over whole steps.
        whole = np.allclose(steps, np.round(steps), rtol=1e-6, atol=0)
        self.least_rho = -_GREATEST if whole else 0.0
        self.steps, self.step_of = np.unique(
            np.round(steps, 0 if whole else 12), return_inverse=True
        )

    def check(self) -> None:
        repeated = self.follows & (self.data.time == self.data.time[self.previous])
        if repeated.any():
            raise DataError(
                f"noise='ar1' needs one value at each time, but "
                f"{self.data.describe_row(int(np.argmax(repeated)))} is a replicate. Name the "
                "column that tells the series apart with by=, or use noise='normal'."
            )

    def _links(self, rho: Array) -> tuple[Array, Array]:
        """Each error's correlation with the one before, and its share of new variance."""
        link = (rho**self.steps).take(self.step_of, -1) * self.follows
        return link, 1 - link * link

    def _standard(self, errors: Array) -> Array:
        return errors if self.data.sigma is None else errors / self.data.sigma

    def estimate(self, y: Array, mean: Array) -> Array:
        errors = self._standard(y - mean)[:, None, :]
        before = errors.take(self.previous, -1)

        def squares_and_shares(rho: Array) -> tuple[Array, Array]:
            link, share = self._links(rho[..., None])
            return np.square(errors - link * before) / share, share

        def loglik(angle: Array) -> Array:
            squares, share = squares_and_shares(np.tanh(angle))
            lost = self._log_scales(self._scale_of(squares)) if self.scales else squares.sum(-1) / 2
            return -lost - np.log(share).sum(-1) / 2

        angle = maximise(loglik, np.arctanh(self.least_rho), np.arctanh(_GREATEST), len(mean))
        rho = np.tanh(angle)[:, None]
        return np.concatenate([self._scale_of(squares_and_shares(rho)[0][:, 0]), rho], -1)

    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        z = super().residuals(y, mean, nuisance)
        link, share = self._links(nuisance[:, -1:])
        return (z - link * z.take(self.previous, -1)) / np.sqrt(share)

    def saturated(self, y: Array, nuisance: Array) -> Array:
        _, share = self._links(nuisance[:, -1:])
        return super().saturated(y, nuisance) - np.log(share).sum(-1) / 2

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        z = super().whiten(mean, nuisance, gradient)
        link, share = self._links(nuisance[:, -1:])
        return (z - link[..., None] * z.take(self.previous, 1)) / np.sqrt(share)[..., None]

    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        link, share = self._links(nuisance[:, -1:])
        z = innovations * np.sqrt(share)
        for index in np.flatnonzero(self.follows):
            z[:, index] += link[:, index] * z[:, index - 1]
        return super().compose(mean, nuisance, z)

    def limits(self) -> list[tuple[float, float]]:
        return [*super().limits()[:-1], (self.least_rho, _GREATEST)]

    def are_positive(self) -> list[bool]:
        return [True] * self.scales + [False]

    def log_prior(self, index: int, value: Array) -> Array:
        return super().log_prior(index, value) if index < self.scales else np.zeros_like(value)
