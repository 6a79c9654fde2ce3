"""A fit's values, solved again by an engine that shares no code with the first."""

import numpy as np

from symdyn.core.errors import SymdynError
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Accuracy, Failure
from symdyn.infer.concern import Concern
from symdyn.infer.experiment.experiment import observer_for
from symdyn.infer.uncertainty.estimate import Estimate

_CHECKING = Accuracy(1e-8, birth=1e-9, depth=1e-60, max_steps=300_000)
_AGREEMENT = 1e-4


def solve_again(fit: Estimate) -> list[Concern]:
    """Compare the fitted values with a second engine's."""
    problem, data = fit.problem, fit.problem.data
    name = choose.for_checking(problem.system, problem.engine)
    if name is None:
        return []
    observer, parts = observer_for(problem.system, data.quantities, ()), []
    try:
        for group, times, places in problem.blocks:
            parameters = problem.unknowns.parameters(fit.theta[None], group)
            engine = choose.prepare(problem.system, name)
            batch = engine.solve(times, parameters, problem.tightened(_CHECKING))
            if batch.failures:
                _allow_extinction(fit, batch.failures[0], group)
            parts.append(observer(times, parameters, batch)[0].reshape(-1)[places])
    except SymdynError as error:
        words = f"The fit could not be checked by a second engine, '{name}'. It says: {error}"
        return [Concern("unchecked", words)]
    sizes = np.zeros(len(data.quantities))
    np.maximum.at(sizes, data.quantity, np.maximum(np.abs(fit.mean), np.abs(data.value)))
    gaps = np.abs(np.concatenate(parts) - fit.mean) / (sizes[data.quantity] + 1e-300)
    gaps = np.nan_to_num(gaps) / np.maximum(problem.contrast, 1e-6)  # a baseline hides no gap
    if gaps.max() <= _AGREEMENT:
        return []
    return [
        Concern(
            "engines-disagree",
            f"The engines '{problem.engine}' and '{name}' disagree at the optimum, by "
            f"{gaps.max():.2g} of the range at {data.describe_row(int(gaps.argmax()))}. The "
            f"solution may be chaotic or singular there. Refit with engine='{name}' and compare.",
        )
    ]


def _allow_extinction(fit: Estimate, failure: Failure, group: int) -> None:
    """Raise the failure, unless a closed form has a state die out where the integrator stops."""
    problem = fit.problem
    if problem.engine == "exact":
        times = failure.time * np.array([0.0, 0.5, 1.001])
        states = problem.curves(fit.theta[None], times, group, FINE, problem.system.states).values[
            0
        ]
        if failure.time > 0 and (np.abs(states[2]) < 1e-9 * np.abs(states[:2]).max(0)).any():
            return
    raise failure.error(problem.system, problem.data.clock.t0)
