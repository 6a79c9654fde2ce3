"""The likelihood of a deterministic model whose observations are noisy."""

from collections.abc import Callable, Collection, Hashable

import numpy as np

from symdyn.core.errors import SymdynError
from symdyn.engines import choose
from symdyn.engines.contract import FINE, WORKING, Accuracy, Array, Failure
from symdyn.infer.experiment.experiment import Experiment, Prediction
from symdyn.infer.experiment.gradient_matching import StepAhead, can_step_ahead
from symdyn.infer.likelihood.noise.contract import Noise
from symdyn.infer.likelihood.noise.normal import Normal
from symdyn.infer.likelihood.objective import Evaluation, Objective, SecondOpinion
from symdyn.tables.observations.data import Observations

_CHECKING = Accuracy(1e-8, birth=1e-9, depth=1e-60, max_steps=300_000)


class Likelihood(Objective):
    def __init__(self, experiment: Experiment, noise: Callable[[Observations], Noise]) -> None:
        self.experiment, self.data, self.noise = experiment, experiment.data, noise(experiment.data)
        self.solved = experiment  # what is solved for, which may be more than was observed
        self.space, self.blocks = experiment.space, experiment.blocks
        self.contrast, self.sizes = (
            experiment.contrast,
            np.abs(self.data.value) * experiment.contrast,
        )
        self.batch_size, self.is_offset = experiment.batch_size, experiment.is_offset
        self.has_solver_error = not experiment.system.is_explicit
        self._last: tuple[tuple[bytes, Accuracy], Prediction] | None = None

    def _predict(self, theta: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """Refits all begin alike, and a fit ends on one point often: each is solved once."""
        if len(theta) > 1 and (theta != theta[0]).any():
            return self.solved.predict(theta, accuracy)[:2]
        last, key = self._last, (theta[0].tobytes(), accuracy)
        if last is None or last[0] != key:
            last = self._last = key, self.solved.predict(theta[:1], accuracy)
        return last[1].values.repeat(len(theta), 0), last[1].gradient.repeat(len(theta), 0)

    def evaluate(
        self, theta: Array, accuracy: Accuracy, y: Array | None = None, held: Array | None = None
    ) -> Evaluation:
        y, noise = self.data.value[None] if y is None else y, self.noise
        mean, gradient = self._predict(theta, accuracy)
        nuisance = noise.estimate(y, mean) if held is None else held
        loglik, pull, root = noise.linearised(y, mean, nuisance, gradient)
        return Evaluation(-loglik, pull, root, mean, gradient, nuisance)

    def value(self, theta: Array, accuracy: Accuracy, held: Array | None = None) -> Array:
        y, noise, costs = self.data.value[None], self.noise, np.empty(len(theta))
        alone = None if held is None else self.experiment.engine  # a chain is long work
        for first in range(0, len(theta), self.batch_size):
            part = slice(first, first + self.batch_size)
            mean = self.experiment.predict(theta[part], accuracy, alone).values
            nuisance = noise.estimate(y, mean) if held is None else held[part]
            costs[part] = -noise.loglik(y, mean, nuisance)
        return np.where(np.isfinite(costs), costs, np.inf)

    def tightened(self, accuracy: Accuracy) -> Accuracy:
        return self.experiment.tightened(accuracy)

    def why_not(self, theta: Array) -> str:
        (mean,), _, failures = self.experiment.predict(theta, WORKING)
        if failures:
            return str(self.experiment.error(failures[0][1]))
        y, nuisance = self.data.value, np.ones((1, len(self.noise.labels))) / 2
        row = int(np.argmax(~np.isfinite(self.noise.residuals(y[None], mean[None], nuisance)[0])))
        return (
            f"The model gives {mean[row]:g} for {self.data.describe_row(row)}, where "
            f"noise='{self.noise.name}' needs a likelihood and a gradient for {y[row]:g}."
        )

    def second_opinion(self, theta: Array) -> SecondOpinion | None:
        """By an engine that shares no code with the first."""
        experiment = self.experiment
        if (name := choose.for_checking(experiment.system, experiment.engine)) is None:
            return None
        try:
            (fitted,), _, failures = experiment.predict(theta[None], _CHECKING, name)
            for group, failure in failures:
                if not self._dies_out(theta, group, failure):
                    raise experiment.error(failure)
        except SymdynError as error:
            return SecondOpinion(experiment.engine, name, None, str(error))
        return SecondOpinion(experiment.engine, name, fitted)

    def _dies_out(self, theta: Array, group: int, failure: Failure) -> bool:
        """Whether a closed form has a state reach 0 where an integrator stops."""
        experiment, times = self.experiment, failure.time * np.array([0.0, 0.5, 1.001])
        if experiment.engine != "exact" or failure.time <= 0:
            return False
        states = experiment.curves(theta[None], times, group, FINE, experiment.system.states)
        sizes = np.abs(states.values[0])
        return bool((sizes[2] < 1e-9 * sizes[:2].max(0)).any())

    @property
    def key(self) -> Hashable:
        data, space = self.data, self.space
        arrays = (data.time, data.quantity, data.sigma, self.noise.sizes, self.contrast)
        arrays += (space.is_signed, space.low, space.high)  # type: ignore[assignment]
        drivers = self.experiment.system.drivers
        numbers = (None if array is None else array.tobytes() for array in arrays)
        return *numbers, drivers, repr(data.circumstances)

    def of(self, data: Observations, kept: Collection[str] | None = None) -> Objective:
        unknowns = self.experiment.unknowns if kept is None else self.experiment.unknowns.only(kept)
        return Likelihood(Experiment(data, unknowns, self.experiment.engine), type(self.noise))

    def until(self, time: float) -> Objective:
        data = self.data
        kept = data.time <= time
        kept[[series.start for series in data.series()]] = True
        return self._of_part(data.take(kept))

    def _of_part(self, data: Observations) -> Objective:
        part = Experiment(data, self.experiment.unknowns, self.experiment.engine, self.space)
        return Likelihood(part, type(self.noise))

    def forgiving(self) -> Objective | None:
        return None if type(self.noise) is Normal else Likelihood(self.experiment, Normal)

    def step_ahead(self) -> Objective | None:
        experiment = self.experiment
        return Likelihood(StepAhead(experiment), Normal) if can_step_ahead(experiment) else None
