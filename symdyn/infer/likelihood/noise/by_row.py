"""The noise of one quantity, where its law differs from row to row: by a formula or censoring."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from symdyn.core.errors import DataError
from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.censoring import Limits
from symdyn.infer.likelihood.noise.contract import Noise
from symdyn.infer.likelihood.noise.count_laws import BinomialLaw
from symdyn.infer.likelihood.noise.laws import Law, NormalLaw, Terms
from symdyn.infer.likelihood.noise.line_search import maximise

if TYPE_CHECKING:
    import sympy as sp

    from symdyn.tables.observations.data import Observations

_SCALES = np.log([1e-4, 30.0])  # the range of a scale, relative to the root mean square error


class ByRow(Noise):
    """`plain` is the same noise without formula or censoring, if there is one.

    The law's own parameter is the `formula`, or else the nuisance, or else known. `is_fitted` says
    whether the formula holds an unknown of its own, and `values` are its values at some parameters.
    """

    def __init__(
        self,
        data: Observations,
        name: str,
        law: Law,
        plain: Noise | None,
        formula: sp.Expr | None = None,
        is_fitted: bool = False,
        trials_formula: sp.Expr | None = None,
    ) -> None:
        super().__init__(data)
        self.name, self.law, self.plain, self.formula = name, law, plain, formula
        self.labels = plain.labels if plain and formula is None else ()
        self.is_fitted, self.censoring = is_fitted or bool(self.labels), Limits(data)
        self.is_logarithmic = bool(plain and plain.is_logarithmic)
        is_constant = formula is None or formula.is_Symbol or formula.is_number
        self.has_even_spread = bool(plain and plain.has_even_spread and is_constant)
        self.is_count, self.trials_formula = law.is_count, trials_formula
        self.values: Array = np.zeros((1, 1)) if data.sigma is None else data.sigma[None]
        # Rounding error as the least scale keeps the likelihood of exact data finite.
        self.least = 0.0 if law.is_count else 1e-16 * (1 if self.is_logarithmic else self.sizes[0])

    @property
    def has_set_spread(self) -> bool:
        return not self.is_fitted

    @property
    def trials(self) -> Array:
        return self.law.trials if isinstance(self.law, BinomialLaw) else super().trials

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return tuple(x for x in (self.formula, self.trials_formula) if x is not None)

    def at(self, values: Array) -> Self:
        if self.formula is None:
            return self
        bound = copy.copy(self)
        bound.values = values
        return bound

    def check(self) -> None:
        data, (y, side) = self.data, self.censoring.read(self.data.value)
        if data.sigma is not None and (self.formula is not None or not self.plain):
            raise DataError(
                f"noise='{self.name}' sets the spread itself. Leave sigma out, and write any known "
                "spread as a formula, such as normal(0.5)."
            )
        if self.is_count:
            whole = (side != 0) | (y == np.round(y))
            instead = "noise='normal'" if self.plain else "the numbers of successes, not shares"
            self._refuse(~whole | (y < 0), "whole counts of zero or more", instead)
            self._refuse((side < 0) & (y == 0), "a count that can be below its limit", "0 itself")
        if self.plain:
            values = np.ceil(y) if self.is_count else y
            type(self.plain)(replace(data, value=values)).check()
            return
        n = self.trials
        for row in np.flatnonzero(~(n >= 1) | (n != np.round(n)))[:1].tolist():
            raise DataError(
                f"noise='{self.name}' needs a whole number of trials, 1 or more, but "
                f"{data.describe_row(row)} has {n[row]:.10g}. Correct it, or leave the row out."
            )
        for row in np.flatnonzero(np.where(side > 0, y >= n, y + side > n))[:1].tolist():
            raise DataError(
                f"There are more successes than trials in {data.describe_row(row)}: "
                f"{'over ' * bool(side[row] > 0)}{y[row]:.10g} in '{data.columns[0]}', out of "
                f"{n[row]:.10g}. Correct the count or the number of trials."
            )

    def check_fitted(self, mean: Array, unknowns: int) -> None:
        y, side = self.censoring.read(self.data.value)
        is_met = np.where(side, side * (mean - y) >= 0, False) | np.isclose(mean, y, 1e-6, 0)
        measured = int((side == 0).sum())
        if (
            self.is_fitted
            and not self.is_count
            and side.any()
            and measured <= unknowns
            and is_met.all()
        ):
            raise DataError(
                f"The model can pass exactly through every measured point of {self.data.labels[0]} "
                f"({measured}) and keep within the limits, so the noise cannot be estimated. Give "
                "a known sigma=, hold a parameter with fixed=, or add measured points."
            )
        if self.is_count:
            is_sure = (mean >= self.trials) & (y < self.trials) & (side <= 0) & (not self.plain)
            self._refuse(
                is_sure | ((mean <= 1e-300) & np.where(side, side > 0, y > 0)),
                "a count that the model allows, and at its best fit it is certain of another",
                "a model that leaves room there, as by a background rate",
            )
        elif self.formula is not None and len(y):
            self._refuse(
                (self.values[0] <= 1e-9 * self.values.max()) & (side == 0) & self.values.any(),
                "a spread above 0, and at the best fit there is none at one value",
                "a formula with a floor, fixed or bounded above 0, or leave such rows out",
            )

    def _own(self, nuisance: Array) -> Array:
        own = nuisance if self.labels else self.values
        return own if self.is_count else np.where(own >= 0, np.hypot(own, self.least), np.nan)

    def estimate(self, y: Array, mean: Array) -> Array:
        if not self.labels:
            return mean[:, :0]
        y, side = (x[:, None] for x in self.censoring.read(y))
        mean, size = mean[:, None], np.ones((len(mean), 1))
        if isinstance(self.law, NormalLaw):
            errors = self.law.errors(y, side, mean)
            misses = np.where(side * errors < 0, 0.0, errors)  # the right side of a limit is none
            size, (low, high) = np.sqrt(np.square(misses).mean(-1)) + self.least, _SCALES
        else:
            low, high = np.log(self.limits()[0])

        def loglik(logs: Array) -> Array:
            own = self._own((size * np.exp(logs))[..., None])
            return self.law.loglik(y, side, mean, own).sum(-1)

        return size * np.exp(maximise(loglik, low, high, len(mean)))[:, None]

    def loglik(self, y: Array, mean: Array, nuisance: Array) -> Array:
        return self.law.loglik(*self.censoring.read(y), mean, self._own(nuisance)).sum(-1)

    def terms(self, y: Array, mean: Array, nuisance: Array, informative: bool = False) -> Terms:
        terms = self.law.informative_terms if informative else self.law.terms
        return terms(*self.censoring.read(y), mean, self._own(nuisance))

    def whiten(self, mean: Array, nuisance: Array, gradient: Array) -> Array:
        own = self._own(nuisance)
        return gradient * self.law.terms(mean, np.zeros(1), mean, own).by_mean[..., :1]

    def residuals(self, y: Array, mean: Array, nuisance: Array) -> Array:
        """The middle of the quantile residuals that each value stands for."""
        return self.law.scores(*self.censoring.read(y), mean, self._own(nuisance), np.array(0.5))

    def random_residuals(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        chance = rng.random(y.shape)
        return self.law.scores(*self.censoring.read(y), mean, self._own(nuisance), chance)

    def innovations(
        self, y: Array, mean: Array, nuisance: Array, rng: np.random.Generator
    ) -> Array:
        scores = self.random_residuals(y, mean, nuisance, rng)
        return scores if self.is_count else scores - scores.mean(-1, keepdims=True)

    def compose(self, mean: Array, nuisance: Array, innovations: Array) -> Array:
        return self.censoring.censor(self.law.from_scores(innovations, mean, self._own(nuisance)))

    def draw(self, mean: Array, nuisance: Array, rng: np.random.Generator) -> Array:
        return self.censoring.censor(self.law.draw(mean, self._own(nuisance), rng))

    def sides(self, y: Array) -> Array:
        return self.censoring.read(y)[1]

    def bands(
        self, mean: Array, error: Array, nuisance: Array, quantity: int, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        """The `nuisance` is, for each of `formulas`, its values at the times of `mean`.

        A new observation's band is for its true value, which a limit may then hide.
        """
        if self.formulas:
            nuisance = np.where(nuisance >= 0, nuisance, np.nan)
        if self.plain:
            return self.plain.bands(mean, error, nuisance, 0, level, df)
        rho = self.values[0] if self.formula is None else nuisance[0]
        law = BinomialLaw(np.fmax(np.rint(nuisance[-1]), 1))
        is_possible = (np.abs(mean - 0.5) < 0.5 + 1e-6) & (nuisance[-1] >= 1)
        found = law.bands(np.clip(mean, 0, 1), error, rho, level, df)
        low, high, least, most = np.where(is_possible, found, np.nan)
        return low, high, least, most

    def limits(self) -> list[tuple[float, float]]:
        return self.plain.limits() if self.plain and self.labels else []

    def log_prior(self, index: int, value: Array) -> Array:
        return self.plain.log_prior(index, value) if self.plain else super().log_prior(index, value)
