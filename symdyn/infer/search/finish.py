"""The last steps to the reported optimum, which are lmfit's."""

from typing import Any

import numpy as np

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.objective import Objective
from symdyn.infer.search.descent import FINISH, Descent
from symdyn.infer.search.least_squares import least_squares
from symdyn.infer.search.lmfit_methods import polished_by, result_at
from symdyn.infer.search.lockstep import Request, Steps

_GENERAL = "lbfgsb"  # for any likelihood, in time that grows only as the unknowns do
_MOST_DENSE = 100  # unknowns of several groups, beyond which MINPACK's one matrix is too slow


def finish(objective: Objective, best: Descent) -> Steps[tuple[Array, Any]]:
    """The optimum, and lmfit's result if it is one to show."""
    if objective.priors:  # lmfit's sum of squares would hold the noise's scale, or miss them
        best = yield Request(objective, best.theta, FINISH)
        return best.theta[0], None
    noise, influence = objective.noise, best.influence[0]
    is_dense = objective.blocks.is_single or len(influence) <= _MOST_DENSE
    if not (noise.is_least_squares and is_dense):  # lmfit holds the nuisance as it finds it
        best = yield Request(objective, best.theta, FINISH)
    if noise.is_sum_of_squares and is_dense:
        return least_squares(objective, best.theta[0], influence)
    return polished_by(_GENERAL, objective, best.theta[0]), None


def lmfit_result(objective: Objective, theta: Array, errors: Array) -> Any:
    """lmfit's result at an optimum, where the fit kept none."""
    with np.errstate(all="ignore"):
        if objective.noise.is_sum_of_squares and not objective.priors:
            return least_squares(objective, theta, np.isfinite(errors) * 1.0)[1]
        return result_at(_GENERAL, objective, theta)
