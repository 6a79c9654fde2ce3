"""Standard errors from the curvature of the likelihood, with a check of its rank."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from symdyn.engines.contract import Array
from symdyn.infer.experiment.blocks import Blocks

_OVERLAP = 1e-5  # a quantity that moves this much along a flat direction is not determined
_HOPELESS = 1e3  # a standard error this many times the size of its parameter means nothing


class Curvature:
    """`information` is a square root of it, in blocks, and `units` the size of each unknown.

    Columns are brought to one length first, so the rank does not depend on units. In that `scale`,
    `root @ root.T` is the covariance, and the columns of `flat` are the directions that the data
    leave open. With groups both are sparse.
    """

    def __init__(self, blocks: Blocks, information: Array, units: Array, precision: float) -> None:
        scaled = blocks.scaled(information, units)
        lengths = np.sqrt(blocks.totals(np.square(scaled)))
        longest = lengths.max() or 1.0
        self.has_effect = lengths > 1e-14 * longest
        lengths = np.where(self.has_effect, lengths, longest)
        self.units, self.scale = units, units / lengths
        factors = _dense_factors if blocks.is_single else _block_factors
        self.root, self.flat = factors(
            blocks, blocks.scaled(scaled, self.has_effect / lengths), precision
        )
        self.rank = len(units) - self.flat.shape[1]

    def lessen(self, by_unknown: Array) -> None:
        """Take these from the information's diagonal, which no square root can hold.

        Where that would leave next to none, a hundredth is left.
        """
        if by_unknown.any():
            root = _dense(self.root)
            lost = root * (np.sqrt(by_unknown) * self.scale)[:, None]
            shares, directions = np.linalg.eigh(lost.T @ lost)
            self.root = root @ directions / np.sqrt(np.maximum(1 - shares, 1e-2))

    def errors(self, gradient: Array) -> Array:
        """The standard errors of quantities with these gradients, on the last axis."""
        scaled = (gradient * self.scale).reshape(-1, len(self.scale))
        size = np.abs(scaled).max(-1)
        scaled = scaled / np.where(size > 0, size, 1.0)[:, None]
        errors = size * _lengths(scaled @ self.root, scaled @ self.flat)
        return errors.reshape(gradient.shape[:-1])

    @cached_property
    def parameter_errors(self) -> Array:
        errors = self.scale * _lengths(self.root, self.flat)
        return np.where(errors > _HOPELESS * self.units, np.inf, errors)

    def in_steps(self) -> Array:
        """Steps that each raise the deviance by 1, as columns."""
        return _dense(self.root) * (self.scale / self.units)[:, None]

    def covariance(self) -> Array:
        """Infinite variances and undefined covariances for what is not determined."""
        errors = self.parameter_errors
        with np.errstate(all="ignore"):
            covariance = self.correlation() * errors * errors[:, None]
            np.fill_diagonal(covariance, errors * errors)
        return covariance

    def correlation(self) -> Array:
        squares = _dense(self.root @ self.root.T)
        lengths = np.where(np.isinf(self.parameter_errors), np.nan, np.sqrt(squares.diagonal()))
        return np.asarray(squares / lengths / lengths[:, None])

    def response(self, gradient: Array) -> Array:
        """How the best parameters move for each unit by which a quantity is forced to."""
        root = self.flat if np.isinf(self.errors(gradient)) else self.root  # along a ridge, if free
        along = (gradient * self.scale) @ root
        size = np.abs(along).max()
        return np.asarray(
            self.scale * (root @ (along / size)) / np.square(along / size).sum() / size
        )


def _lengths(firm: Any, flat: Any) -> Array:
    return np.where(abs(flat).sum(1) > _OVERLAP, np.inf, np.sqrt((firm * firm).sum(1)))


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _dense_factors(blocks: Blocks, columns: Array, precision: float) -> tuple[Any, Any]:
    _, singular, directions = np.linalg.svd(columns, full_matrices=False)
    firm = singular > precision * singular[0]
    return directions[firm].T / singular[firm], directions[~firm].T


def _block_factors(blocks: Blocks, columns: Array, precision: float) -> tuple[Any, Any]:
    """Each group's own unknowns first, then the shared ones from what those leave unexplained."""
    own, places, size = blocks.is_own, blocks.places, blocks.size
    count, shared = int(own.sum()), places[0, ~own]
    following = np.zeros((size + 1, len(shared)))  # how every unknown moves with the shared ones
    following[shared] = np.eye(len(shared))
    left, pieces = [], []
    for groups, rows in blocks.by_group(columns):
        where = places[groups][:, own]
        padding = np.zeros((len(groups), count, len(own)))
        padding[..., own] = np.eye(count) * (where == size)[:, None]  # a held value is known
        rows = np.concatenate([rows, padding], 1)
        basis, singular, directions = np.linalg.svd(rows[..., own], full_matrices=False)
        firm = singular > precision
        directions = directions / np.where(firm, singular, 1.0)[..., None]
        explained = basis.mT @ rows[..., ~own] * firm[..., None]
        following[where] = -directions.mT @ explained
        left.append(np.concatenate(rows[..., ~own] - basis @ explained))
        pieces.append((directions.reshape(-1, count), where.repeat(count, 0), firm.ravel()))
    entries, where, firm = map(np.concatenate, zip(*pieces, strict=True))
    starts = count * np.arange(len(entries) + 1)
    of_own = sparse.csc_array((entries.ravel(), where.ravel(), starts), (size + 1, len(entries)))[
        :-1
    ]
    _, singular, directions = np.linalg.svd(np.concatenate(left), full_matrices=False)
    moves = following[:-1] @ directions.T
    lengths = np.linalg.norm(moves, axis=0)
    is_firm = singular > precision * lengths
    return (
        sparse.hstack([of_own[:, firm], moves[:, is_firm] / singular[is_firm]], "csr"),
        sparse.hstack([of_own[:, ~firm], moves[:, ~is_firm] / lengths[~is_firm]], "csr"),
    )
