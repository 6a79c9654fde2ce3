"""Fits ranked by their information criteria."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symdyn.core.errors import warn
from symdyn.infer.comparison.same_data import require_same_data
from symdyn.infer.concern import KINDS
from symdyn.infer.uncertainty.estimate import Estimate


def ranking(fits: Sequence[Estimate], labels: Sequence[str]) -> dict[str, Any]:
    """The columns of a table of the fits, in the order given."""
    require_same_data(fits)
    for fit, label in zip(fits, labels, strict=True):
        if any(KINDS[concern.code].is_unfinished for concern in fit.warnings):
            warn(
                f"The fit of '{label}' may be short of its best, and so ranked too low. "
                "See its warnings."
            )
        if fit.objective.priors:
            warn(
                f"The fit of '{label}' has priors, which hold it away from its greatest "
                "likelihood, so it may be ranked too low. To rank models, fit them without."
            )
    scores = np.array([fit.aicc for fit in fits])
    if np.isinf(scores).all():
        warn("Too few points for AICc, so the fits are ranked by AIC, which favours large models.")
        scores = np.array([fit.aic for fit in fits])
    behind = scores - scores.min()
    return {
        "model": list(labels),
        "noise": [fit.noise.name for fit in fits],
        **{
            name: [getattr(fit, name) for fit in fits]
            for name in ("k", "rss", "loglik", "aic", "aicc")
        },
        "delta_aicc": behind,
        "weight": np.exp(-behind / 2) / np.exp(-behind / 2).sum(),
        "bic": [fit.bic for fit in fits],
    }
