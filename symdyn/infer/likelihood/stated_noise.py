"""The likelihood under noise that differs by quantity, follows formulas, or is censored."""

import math
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from symdyn.core.errors import DataError
from symdyn.engines.contract import WORKING, Accuracy, Array
from symdyn.infer.experiment.blocks import Blocks
from symdyn.infer.experiment.experiment import Experiment
from symdyn.infer.experiment.space import Space
from symdyn.infer.experiment.starts import Starts
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.infer.likelihood.noise import noise_named
from symdyn.infer.likelihood.noise.by_quantity import ByQuantity
from symdyn.infer.likelihood.noise.by_row import ByRow
from symdyn.infer.likelihood.noise.contract import Noise
from symdyn.infer.likelihood.noise.count_laws import BinomialLaw, NegativeBinomialLaw, PoissonLaw
from symdyn.infer.likelihood.noise.laws import Law, LognormalLaw, NormalLaw, StudentLaw, over
from symdyn.infer.likelihood.noise.normal import Normal
from symdyn.infer.likelihood.noise_choice import Choice, choices_for
from symdyn.infer.likelihood.noise_formulas import NoiseFormulas
from symdyn.infer.likelihood.objective import Evaluation, Objective, SecondOpinion
from symdyn.infer.likelihood.observation_noise import Likelihood
from symdyn.tables.observations.data import Observations

_SCALED: dict[str, Law] = {
    "normal": NormalLaw(),
    "lognormal": LognormalLaw(),
    "student": StudentLaw(),
}
_LAWS = _SCALED | {"poisson": PoissonLaw(), "negbin": NegativeBinomialLaw()}


def likelihood_for(
    data: Observations,
    unknowns: Unknowns,
    engine: str,
    noise: Any,
    trust_start: bool = False,
    with_priors: Collection[str] = (),
) -> Likelihood:
    """`noise` is as the user gives it, and the unknowns' system holds its names."""
    choices = choices_for(noise, data)
    if set(choices) == {Choice(choices[0].name)} and data.censored is None:
        space = Space(Starts(data, unknowns, trust_start))
        return Likelihood(Experiment(data, unknowns, engine, space), noise_named(choices[0].name))
    return StatedLikelihood(data, unknowns, engine, choices, with_priors, trust_start=trust_start)


class StatedLikelihood(Likelihood):
    """Where a law differs by row, each observation has two rows of `pull` and `root`, side by side.

    The second is about the law's own parameter. `blocks` lays those out. Fitted values are on the
    data's scale, so under the binomials they are numbers of successes.

    A named scale is reported as `sigma` is, corrected for degrees of freedom: its formula is the
    likeliest scale times `inflation`.
    """

    noise: ByQuantity

    def __init__(
        self,
        data: Observations,
        unknowns: Unknowns,
        engine: str,
        choices: tuple[Choice, ...],
        with_priors: Collection[str] = (),
        space: Space | None = None,
        trust_start: bool = False,
    ) -> None:
        self.with_priors = with_priors
        self.formulas = formulas = NoiseFormulas(data, unknowns, choices)
        space = space or Space(Starts(formulas.for_starts(), unknowns, trust_start))
        super().__init__(Experiment(data, unknowns, engine, space), self._noise)
        asked, self._places = formulas.with_inputs()
        if formulas.inputs:
            self.solved = Experiment(asked, unknowns, engine, space)
        self.depth = 1 + any(isinstance(part, ByRow) for part in self.noise.parts)
        self.blocks = Blocks(self.blocks.places, self.blocks.size, self.depth * self.blocks.edges)
        self.batch_size = max(1, self.solved.batch_size // self.depth)
        self.inflation = self._inflation()

    def _noise(self, data: Observations) -> ByQuantity:
        formulas, unknowns = self.formulas, self.formulas.unknowns
        choices, parts = formulas.choices, [self._part(i) for i in range(len(data.labels))]
        fitted = [i for i, x in enumerate(choices) if x.name in _SCALED and formulas.fitted(i)]
        self.is_corrected = data.censored is None and all(map(formulas.is_one_scale, fitted))
        self._scales = {i: formulas.fitted(i) for i in fitted}
        names = [
            f"{choice} for {label}" for choice, label in zip(choices, data.labels, strict=True)
        ]
        name = ", ".join(names) if len(set(choices)) > 1 else str(choices[0])
        noise = ByQuantity(data, name, parts, self.is_corrected)
        symbols = [unknowns.symbols[name] for name in unknowns.names]
        noise.named = tuple(i for i, x in enumerate(symbols) if x in formulas.of_noise)
        scales = {x for i in fitted if formulas.is_one_scale(i) for x in self._scales[i]}
        noise.named_scales = tuple(i for i, x in enumerate(symbols) if x in scales)
        return noise

    def _part(self, index: int) -> Noise:
        formulas, choice, formula = (
            self.formulas,
            self.formulas.choices[index],
            self.formulas.own[index],
        )
        is_own = formulas.data.quantity == index
        data = formulas.of_quantity(index)
        is_fitted = bool(formulas.fitted(index))
        if choice.trials:
            law = BinomialLaw(formulas.trials[is_own], formula is not None)
            return ByRow(
                data, str(choice), law, None, formula, is_fitted, formulas.of_trials[index]
            )
        plain = noise_named(choice.name)(data)
        if formula is None and data.censored is None:
            return plain
        if choice.name not in _LAWS:
            raise DataError(
                f"noise='{choice}' cannot take censored values, such as that in "
                f"{data.describe_row(int(np.argmax(data.censored != 0)))}. Use one of "
                f"{', '.join(_LAWS)}."
            )
        return ByRow(data, str(choice), _LAWS[choice.name], plain, formula, is_fitted)

    def spare(self, rank: int) -> float:
        noise, named = self.noise, len(self.noise.named_scales) * self.is_corrected
        if not (noise.scales or named):
            return math.inf
        return len(self.data) - rank - len(noise.labels) + noise.scales + named

    def _inflation(self) -> Array:
        """Bounds and priors are meant for the scale itself, so with those it is left as it is."""
        unknowns, df = self.formulas.unknowns, self.spare(len(self.space))
        bounded = {unknowns.symbols[name] for name in (*unknowns.bounds, *self.with_priors)}
        found = np.ones(len(self.data.labels))
        if 0 < df < math.inf:
            free = [index for index, scale in self._scales.items() if scale.isdisjoint(bounded)]
            found[free] = math.sqrt(len(self.data) / df)
        return found[self.data.quantity]

    def _parts_of(self, theta: Array, values: Array, gradient: Array) -> tuple[Array, ...]:
        """The means and the formulas, each with its gradient, from all that was solved for."""
        values, gradient, trials = (
            values[:, self._places],
            gradient[:, self._places],
            self.formulas.trials,
        )
        own, slopes = self.formulas(theta, values[..., 1:], gradient[:, :, 1:])
        return values[..., 0] * trials, gradient[:, :, 0] * trials[:, None], own, slopes

    def evaluate(
        self, theta: Array, accuracy: Accuracy, y: Array | None = None, held: Array | None = None
    ) -> Evaluation:
        y = self.data.value[None] if y is None else y
        mean, gradient, own, slopes = self._parts_of(theta, *self._predict(theta, accuracy))
        noise, slopes = self.noise.at(own / self.inflation), slopes / self.inflation[:, None]
        nuisance = noise.estimate(y, mean) if held is None else held
        loglik, pull, root = self._linearised(
            noise, y, mean, nuisance, gradient, slopes, held is None
        )
        return Evaluation(-loglik, pull, root, mean, gradient, nuisance, (own, slopes))

    def _linearised(
        self,
        noise: ByQuantity,
        y: Array,
        mean: Array,
        nuisance: Array,
        gradient: Array,
        slopes: Array,
        is_profiled: bool = True,
        informative: bool = False,
    ) -> tuple[Array, Array, Array]:
        count, columns = len(mean), gradient.shape[-1]
        loglik, pull = np.zeros(count), np.zeros((*mean.shape, self.depth))
        root, profiled = np.zeros((*pull.shape, columns)), []
        shares = noise.each(nuisance, y, mean, gradient, slopes)
        for rows, (part, own, values, means, moves, own_moves) in zip(
            noise.rows, shares, strict=True
        ):
            if not isinstance(part, ByRow):
                gain, pull[:, rows, 0], root[:, rows, 0] = part.linearised(
                    values, means, own, moves
                )
                loglik += gain
                if informative:
                    root[:, rows, 0] = part.whiten(means, own, moves)
                continue
            terms = part.terms(values, means, own, informative)
            loglik, pull[:, rows] = loglik + terms.loglik.sum(-1), terms.pull
            root[:, rows] = terms.by_mean[..., None] * moves[:, :, None]
            root[:, rows] += terms.by_own[..., None] * own_moves[:, :, None]
            if part.labels and is_profiled:
                profiled.append(np.zeros_like(pull))
                profiled[-1][:, rows] = terms.by_own
        pull, root = pull.reshape(count, -1), root.reshape(count, -1, columns)
        for column in profiled:
            root = self._without(root, column.reshape(count, -1, 1), informative)
        return loglik, pull, root

    def _without(self, root: Array, column: Array, informative: bool) -> Array:
        """Less what the nuisance with this column of the root could do as well.

        Under censoring a scale is not independent of the mean. With parameters by group, that can
        be taken out only nearly, which would spoil the score: so then only for standard errors.
        """
        blocks, column = self.blocks, np.broadcast_to(column, root.shape)
        if not (blocks.is_single or informative):
            return root
        shares = over(blocks.totals(root * column), blocks.totals(column * column))
        return root - blocks.scaled(column, shares)

    def information(self, at: Evaluation, gradient: Array | None = None) -> Array:
        assert at.formulas
        own, slopes = at.formulas
        noise, y = self.noise.at(own / self.inflation), self.data.value[None]
        if gradient is not None:
            return noise.whiten(at.fitted, at.nuisance, gradient)
        parts = at.fitted, at.nuisance, at.gradient, slopes
        return self._linearised(noise, y, *parts, informative=True)[2]

    def value(self, theta: Array, accuracy: Accuracy, held: Array | None = None) -> Array:
        """A chain, which holds the nuisance, needs no correction of its scales."""
        y, costs = self.data.value[None], np.empty(len(theta))
        alone, inflation = (None, self.inflation) if held is None else (self.solved.engine, 1.0)
        for first in range(0, len(theta), self.batch_size):
            part = slice(first, first + self.batch_size)
            solved = self.solved.predict(theta[part], accuracy, alone)
            mean, _, own, _ = self._parts_of(theta[part], solved.values, solved.gradient[..., :0])
            noise = self.noise.at(own / inflation)
            nuisance = noise.estimate(y, mean) if held is None else held[part]
            costs[part] = -noise.loglik(y, mean, nuisance)
        return np.where(np.isfinite(costs), costs, np.inf)

    def why_not(self, theta: Array) -> str:
        if failures := self.solved.predict(theta, WORKING).failures:
            return str(self.experiment.error(failures[0][1]))
        at = self.evaluate(theta, WORKING, held=np.ones((1, len(self.noise.labels))) / 2)
        assert at.formulas
        row = int(np.argmax(~np.isfinite(at.pull[0] + at.root[0].sum(-1)))) // self.depth
        choice = self.formulas.choices[self.data.quantity[row]]
        own = f", and {choice.own} is {at.formulas[0][0, row]:g}," if choice.own else ""
        return (
            f"The model gives {at.fitted[0, row] / self.formulas.trials[row]:g}{own} for "
            f"{self.data.describe_row(row)}, where noise='{choice}' needs "
            + "a probability, and " * bool(choice.trials)
            + f"a likelihood and a gradient for {self.data.value[row]:g}."
        )

    def second_opinion(self, theta: Array) -> SecondOpinion | None:
        opinion = super().second_opinion(theta)
        if opinion is None or opinion.fitted is None:
            return opinion
        return opinion._replace(fitted=opinion.fitted * self.formulas.trials)

    @property
    def key(self) -> Hashable:
        limits = (x.censoring for x in self.noise.parts if isinstance(x, ByRow))
        arrays = [self.formulas.trials, *(side for x in limits for side in (x.low, x.high))]
        return super().key, *(array.tobytes() for array in arrays)

    def of(self, data: Observations, kept: Collection[str] | None = None) -> Objective:
        unknowns = self.experiment.unknowns if kept is None else self.experiment.unknowns.only(kept)
        return StatedLikelihood(
            data, unknowns, self.experiment.engine, self.formulas.choices, self.with_priors
        )

    def _of_part(self, data: Observations) -> Objective:
        unknowns, engine = self.experiment.unknowns, self.experiment.engine
        return StatedLikelihood(
            data, unknowns, engine, self.formulas.choices, self.with_priors, self.space
        )

    def _plainly(self) -> Likelihood:
        unknowns, engine = self.experiment.unknowns, self.experiment.engine
        data = self.formulas.on_model_scale()
        return Likelihood(Experiment(data, unknowns, engine, self.space), Normal)

    def forgiving(self) -> Objective:
        return self._plainly()

    def step_ahead(self) -> Objective | None:
        return self._plainly().step_ahead()
