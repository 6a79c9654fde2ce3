"""Whether fits are of the same data, and which observation is which."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.tables.observations.data import Observations


def require_same_data(fits: Sequence[Estimate]) -> None:
    """The same values at the same times, however they are named, grouped or shifted."""
    first = fits[0].data
    for number, fit in enumerate(fits[1:], 2):
        data = fit.data
        if len(data) == len(first) and np.allclose(_points(data), _points(first), 1e-11, 0):
            continue
        how = (
            "other values or times"
            if len(data) == len(first)
            else f"{len(data)} points, not {len(first)}"
        )
        raise DataError(
            f"The fits are of different data: fit {number} has {how}. Likelihoods compare only on "
            "the same data, so refit with the same rows and columns."
        )


def _points(data: Observations) -> Array:
    times = data.clock.to_data(data.time)
    numbers = times if times.dtype.kind == "f" else times.astype(np.int64)
    return np.column_stack([numbers, data.value, _sides(data)])[canonical_order(data)]


def canonical_order(data: Observations) -> NDArray[np.intp]:
    given = [x.values for x in sorted(data.given, key=lambda x: x.column)]
    return np.lexsort((*given, _sides(data), data.time, data.value))


def _sides(data: Observations) -> Array:
    return np.zeros(len(data)) if data.censored is None else data.censored.astype(float)


def matching(data: Observations, other: Observations) -> NDArray[np.intp]:
    """For each of `other`'s observations, its place among the same ones in `data`."""
    order = np.empty(len(data), dtype=np.intp)
    order[canonical_order(other)] = canonical_order(data)
    return order
