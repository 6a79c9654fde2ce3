"""The ranges of states, times and parameters that a figure covers."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from symdyn.core.errors import ModelError
from symdyn.engines.contract import Array

Span = tuple[float, float]


def checked_span(span: Any, what: str, origin: float = 0.0) -> Span:
    """A pair of limits, counted from `origin`; one number stands for the span from there."""
    try:
        low, high = (origin, float(span)) if np.ndim(span) == 0 else map(float, span)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise ModelError(f"{what} is a pair (low, high) of finite numbers, not {span!r}.")
    return low - origin, high - origin


def window(values: Iterable[float], room: float = 0.25) -> Span:
    """A span that holds 0 and the values, with room on each side that has any."""
    finite = [float(value) for value in values if np.isfinite(value)]
    low, high = min([0.0, *finite]), max([0.0, *finite])
    if low == high:
        return -1.0, 1.0
    return low - (high - low) * room * (low < 0), high + (high - low) * room


def padded(span: Span, share: float = 0.04) -> Span:
    margin = share * (span[1] - span[0])
    return span[0] - margin, span[1] + margin


def lattice(spans: list[Span], count: int = 22) -> tuple[Array, Array]:
    """The middles of a grid of cells."""
    shares = (np.arange(count) + 0.5) / count
    x, y = np.meshgrid(*(low + (high - low) * shares for low, high in spans))
    return x, y
