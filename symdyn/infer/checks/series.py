"""What the checks share: the data as separate series, and linear fits to their residuals."""

import numpy as np

from symdyn.engines.contract import Array
from symdyn.tables.observations import Observations


def series_of(data: Observations) -> list[slice]:
    """The observations of each quantity in each group."""
    ends = np.flatnonzero((np.diff(data.group) != 0) | (np.diff(data.quantity) != 0)) + 1
    return list(map(slice, [0, *ends.tolist()], [*ends.tolist(), len(data)]))


def span_of(columns: Array) -> Array:
    """An orthonormal basis of the columns, whatever their units, the main directions first."""
    sizes = np.abs(columns).max(0, initial=0.0)
    basis, weights, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return np.asarray(basis[:, weights > 1e-8 * weights.max(initial=0.0)])


def unexplained(columns: Array, values: Array) -> float:
    """The sum of squares that a linear fit leaves."""
    return float(np.square(values - columns @ np.linalg.lstsq(columns, values, None)[0]).sum())
