"""Any likelihood times priors, whose densities are in each parameter's own scale."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from symdyn.engines.contract import Accuracy, Array
from symdyn.infer.experiment.blocks import Blocks
from symdyn.infer.experiment.unknowns import Unknowns
from symdyn.infer.likelihood.objective import Evaluation, Objective, SecondOpinion
from symdyn.infer.likelihood.priors import Prior
from symdyn.tables.observations.data import Observations


class PriorBend(NamedTuple):
    """Minus the second derivative of the log prior, for each unknown."""

    sizes: Array
    corners: list[int]  # where it has none, and the prior's width stands in


class WithPriors(Objective):
    """Each group's rows of `pull` and `root` end with one more for each column.

    `blocks` lays out those; the fitted values and their gradient stay as the likelihood has them.
    `stated` are the unknowns before the priors' supports narrowed them.
    """

    def __init__(
        self, likelihood: Objective, priors: Mapping[int, Prior], stated: Unknowns
    ) -> None:
        self._likelihood, self.priors, self.stated = likelihood, priors, stated
        self.data, self.space, self.noise = likelihood.data, likelihood.space, likelihood.noise
        self.sizes, self.contrast = likelihood.sizes, likelihood.contrast
        self.batch_size, self.is_offset = likelihood.batch_size, likelihood.is_offset
        self.has_solver_error, inner = likelihood.has_solver_error, likelihood.blocks
        groups, columns = inner.places.shape
        edges = inner.edges + columns * np.arange(groups + 1)
        self.blocks, self._ends = (
            Blocks(inner.places, inner.size, edges),
            inner.edges[1:].repeat(columns),
        )
        self._counted = inner.is_own | (np.arange(groups) == 0)[:, None]  # a shared one only once
        self._places: dict[Prior, list[int]] = defaultdict(list)
        for index, prior in priors.items():
            self._places[prior].append(index)

    @property
    def likelihood(self) -> Objective:
        return self._likelihood

    def log_prior(self, theta: Array) -> Array:
        total = np.zeros(len(theta))
        for prior, places in self._places.items():
            total += prior.logpdf(theta[:, places]).sum(-1)
        return np.where(np.isfinite(total), total, -np.inf)

    def _derivatives(self, theta: Array, share: float) -> Array:
        """The slopes, the bends and the reaches, from steps of this share of the last."""
        found, units = np.zeros((3, *theta.shape)), self.space.units(theta)
        found[2] = 1.0
        for prior, places in self._places.items():
            reach = prior.reach(theta[:, places], units[:, places])
            found[:, :, places] = *prior.derivatives(theta[:, places], share * reach), reach
        return found

    def evaluate(
        self, theta: Array, accuracy: Accuracy, y: Array | None = None, held: Array | None = None
    ) -> Evaluation:
        at = self.likelihood.evaluate(theta, accuracy, y, held)
        slope, bend, reach = self._derivatives(theta, 1e-4)
        # A descent needs some curvature even where a density has none, as in a long tail.
        root = np.sqrt(np.maximum(bend, np.abs(slope) / reach / 2))
        pull = self.blocks.gather(slope / np.where(root > 0, root, 1.0)) * self._counted
        return at._replace(
            cost=at.cost - self.log_prior(theta),
            pull=np.insert(at.pull, self._ends, pull.reshape(len(theta), -1), 1),
            root=self.extended(at.root, root),
        )

    def extended(self, root: Array, by_unknown: Array) -> Array:
        """The likelihood's square root of the information, with one of each unknown's own."""
        own = self.blocks.gather(by_unknown) * self._counted
        rows = (own[..., None] * np.eye(own.shape[-1])).reshape(*root.shape[:-2], -1, own.shape[-1])
        return np.insert(root, self._ends, rows, -2)

    def bend(self, theta: Array) -> PriorBend:
        (_, near, reach), (_, far, _) = (
            self._derivatives(theta[None], share)[:, 0] for share in (1e-3, 1e-2)
        )
        is_corner = ~(np.abs(near - far) < np.abs(near) / 2 + 1 / reach**2)
        return PriorBend(
            np.where(is_corner, 1 / reach**2, near), np.flatnonzero(is_corner).tolist()
        )

    def value(self, theta: Array, accuracy: Accuracy, held: Array | None = None) -> Array:
        return self.likelihood.value(theta, accuracy, held) - self.log_prior(theta)

    def information(self, at: Evaluation, gradient: Array | None = None) -> Array:
        """That of the data alone."""
        return self.likelihood.information(at, gradient)

    def starts(self, count: int, rng: np.random.Generator, breadth: float = 1.0) -> Array:
        """Every other one takes what it can from the priors."""
        theta, space = self.likelihood.starts(count, rng, breadth), self.space
        for prior, places in self._places.items():
            if prior.ppf is not None:
                own = theta[::2, places]
                drawn = prior.ppf(rng.uniform(0.02, 0.98, own.shape))
                is_inside = (space.low[places] < drawn) & (drawn < space.high[places])
                theta[::2, places] = np.where(is_inside, drawn, own)
        return theta

    def spare(self, rank: int) -> float:
        return self.likelihood.spare(rank)

    def cutoff(self, level: float, rank: int) -> float:
        return self.likelihood.cutoff(level, rank)

    def tightened(self, accuracy: Accuracy) -> Accuracy:
        return self.likelihood.tightened(accuracy)

    def why_not(self, theta: Array) -> str:
        for index, prior in self.priors.items():
            if not np.isfinite(prior.logpdf(theta[0, index])):
                return f"The prior of '{self.space.names[index]}' rules out {theta[0, index]:g}."
        return self.likelihood.why_not(theta)

    def second_opinion(self, theta: Array) -> SecondOpinion | None:
        return self.likelihood.second_opinion(theta)

    @property
    def key(self) -> Hashable:
        plain = ((index, x.plain) for index, x in self.priors.items())
        return self.likelihood.key, *((i, x if isinstance(x, str) else id(x)) for i, x in plain)

    def of(self, data: Observations, kept: Collection[str] | None = None) -> Objective:
        names = self.space.names
        priors = {i: x for i, x in self.priors.items() if kept is None or names[i] in kept}
        return WithPriors(self.likelihood.of(data, kept), priors, self.stated)

    def _around(self, easier: Objective | None) -> Objective | None:
        return easier and WithPriors(easier, self.priors, self.stated)

    def until(self, time: float) -> Objective | None:
        return self._around(self.likelihood.until(time))

    def forgiving(self) -> Objective | None:
        return self._around(self.likelihood.forgiving())

    def step_ahead(self) -> Objective | None:
        return self.likelihood.step_ahead()
