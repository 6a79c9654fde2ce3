"""Derivatives kept in blocks, since a group feels only the shared unknowns and its own.

A Jacobian is (..., observation, column), with a column for each fitted parameter of the model.
Which unknown a column stands for depends on the observation's group. So time and memory grow with
the number of groups, and not with its square.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from symdyn.engines.contract import Array

Indices = NDArray[np.intp]


class Blocks:
    """`places` are the unknowns by (group, column); `size` stands where a group holds a value.

    `edges` are the groups' first observations, and the end.
    """

    def __init__(self, places: Indices, size: int, edges: Indices) -> None:
        self.places, self.size, self.edges = places, size, edges
        self.is_single = len(places) == 1
        self.is_own = (places != places[0]).any(0)

    def gather(self, by_unknown: Array, held: float = 0.0) -> Array:
        """(..., unknown) as (..., group, column)."""
        last = np.full((*by_unknown.shape[:-1], 1), held)
        return np.concatenate([by_unknown, last], -1)[..., self.places]

    def scatter(self, by_group: Array) -> Array:
        """(..., group, column) as (..., unknown), with a shared unknown's entries summed."""
        own, found = self.is_own, np.zeros((*by_group.shape[:-2], self.size + 1))
        found[..., self.places[:, own]] = by_group[..., own]
        found[..., self.places[0, ~own]] = by_group[..., ~own].sum(-2)
        return found[..., :-1]

    def scaled(self, jacobian: Array, factors: Array) -> Array:
        """With each unknown's derivatives multiplied by its factor."""
        if self.is_single:
            return jacobian * factors[..., None, :]
        return jacobian * self.gather(factors).repeat(np.diff(self.edges), -2)

    def totals(self, jacobian: Array) -> Array:
        """The sum over the observations, for each unknown."""
        if self.is_single:
            return np.asarray(jacobian.sum(-2))
        return self.scatter(np.add.reduceat(jacobian, self.edges[:-1], -2))

    def dense(self, jacobian: Array) -> Array:
        """With a column for each unknown. It grows as the square of the groups' number."""
        if self.is_single:
            return jacobian
        columns = self.places.repeat(np.diff(self.edges), 0)
        found = np.zeros((*jacobian.shape[:-1], self.size + 1))
        found[..., np.arange(len(columns))[:, None], columns] = jacobian
        return found[..., :-1]

    def by_group(self, jacobian: Array) -> list[tuple[Indices, Array]]:
        """Groups of one length together: their numbers, and (..., group, observation, column)."""
        return [(groups, jacobian[..., rows, :]) for groups, rows in self._of_one_length]

    @cached_property
    def _of_one_length(self) -> list[tuple[Indices, Indices]]:
        lengths = np.diff(self.edges)
        alike = (np.flatnonzero(lengths == length) for length in np.unique(lengths))
        return [(x, self.edges[x, None] + np.arange(lengths[x[0]])) for x in alike]
