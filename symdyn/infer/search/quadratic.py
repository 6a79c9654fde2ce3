"""The cost near each member of a batch, as a quadratic in its step, and the damped best step.

Both forms are made from a square root of the information and the pull along it. A tether is one
more row of both, which any unknown may feel.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from symdyn.engines.contract import Array
from symdyn.infer.experiment.blocks import Blocks


class Quadratic:
    """Indexed by member, like an array. `downhill` is the score, and `diagonal` the curvature."""

    def __init__(self, blocks: Blocks, downhill: Array, diagonal: Array, *parts: Array) -> None:
        self.blocks, self.downhill, self.diagonal, self.parts = blocks, downhill, diagonal, parts

    def __getitem__(self, members: Any) -> Self:
        arrays = (self.downhill, self.diagonal, *self.parts)
        return type(self)(self.blocks, *(array[members] for array in arrays))

    def __setitem__(self, members: Any, other: Self) -> None:
        self.downhill[members], self.diagonal[members] = other.downhill, other.diagonal
        for own, new in zip(self.parts, other.parts, strict=True):
            own[members] = new


class NormalEquations(Quadratic):
    """The quicker form, for one block of slopes that are not nearly parallel."""

    @classmethod
    def of(cls, blocks: Blocks, root: Array, pull: Array, tether: Array | None) -> Self:
        if tether is not None:
            root = np.concatenate([root, tether[:, None, :-1]], 1)
            pull = np.concatenate([pull, tether[:, -1:]], 1)
        across = root.transpose(0, 2, 1)
        matrix = across @ root
        return cls(
            blocks, (across @ pull[..., None])[..., 0], matrix.diagonal(0, 1, 2).copy(), matrix
        )

    def within(self, free: NDArray[np.bool_]) -> Self:
        matrix = self.parts[0] * (free[:, :, None] & free[:, None, :])
        return type(self)(self.blocks, self.downhill * free, self.diagonal * free, matrix)

    def step(self, brake: Array) -> Array:
        matrix = self.parts[0].copy()
        matrix.reshape(len(matrix), -1)[:, :: brake.shape[1] + 1] += brake
        return _solve(matrix, self.downhill)

    def slope_and_bend(self, step: Array) -> tuple[Array, Array]:
        bend = step[:, None] @ self.parts[0] @ step[..., None]
        return (self.downhill * step).sum(-1), bend[:, 0, 0]


class Triangles(Quadratic):
    """A QR factor for each group, with the pull as its last column. It squares nothing."""

    @classmethod
    def of(cls, blocks: Blocks, root: Array, pull: Array, tether: Array | None) -> Self:
        whole = np.concatenate([root, pull[..., None]], -1)
        triangles = np.zeros((len(root), len(blocks.places), *whole.shape[-1:] * 2))
        for groups, rows in blocks.by_group(whole):
            triangles[:, groups, : rows.shape[-2]] = _triangle(rows)
        tether = np.zeros((len(root), blocks.size + 1)) if tether is None else tether
        downhill = blocks.totals(root * pull[..., None]) + tether[:, :-1] * tether[:, -1:]
        diagonal = blocks.totals(root * root) + np.square(tether[:, :-1])
        return cls(blocks, downhill, diagonal, triangles, tether)

    def within(self, free: NDArray[np.bool_]) -> Self:
        triangles, tether = (part.copy() for part in self.parts)
        triangles[..., :-1] *= self.blocks.gather(free.astype(float))[:, :, None]
        tether[:, :-1] *= free
        return type(self)(
            self.blocks, self.downhill * free, self.diagonal * free, triangles, tether
        )

    def step(self, brake: Array) -> Array:
        """Each group's own unknowns are eliminated first, which leaves a small shared system."""
        blocks, (triangles, tether) = self.blocks, self.parts
        own, shared = np.flatnonzero(blocks.is_own), np.flatnonzero(~blocks.is_own)
        count, brakes = len(own), np.sqrt(blocks.gather(brake, 1.0))
        near = _braked(triangles[..., [*own, *shared, -1]], brakes[..., own])
        rest = near[:, :, count:, count:].reshape(len(brake), -1, len(shared) + 1)
        far = _braked(rest, brakes[:, 0, shared])[:, : len(shared)]
        near, coupling = near[:, :, :count], near[:, :, :count, count:-1]
        own_pull, shared_pull = near[..., -1], far[..., -1]
        if tether.any():  # Sherman and Morrison's update, where the curvature is 1 every way
            row = blocks.gather(tether[:, :-1])
            own_row = _solve(near[..., :count].mT, row[..., own])
            left = row[:, 0, shared] - (own_row[..., None] * coupling).sum((1, 2))
            shared_row = _solve(far[..., :-1].mT, left)
            met = (own_row * own_pull).sum((1, 2)) + (shared_row * shared_pull).sum(1)
            length = np.square(own_row).sum((1, 2)) + np.square(shared_row).sum(1)
            share = ((tether[:, -1] - met) / (1 + length))[:, None]
            own_pull = own_pull + share[..., None] * own_row
            shared_pull = shared_pull + share * shared_row
        steps = np.zeros(brakes.shape)
        common = steps[:, 0, shared] = _solve(far[..., :-1], shared_pull)
        steps[..., own] = _solve(
            near[..., :count], own_pull - (coupling * common[:, None, None]).sum(-1)
        )
        return blocks.scatter(steps)

    def slope_and_bend(self, step: Array) -> tuple[Array, Array]:
        triangles, tether = self.parts
        change = (triangles[..., :-1] @ self.blocks.gather(step)[..., None])[..., 0]
        tug = (tether[:, :-1] * step).sum(-1)
        slope = (change * triangles[..., -1]).sum((1, 2)) + tug * tether[:, -1]
        return slope, np.square(change).sum((1, 2)) + tug * tug


def _braked(rows: Array, brakes: Array) -> Array:
    """The factor of the rows, below a brake on each of the first columns."""
    above = brakes[..., None] * np.eye(brakes.shape[-1], rows.shape[-1])
    return _triangle(np.concatenate([above, rows], -2)) if brakes.size else rows


def _triangle(matrices: Array) -> Array:
    return np.asarray(np.linalg.qr(matrices, "r"))


def _solve(matrices: Array, right: Array) -> Array:
    return np.asarray(np.linalg.solve(matrices, right[..., None])[..., 0])
