"""A noise model for each quantity, joined as one."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.contract import Noise

if TYPE_CHECKING:
    from symdyn.tables.observations.data import Observations


class ByQuantity(Noise):
    """Each of the `parts` has the data of one quantity, and its `places` among the nuisance.

    Unless `is_corrected`, no scale counts as one that is corrected for degrees of freedom.
    """

    def __init__(
        self, data: Observations, name: str, parts: Sequence[Noise], is_corrected: bool
    ) -> None:
        super().__init__(data)
        self.name, self.parts = name, list(parts)
        owners = [(i, j) for i, part in enumerate(parts) for j in range(len(part.labels))]
        self.owners = sorted(owners, key=lambda x: x[1] >= parts[x[0]].scales)
        self.places = [
            [place for place, (owner, _) in enumerate(self.owners) if owner == i]
            for i in range(len(parts))
        ]
        self.labels = tuple(self._label_each(parts[i].labels[j])[i] for i, j in self.owners)
        self.scales = sum(part.scales for part in parts) * is_corrected
        self.is_sum_of_squares = all(part.is_sum_of_squares for part in parts)
        self.is_correlated = any(part.is_correlated for part in parts)

    def part(self, quantity: int) -> Noise:
        return self.parts[quantity]

    def has_own_scale(self, quantity: int) -> bool:
        part = self.parts[quantity]
        return len(self.parts) > 1 and bool(part.labels) and not part.is_count

    @property
    def trials(self) -> Array:
        return self._joined([part.trials[None] for part in self.parts])[0]

    def at(self, values: Array) -> Self:
        bound = copy.copy(self)
        bound.parts = [x.at(values[:, rows]) for x, rows in zip(self.parts, self.rows, strict=True)]
        return bound

    def each(self, nuisance: Array, *arrays: Array) -> Iterator[tuple[Any, ...]]:
        """Each part, with its share of the nuisance and of arrays by (member, observation)."""
        for part, rows, places in zip(self.parts, self.rows, self.places, strict=True):
            yield part, nuisance[:, places], *(array.take(rows, 1) for array in arrays)

    def _joined(self, pieces: Sequence[Array]) -> Array:
        return np.concatenate(pieces, 1).take(np.argsort(np.concatenate(self.rows)), 1)

    def _by_part(self, ask: Callable[..., Array], nuisance: Array, *arrays: Array) -> Array:
        return self._joined([ask(*share) for share in self.each(nuisance, *arrays)])

    def check(self) -> None:
        for part in self.parts:
            part.check()

    def check_fitted(self, mean: Array, unknowns: int) -> None:
        super().check_fitted(mean, unknowns)
        for part, rows in zip(self.parts, self.rows, strict=True):
            if len(rows):
                part.check_fitted(mean[rows], unknowns)

    def estimate(self, y: Array, mean: Array) -> Array:
        found = np.empty((len(mean), len(self.labels)))
        for part, rows, places in zip(self.parts, self.rows, self.places, strict=True):
            found[:, places] = part.estimate(y.take(rows, 1), mean.take(rows, 1))
        return found

    def loglik(self, y: Array, mean: Array, nuisance: Array) -> Array:
        return np.sum([x.loglik(*data, own) for x, own, *data in self.each(nuisance, y, mean)], 0)

    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        return self._by_part(lambda x, own, *data: x.residuals(*data, own), nuisance, y, mean)

    def random_residuals(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        return self._by_part(
            lambda x, own, *data: x.random_residuals(*data, own, rng), nuisance, y, mean
        )

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        return self._by_part(lambda x, own, m, g: x.whiten(m, own, g), nuisance, mean, gradient)

    def draw(self, mean: Array, nuisance: Array, rng: np.random.Generator) -> Array:
        return self._by_part(lambda x, own, m: x.draw(m, own, rng), nuisance, mean)

    def innovations(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        return self._by_part(
            lambda x, own, *data: x.innovations(*data, own, rng), nuisance, y, mean
        )

    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        return self._by_part(lambda x, own, m, z: x.compose(m, own, z), nuisance, mean, innovations)

    def sides(self, y: Array) -> Array:
        return self._joined([x.sides(y[:, i]) for x, i in zip(self.parts, self.rows, strict=True)])

    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        part = self.parts[quantity]
        own = nuisance if part.formulas else nuisance[self.places[quantity]]
        return part.bands(mean, error, own, 0, level, df)

    def limits(self) -> list[tuple[float, float]]:
        return [self.parts[i].limits()[j] for i, j in self.owners]

    def are_positive(self) -> list[bool]:
        return [self.parts[i].are_positive()[j] for i, j in self.owners]

    def log_prior(self, index: int, value: Array) -> Array:
        owner, place = self.owners[index]
        return self.parts[owner].log_prior(place, value)
