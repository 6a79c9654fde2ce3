"""The maximum of many functions of one variable at once."""

from collections.abc import Callable

import numpy as np

from symdyn.engines.contract import Array

_STENCIL = np.array([-1.0, 0.0, 1.0])


def maximise(function: Callable[[Array], Array], low: float, high: float, members: int) -> Array:
    """Where each member's function is greatest. It maps (member, trial) to (member, trial).

    A grid finds the hill and parabolas of shrinking width climb it. The number of steps is
    fixed, so that a member's answer does not depend on the others.
    """
    grid = np.linspace(low, high, 13)
    heights = function(np.broadcast_to(grid, (members, len(grid))))
    best = grid[np.nan_to_num(heights, nan=-np.inf).argmax(-1)]
    reach = grid[1] - grid[0]
    for width in reach * np.array([0.4, 0.1, 0.01, 1e-3]):
        centre = np.clip(best, low + width, high - width)
        left, middle, right = function(centre[:, None] + width * _STENCIL).T
        bend = np.maximum(2 * middle - left - right, 1e-300)
        step = np.clip(width * (right - left) / (2 * bend), -reach / 2, reach / 2)
        best = np.clip(centre + step, low, high)
    return best
