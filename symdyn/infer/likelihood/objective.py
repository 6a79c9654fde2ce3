"""What the search, lmfit, profiles, the bootstrap and MCMC may know of a model.

A new kind of likelihood is a subclass of `Objective`, and so inherits all of those.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping
from copy import copy
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from symdyn.engines.contract import Accuracy, Array
from symdyn.infer.experiment.blocks import Blocks

if TYPE_CHECKING:
    from symdyn.infer.experiment.space import Space
    from symdyn.infer.likelihood.noise.contract import Noise
    from symdyn.infer.likelihood.priors import Prior
    from symdyn.tables.observations.data import Observations


class Evaluation(NamedTuple):
    """For each member of a batch. One that cannot be solved is not finite.

    `root` is a square root of the information, in blocks, and the score is `pull @ root`. For a sum
    of squares, `pull` holds the residuals and `root` is minus their Jacobian.
    """

    cost: Array  # minus the log-likelihood, and minus any log prior
    pull: Array
    root: Array
    fitted: Array
    gradient: Array  # of the fitted values, in blocks
    nuisance: Array  # the noise model's own parameters
    formulas: tuple[Array, Array] | None = None  # the values of its formulas, and their gradient


class SecondOpinion(NamedTuple):
    """The fitted values by another route, or else why there are none."""

    first: str
    second: str
    fitted: Array | None
    refusal: str = ""


class Objective(ABC):
    """`sizes` are the values' sizes without their baselines, to which tolerances are relative."""

    data: Observations
    space: Space
    blocks: Blocks
    noise: Noise
    sizes: Array
    contrast: Array
    batch_size: int  # how many members fit in memory at once
    is_offset: bool  # whether a baseline or a distant origin makes some slopes nearly parallel
    has_solver_error: bool
    priors: Mapping[int, Prior] = MappingProxyType({})  # by the unknown's place
    deadline: Callable[[], bool] | None = None  # whether a search has used up its time

    @property
    def likelihood(self) -> Objective:
        """Itself without priors."""
        return self

    @property
    def fitted_blocks(self) -> Blocks:
        """For the gradient of the fitted values, which may have fewer rows than a `root`."""
        places, group = self.blocks.places, self.data.group
        edges = np.append(np.searchsorted(group, range(len(places))), len(group))
        return Blocks(places, self.blocks.size, edges)

    def log_prior(self, theta: Array) -> Array:
        return np.zeros(len(theta))

    def starts(self, count: int, rng: np.random.Generator, breadth: float = 1.0) -> Array:
        """Random points from which to search."""
        return self.space.starts.draw(count, rng, breadth)

    def timed(self, deadline: Callable[[], bool] | None) -> Objective:
        """Itself, with descents that stop where they are once the time is up."""
        if deadline is self.deadline:
            return self
        timed = copy(self)
        timed.deadline = deadline
        return timed

    def is_out_of_time(self) -> bool:
        return self.deadline is not None and self.deadline()

    @abstractmethod
    def evaluate(
        self, theta: Array, accuracy: Accuracy, y: Array | None = None, held: Array | None = None
    ) -> Evaluation:
        """Each member may have data `y` of its own. The nuisance is at its best, unless `held`."""

    @abstractmethod
    def value(self, theta: Array, accuracy: Accuracy, held: Array | None = None) -> Array:
        """The cost alone, infinite where there is none."""

    def fitted(self, theta: Array, accuracy: Accuracy) -> Array:
        return self.evaluate(theta, accuracy).fitted

    def information(self, at: Evaluation, gradient: Array | None = None) -> Array:
        """A square root of the expected information; with `gradient`, about other directions."""
        return self.noise.whiten(
            at.fitted, at.nuisance, at.gradient if gradient is None else gradient
        )

    def spare(self, rank: int) -> float:
        """The degrees of freedom of an estimated scale; infinite if there is none."""
        noise = self.noise
        return (
            len(self.data) - rank - len(noise.labels) + noise.scales if noise.scales else math.inf
        )

    def cutoff(self, level: float, rank: int) -> float:
        """The rise in deviance at the limits of an interval: by F, or by chi-square."""
        if math.isinf(df := self.spare(rank)):
            return float(special.chdtri(1, 1 - level))
        return len(self.data) * math.log1p(special.fdtri(1, df, level) / df) if df > 0 else math.inf

    def tightened(self, accuracy: Accuracy) -> Accuracy:
        """The accuracy that is really used for the one that is asked."""
        return accuracy

    @abstractmethod
    def why_not(self, theta: Array) -> str:
        """A sentence on why one member has no finite cost."""

    def second_opinion(self, theta: Array) -> SecondOpinion | None:
        return None

    @property
    def key(self) -> Hashable:
        """Objectives with one key differ only in their data's values and their space's ruler."""
        return id(self)

    @abstractmethod
    def of(self, data: Observations, kept: Collection[str] | None = None) -> Objective:
        """The same for other data. With `kept`, only those unknowns keep bounds and starts."""

    # Easier versions of itself, from which a search can work up to the real one.

    def until(self, time: float) -> Objective | None:
        """With the early data only."""
        return None

    def forgiving(self) -> Objective | None:
        """With a cost wherever the model can be solved."""
        return None

    def step_ahead(self) -> Objective | None:
        """With each value foretold from the data just before it."""
        return None
