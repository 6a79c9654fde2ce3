"""What the checks share: linear fits to the residuals."""

import numpy as np

from symdyn.engines.contract import Array


def span_of(columns: Array) -> Array:
    """An orthonormal basis of the columns, whatever their units, the main directions first."""
    sizes = np.abs(columns).max(0, initial=0.0)
    basis, weights, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return np.asarray(basis[:, weights > 1e-8 * weights.max(initial=0.0)])


def unexplained(columns: Array, values: Array) -> float:
    """The sum of squares that a linear fit leaves."""
    return float(np.square(values - columns @ np.linalg.lstsq(columns, values, None)[0]).sum())
