"""The limits beyond which each observation would only be reported as beyond them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symdyn.engines.contract import Array

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from symdyn.tables.observations.data import Observations


class Limits:
    """A value on its row's `low` or `high` is censored there, so drawn data need no marks."""

    def __init__(self, data: Observations) -> None:
        marks = np.zeros(len(data)) if data.censored is None else data.censored
        self.low = _floors(data, data.value, marks < 0)
        self.high = -_floors(data, -data.value, marks > 0)

    def read(self, y: Array) -> tuple[Array, Array]:
        """The values or their limits, and the side on which each is censored."""
        return np.clip(y, self.low, self.high), 1.0 * (y >= self.high) - (y <= self.low)

    def censor(self, y: Array) -> Array:
        inside = np.clip(y, np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))
        return np.where(y < self.low, self.low, np.where(y > self.high, self.high, inside))


def _floors(data: Observations, values: Array, is_below: NDArray[np.bool_]) -> Array:
    """An exact value had the highest limit that it passes: of its series, or else of any."""
    floors = np.full(len(data), -np.inf)
    anywhere = np.unique(values[is_below])
    for rows in data.series() if len(anywhere) else ():
        own = np.unique(values[rows][is_below[rows]])
        limits = np.append(-np.inf, own if len(own) else anywhere)
        passed = limits[np.searchsorted(limits, values[rows], "right") - 1]
        floors[rows] = np.where(is_below[rows], passed, np.nextafter(passed, -np.inf))
    return floors
