"""The stability of a point that is known in floating point only."""

from typing import NamedTuple

import numpy as np

from symdyn.derive.stability.communities.evaluation import Evaluator
from symdyn.derive.stability.spectrum.characteristic_matrix import NOISE, Arrays
from symdyn.derive.stability.spectrum.roots import lagged_map_roots, rightmost_roots

_LISTED_ROOTS = 6  # of the infinitely many that a delay brings


class Spectrum(NamedTuple):
    roots: list[complex]
    stability: str
    note: str = ""  # why the linear terms may not tell


def spectrum_at(evaluate: Evaluator, point: np.ndarray, doubt: np.ndarray) -> Spectrum:
    """A root's side of the border counts if it holds when the point moves by its `doubt`."""
    system = evaluate.system
    nudge = np.random.default_rng(0).uniform(2, 6, len(point)) * (doubt + NOISE * np.abs(point))
    places = [point, point + nudge * (point != 0)]
    here, beside = (evaluate(system.rates, x) for x in places)
    if not np.isfinite([here.slopes, beside.slopes]).all():
        note = "The rates have no derivative here. Simulate from nearby."
        return Spectrum([], "conditional", note)
    terms = [
        _acting(evaluate.linear(x.slopes, place), len(system.visible))
        for x, place in zip((here, beside), places, strict=True)
    ]
    roots, moved = (_roots(x, system.is_discrete) for x in terms)
    if not len(roots) or not len(moved):
        note = "No characteristic root could be found. Simulate from nearby."
        return Spectrum([], "conditional", note)
    error = 10 * np.abs(roots[:, None] - moved).min(axis=1) + 10 * NOISE * np.abs(roots).max()
    growth = np.abs(roots) - 1 if system.is_discrete else roots.real
    listed = roots[np.lexsort((-roots.imag, -growth))]
    if len(terms[0]) > 1 and not system.is_discrete:
        most = max(_LISTED_ROOTS, len(point))
        listed = listed[: most + (len(listed) >= most and listed[most - 1].imag > 0)]
    stability = "unstable" if (growth > error).any() else "stable"
    if here.on_switch:
        note = "It lies on a switch, and is judged from one side only."
        return Spectrum(listed.tolist(), stability, note)
    if stability == "stable" and (growth >= -error).any():
        note = "A root is within rounding error of the border, so the linear terms do not decide."
        return Spectrum(listed.tolist(), "neutral", note)
    return Spectrum(listed.tolist(), stability)


def _acting(terms: Arrays, visible: int) -> Arrays:
    """Without the hidden states that act on no visible one here."""
    links, kept = sum(x != 0 for _, x in terms) > 0, np.arange(len(terms[0][1])) < visible
    for _ in range(len(kept) - visible):
        kept = kept | np.asarray(links)[kept].any(axis=0)
    return [(delay, matrix[np.ix_(kept, kept)]) for delay, matrix in terms]


def _roots(terms: Arrays, is_map: bool) -> np.ndarray:
    if len(terms) == 1:
        return np.linalg.eigvals(terms[0][1]).astype(complex)
    return lagged_map_roots(terms) if is_map else rightmost_roots(terms)
