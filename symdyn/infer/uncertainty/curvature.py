"""Standard errors from the curvature of the likelihood, with a check of its rank."""

import numpy as np

from symdyn.engines.contract import Array

_OVERLAP = 1e-5  # a quantity that moves this much along a flat direction is not determined
_HOPELESS = 1e3  # a standard error this many times the size of its parameter means nothing


class Curvature:
    """`information` is (observation, unknown) and `units` the size of each unknown.

    Columns are brought to one length first, so the rank does not depend on units.
    """

    def __init__(self, information: Array, units: Array, precision: float) -> None:
        scaled = information * units
        lengths = np.sqrt(np.square(scaled).sum(0))
        longest = lengths.max() or 1.0
        self.has_effect = lengths > 1e-14 * longest
        lengths = np.where(self.has_effect, lengths, longest)
        self.units, self.scale = units, units / lengths
        _, singular, directions = np.linalg.svd(
            scaled / lengths * self.has_effect, full_matrices=False
        )
        firm = singular > precision * singular[0]
        self.rank = int(firm.sum())
        self.flat = directions[~firm]
        self.root = directions[firm].T / singular[firm]

    def errors(self, gradient: Array) -> Array:
        """The standard errors of quantities with these gradients, on the last axis."""
        scaled = gradient * self.scale
        scale = np.abs(scaled).max(-1, keepdims=True)
        scaled = scaled / np.where(scale > 0, scale, 1.0)
        errors = scale[..., 0] * np.sqrt(np.square(scaled @ self.root).sum(-1))
        return np.where(np.abs(scaled @ self.flat.T).sum(-1) > _OVERLAP, np.inf, errors)

    def parameter_errors(self) -> Array:
        errors = self.errors(np.eye(len(self.units)))
        return np.where(errors > _HOPELESS * self.units, np.inf, errors)

    def covariance(self) -> Array:
        """Infinite variances and undefined covariances for what is not determined."""
        root = self.root * self.scale[:, None]
        with np.errstate(over="ignore"):
            covariance = root @ root.T
        lost = np.flatnonzero(np.isinf(self.parameter_errors()))
        covariance[lost, :] = covariance[:, lost] = np.nan
        covariance[lost, lost] = np.inf
        return covariance

    def correlation(self) -> Array:
        """Not from the covariance, in which the square of an extreme parameter is lost."""
        lengths = np.linalg.norm(self.root, axis=1)
        root = self.root / np.where(np.isinf(self.parameter_errors()), np.nan, lengths)[:, None]
        return np.asarray(root @ root.T)

    def response(self, gradient: Array) -> Array:
        """How the best parameters move for each unit by which a quantity is forced to."""
        is_free = np.isinf(self.errors(gradient))  # then it moves them along a ridge
        root = (self.flat.T if is_free else self.root) * self.scale[:, None]
        along = gradient @ root
        size = np.abs(along).max()
        return np.asarray(root @ (along / size) / np.square(along / size).sum() / size)
