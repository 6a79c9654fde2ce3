"""What every noise model gives.

Data `y` and the model's `mean` are (member, observation), and `nuisance`, the noise model's own
parameters, is (member, label). A mean that the model cannot hold gives NaN, not an error.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from symdyn.core.errors import DataError
from symdyn.engines.contract import Array
from symdyn.infer.experiment.baseline import contrasts

if TYPE_CHECKING:
    import sympy as sp
    from numpy.typing import NDArray

    from symdyn.tables.observations.data import Observations


NAMED: dict[str, type[Noise]] = {}


def critical_value(level: float, df: float) -> float:
    """How many standard errors a two-sided interval spans each way."""
    return float(special.stdtrit(df, (1 + level) / 2))


class Noise(ABC):
    """A subclass that has a `name` is found by it."""

    name: str
    is_sum_of_squares: bool = False  # of its residuals, while the nuisance is held
    is_correlated: bool = False
    is_logarithmic: bool = False
    is_count: bool = False
    has_even_spread: bool = False  # whatever the mean
    scales: int = 0  # how many of the leading nuisance parameters are estimated scales
    labels: tuple[str, ...] = ()
    named: tuple[int, ...] = ()  # the places of the unknowns that act on the noise alone
    named_scales: tuple[int, ...] = ()  # those of them that only multiply a spread

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            NAMED[cls.name] = cls

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.rows = [np.flatnonzero(data.quantity == index) for index in range(len(data.labels))]
        self.counts = np.array([max(len(rows), 1) for rows in self.rows])
        # Only so coarsely does a noise model depend on the values, so like data can share one.
        means = self._sums(np.abs(data.value)) / self.counts
        self.sizes = 1e3 ** np.rint(np.log10(np.where(means > 0, means, 1.0)) / 3)

    @property
    def is_least_squares(self) -> bool:
        """Whether the best parameters are the same whatever the nuisance."""
        return self.is_sum_of_squares and not self.labels

    @property
    def has_set_spread(self) -> bool:
        """Whether its squared residuals should sum to a chi-square."""
        return False

    @property
    def trials(self) -> Array:
        """For each observation, its mean over the model's value: 1, but under the binomials."""
        return np.ones(len(self.data))

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        """Those whose values its `bands` take in the place of the nuisance."""
        return ()

    def part(self, quantity: int) -> Noise:
        """The noise model that serves this quantity."""
        return self

    def has_own_scale(self, quantity: int) -> bool:
        """Whether it has an estimated scale to itself, which could shrink to nothing alone."""
        return self.scales > 1

    def at(self, values: Array) -> Self:
        """With these values of its formulas, by (member, observation)."""
        return self

    def sides(self, y: Array) -> Array:
        """For drawn data, as `Observations.censored` is for the real."""
        return np.zeros(y.shape)

    def check(self) -> None:  # noqa: B027
        """Refuse data that this model cannot hold."""

    @abstractmethod
    def estimate(self, y: Array, mean: Array) -> Array:
        """The most likely nuisance."""

    @abstractmethod
    def loglik(self, y: Array, mean: Array, nuisance: Array) -> Array:
        """In full, with its constants."""

    @abstractmethod
    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        """In standard deviations."""

    def random_residuals(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        """For checks: randomised quantile residuals where a value stands for a range."""
        return self.residuals(y, mean, nuisance)

    @abstractmethod
    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        """The mean's gradient, weighted so that its square is the expected information."""

    def linearised(
        self, y: Array, mean: Array, nuisance: Array, gradient: Array
    ) -> tuple[Array, Array, Array]:
        """The log-likelihood, and the `pull` and `root` of an Evaluation."""
        pull, root = self.residuals(y, mean, nuisance), self.whiten(mean, nuisance, gradient)
        return self.loglik(y, mean, nuisance), pull, root

    def draw(self, mean: Array, nuisance: Array, rng: np.random.Generator) -> Array:
        """New data."""
        return self.compose(mean, nuisance, rng.standard_normal(mean.shape))

    def simulate(
        self, mean: Array, nuisance: Array, rng: np.random.Generator, pool: Array | None = None
    ) -> Array:
        """New data for each row of `mean`: drawn anew, or from a `pool` of innovations."""
        if pool is None:
            return self.draw(mean, nuisance, rng)
        shuffled = np.empty_like(mean)
        for rows in self.rows:
            shuffled[:, rows] = rng.choice(pool[rows], (len(mean), len(rows)))
        return self.compose(mean, nuisance, shuffled)

    @abstractmethod
    def innovations(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        """Residuals made alike and independent, so that they can be shuffled."""

    @abstractmethod
    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        """The data that have these innovations."""

    @abstractmethod
    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        """Low and high for a curve with this standard error, and for a new observation of it."""

    def limits(self) -> list[tuple[float, float]]:
        """The range of each nuisance parameter."""
        return [(0.0, np.inf)] * len(self.labels)

    def are_positive(self) -> list[bool]:
        """Which nuisance parameters are sizes, and so move by factors."""
        return [True] * len(self.labels)

    def log_prior(self, index: int, value: Array) -> Array:
        """The default prior density of a nuisance parameter."""
        return -np.log(value)

    def _label_each(self, stem: str) -> tuple[str, ...]:
        names = self.data.labels
        return (stem,) if len(names) == 1 else tuple(f"{stem}[{name}]" for name in names)

    def _sums(self, terms: Array) -> Array:
        """Totals by quantity. Each is summed on its own, so no member depends on its batch."""
        if len(self.rows) == 1:
            return terms.sum(-1, keepdims=True)
        return np.stack([terms.take(rows, -1).sum(-1) for rows in self.rows], -1)

    def _spread(self, by_quantity: Array) -> Array:
        """A value for each quantity as one for each observation, or as one for all."""
        if len(self.rows) == 1:
            return by_quantity[..., :1]
        return by_quantity.take(self.data.quantity, -1)

    def check_fitted(self, mean: Array, unknowns: int) -> None:
        """Refuse a best fit whose likelihood is zero or unbounded."""
        y, is_own = self.data.value, np.array(list(map(self.has_own_scale, range(len(self.rows)))))
        if not is_own.any():
            return
        sizes = y * contrasts(self.data)[self.data.quantity]
        is_exact = self._sums(np.square(y - mean)) < 1e-14 * self._sums(np.square(sizes))
        collapsed = is_own & is_exact & (self.counts <= unknowns)
        if collapsed.any() and not is_exact.all():
            index = int(collapsed.argmax())
            raise DataError(
                f"The model can pass exactly through every point of {self.data.labels[index]} "
                f"({self.counts[index]}), so their noise cannot be estimated and the likelihood "
                "has no maximum. Give a known sigma=, or leave that quantity out."
            )

    def _refuse(self, bad: NDArray[np.bool_], needs: str, instead: str) -> None:
        if not bad.any():
            return
        data, first = self.data, int(np.argmax(bad))
        column = data.columns[data.quantity[first]]
        others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
        raise DataError(
            f"noise='{self.name}' needs {needs}, but {data.describe_row(first)} has "
            f"{data.value[first]:.10g} in '{column}'{others}. Use {instead}."
        )


class Deviance(Noise):
    """The squares of its residuals sum to twice the log-likelihood lost to a perfect fit."""

    is_sum_of_squares = True

    @abstractmethod
    def saturated(self, y: Array, nuisance: Array) -> Array:
        """The full log-likelihood of a perfect fit."""

    def slopes(
        self, y: Array, mean: Array, nuisance: Array, residuals: Array, gradient: Array
    ) -> Array:
        """Minus the Jacobian of the residuals."""
        return self.whiten(mean, nuisance, gradient)

    def loglik(self, y: Array, mean: Array, nuisance: Array) -> Array:
        lost = np.square(self.residuals(y, mean, nuisance)).sum(-1) / 2
        return self.saturated(y, nuisance) - lost

    def linearised(
        self, y: Array, mean: Array, nuisance: Array, gradient: Array
    ) -> tuple[Array, Array, Array]:
        residuals = self.residuals(y, mean, nuisance)
        loglik = self.saturated(y, nuisance) - np.square(residuals).sum(-1) / 2
        return loglik, residuals, self.slopes(y, mean, nuisance, residuals, gradient)
