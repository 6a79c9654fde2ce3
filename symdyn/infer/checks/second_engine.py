"""A fit's values, solved again by an engine that shares no code with the first."""

import numpy as np

from symdyn.infer.concern import Concern
from symdyn.infer.uncertainty.estimate import Estimate

_AGREEMENT = 1e-4


def solve_again(fit: Estimate) -> list[Concern]:
    """Compare the fitted values with a second engine's."""
    if (opinion := fit.objective.second_opinion(fit.theta)) is None:
        return []
    (first, name, fitted, refusal), data = opinion, fit.data
    if fitted is None:
        words = f"The fit could not be checked by a second engine, '{name}'. It says: {refusal}"
        return [Concern("unchecked", words)]
    sizes = np.zeros(len(data.quantities))
    np.maximum.at(sizes, data.quantity, np.maximum(np.abs(fit.mean), np.abs(data.value)))
    gaps = np.abs(fitted - fit.mean) / (sizes[data.quantity] + 1e-300)
    gaps = np.nan_to_num(gaps) / np.maximum(fit.objective.contrast, 1e-6)  # a baseline hides no gap
    if gaps.max() <= _AGREEMENT:
        return []
    return [
        Concern(
            "engines-disagree",
            f"The engines '{first}' and '{name}' disagree at the optimum, by "
            f"{gaps.max():.2g} of the range at {data.describe_row(int(gaps.argmax()))}. The "
            f"solution may be chaotic or singular there. Refit with engine='{name}' and compare.",
        )
    ]
