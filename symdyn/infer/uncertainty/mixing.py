"""Whether chains have converged. A chain is an array (step, walker)."""

import emcee
import numpy as np
from scipy import special

from symdyn.engines.contract import Array


def _normal_scores(chain: Array) -> Array:
    ordered = np.sort(chain, axis=None)
    ranks = (np.searchsorted(ordered, chain) + np.searchsorted(ordered, chain, "right")) / 2
    return np.asarray(special.ndtri(ranks / chain.size))


def r_hat(chain: Array) -> float:
    """The split R-hat of the ranks, which heavy tails cannot fool."""
    half = len(chain) // 2
    parts = _normal_scores(np.hstack([chain[:half], chain[half : 2 * half]]))
    within = parts.var(0, ddof=1).mean()
    between = parts.mean(0).var(ddof=1)
    return float(np.sqrt((half - 1) / half + between / within)) if within > 0 else np.inf


def effective_size(chain: Array) -> float:
    time = emcee.autocorr.integrated_time(_normal_scores(chain), tol=0)[0]
    return float(chain.size / max(time, 1.0)) if np.isfinite(time) else 0.0
