"""The laws of counts. Each is written in a link of its mean: the logarithm, or the log odds.

Tails have no slopes in closed form, so all slopes are differences in the link and in `own`.
"""

from abc import abstractmethod

import numpy as np
from scipy import special

from symdyn.engines.contract import Array
from symdyn.infer.likelihood.noise.contract import critical_value
from symdyn.infer.likelihood.noise.counts import (
    admissible,
    count_quantile,
    log_ratio,
    stirling_error,
)
from symdyn.infer.likelihood.noise.laws import Law, Terms, normal_score, over, pair
from symdyn.infer.likelihood.noise.negbin import saturated_terms

_NUDGE = 1e-4
_ROUNDING = 1e-6  # an integrator may leave a probability this far outside its range
_POISSON = 1e100  # a dispersion
_NODES = (1 - np.cos(np.linspace(0, np.pi, 200))) / 2  # every count near an end, fewer between
_MOST_SUMMED = 1000  # trials, beyond which a proportion is as good as continuous


class CountLaw(Law):
    is_count = True

    @abstractmethod
    def _link(self, mean: Array) -> tuple[Array, Array]:
        """The link, and the slope of the mean by it, which is 0 at the end of its range."""

    @abstractmethod
    def _variances(self, link: Array, own: Array) -> tuple[Array, Array]:
        """The variance, and how much a unit of `own` changes it."""

    @abstractmethod
    def _log_mass(self, y: Array, link: Array, own: Array) -> Array: ...

    @abstractmethod
    def _tails(self, y: Array, link: Array, own: Array) -> tuple[Array, Array]:
        """The chances of at most y, and of more."""

    @abstractmethod
    def _support(self, mean: Array, own: Array) -> tuple[Array, Array]:
        """The least and the greatest count that matter."""

    def _unit(self, own: Array) -> Array:
        """An ordinary change in `own`."""
        return own

    def _log_chance(self, y: Array, side: Array, link: Array, own: Array) -> Array:
        nearest = _nearest(y, side)
        mass = self._log_mass(nearest, link, own)
        if not side.any():
            return mass
        upto, beyond = self._tails(nearest - (side > 0), link, own)
        # Where a tail underflows, it is little more than its first term.
        return np.where(side, np.maximum(np.log(np.where(side < 0, upto, beyond)), mass), mass)

    def loglik(self, y: Array, side: Array, mean: Array, own: Array) -> Array:
        return self._log_chance(y, side, self._link(mean)[0], own)

    def _slopes(self, y: Array, side: Array, link: Array, own: Array) -> tuple[Array, ...]:
        """The log chance, its slopes by the link and a unit of `own`, and its bend by the link."""
        low, middle, high = (
            self._log_chance(y, side, link + step, own) for step in (-_NUDGE, 0.0, _NUDGE)
        )
        unit = self._unit(own)
        least, most = np.maximum(own - _NUDGE * unit, 0.0), own + _NUDGE * unit
        less, more = (self._log_chance(y, side, link, x) for x in (least, most))
        bend = (2 * middle - low - high) / _NUDGE**2
        return middle, (high - low) / (2 * _NUDGE), over((more - less) * unit, most - least), bend

    def terms(self, y: Array, side: Array, mean: Array, own: Array) -> Terms:
        link, stretch = self._link(mean)
        loglik, by_link, by_own, bend = self._slopes(y, side, link, own)
        variance, owed = self._variances(link, own)
        # Far from the data the information is tiny, and would send a step beyond any gain.
        most_gain = 2 * np.maximum(-loglik, 1.0)
        first = np.where(side, bend, stretch * over(stretch, variance))
        first = np.sqrt(np.maximum(first, by_link**2 / most_gain))
        second = np.sqrt(np.maximum(over(owed, variance) ** 2 / 2, by_own**2 / most_gain))
        # A censored count tells of one combination of the two: that which moves its tail.
        lever, second = np.where(side, over(by_own, by_link), 0.0), np.where(side, 0.0, second)
        return Terms(
            loglik,
            pair(over(by_link, first), over(by_own, second)),
            pair(over(first, stretch), 0.0),
            pair(over(first * lever, self._unit(own)), over(second, self._unit(own))),
        )

    def informative_terms(self, y: Array, side: Array, mean: Array, own: Array) -> Terms:
        """The expected information of an exact count is a sum over those that it could be."""
        (link, stretch), (low, high) = self._link(mean), self._support(mean, own)
        counts = np.rint(low + (high - low) * _NODES[:, None, None])
        widths = np.gradient(np.concatenate([counts[:1] - 1, counts, counts[-1:] + 1]), axis=0)
        mass, by_link, by_own, _ = self._slopes(counts, 0 * side, link, own)
        weights = np.exp(mass) * widths[1:-1]
        first = np.sqrt((weights * by_link**2).sum(0))
        cross = over((weights * by_link * by_own).sum(0), first)
        second = np.sqrt(np.maximum((weights * by_own**2).sum(0) - cross**2, 0.0))
        steering, is_exact = self.terms(y, side, mean, own), (side == 0)[..., None]
        by_own = over(pair(cross, second), self._unit(own)[..., None])
        return steering._replace(
            by_mean=np.where(is_exact, pair(over(first, stretch), 0.0), steering.by_mean),
            by_own=np.where(is_exact, by_own, steering.by_own),
        )

    def scores(self, y: Array, side: Array, mean: Array, own: Array, chance: Array) -> Array:
        link, y = self._link(mean)[0], _nearest(y, side)
        before = self._tails(np.maximum(y - 1, 0), link, own)[0]
        low = np.where((side < 0) | (y == 0), 0.0, before)
        high = np.where(side > 0, 1.0, self._tails(y, link, own)[0])
        return normal_score(low + chance * (high - low))


def _nearest(y: Array, side: Array) -> Array:
    """The count, or the first beyond its limit."""
    y = np.round(y, 9)
    return np.where(side < 0, np.ceil(y) - 1, np.where(side > 0, np.floor(y) + 1, y))


def _probability(scores: Array) -> Array:
    return np.clip(special.ndtr(scores), 1e-15, 1 - 1e-15)


class NegativeBinomialLaw(CountLaw):
    """`own` is the dispersion."""

    def _k(self, own: Array) -> Array:
        return np.where(own > 0, np.minimum(own, _POISSON), np.nan)

    def _link(self, mean: Array) -> tuple[Array, Array]:
        return np.log(admissible(mean)), np.where(mean > 1e-300, mean, 0.0)

    def _variances(self, link: Array, own: Array) -> tuple[Array, Array]:
        owed = np.exp(2 * link) / self._k(own)
        return np.exp(link) + owed, owed

    def _log_mass(self, y: Array, link: Array, own: Array) -> Array:
        mean, k = np.exp(link), self._k(own)
        lost = y * log_ratio(y, mean, y - mean) - (y + k) * log_ratio(y + k, mean + k, y - mean)
        return saturated_terms(y, k) - lost

    def _tails(self, y: Array, link: Array, own: Array) -> tuple[Array, Array]:
        mean, k = np.exp(link), self._k(own)
        is_poisson = k > 1e7 * np.maximum(mean, 1.0)
        k = np.where(is_poisson, 1.0, k)
        upto, beyond = (
            special.betainc(k, y + 1, k / (k + mean)),
            special.betainc(y + 1, k, mean / (k + mean)),
        )
        return (
            np.where(is_poisson, special.gammaincc(y + 1, mean), upto),
            np.where(is_poisson, special.gammainc(y + 1, mean), beyond),
        )

    def _support(self, mean: Array, own: Array) -> tuple[Array, Array]:
        mean, k = admissible(mean), self._k(own)
        reach = 6 * np.sqrt(mean * (1 + mean / k))
        return np.maximum(mean - reach, 0.0), mean + reach + 10 * (1 + mean / k)

    def from_scores(self, scores: Array, mean: Array, own: Array) -> Array:
        return count_quantile(_probability(scores), admissible(mean), self._k(own))

    def draw(self, mean: Array, own: Array, rng: np.random.Generator) -> Array:
        k = self._k(own)
        return rng.poisson(rng.gamma(k, admissible(mean) / k)).astype(float)


class PoissonLaw(NegativeBinomialLaw):
    def _k(self, own: Array) -> Array:
        return np.full(np.shape(own), _POISSON)


class BinomialLaw(CountLaw):
    """`own` is the correlation within a group of trials, and 0 for the plain binomial.

    The mean is the expected number of successes.
    """

    def __init__(self, trials: Array, is_correlated: bool = False) -> None:
        self.trials, self.is_correlated = trials, is_correlated

    def _unit(self, own: Array) -> Array:
        """A correlation of 0 has a slope too."""
        return own + 0.1 * self.is_correlated / self.trials

    def _share(self, mean: Array) -> Array:
        share = mean / self.trials
        is_probability = np.abs(share - 0.5) < 0.5 + _ROUNDING
        return np.where(is_probability, np.clip(share, 1e-300, 1 - 1e-16), np.nan)

    def _link(self, mean: Array) -> tuple[Array, Array]:
        p = self._share(mean)
        return special.logit(p), np.where((p > 1e-300) & (p < 1 - 1e-16), mean * (1 - p), 0.0)

    def _variances(self, link: Array, own: Array) -> tuple[Array, Array]:
        plain = self.trials * special.expit(link) * special.expit(-link)
        growth = plain * (self.trials - 1)
        return plain + growth * own, growth * self._unit(own)

    def _log_mass(self, y: Array, link: Array, own: Array) -> Array:
        n = self.trials
        ways = -np.log1p(n) - special.betaln(y + 1, n - y + 1)
        plain = ways + y * special.log_expit(link) + (n - y) * special.log_expit(-link)
        if not own.any():
            return np.asarray(plain)
        size = np.where((own >= 0) & (own < 1), 1 / np.maximum(own, 1e-100) - 1, np.nan)
        successes, failures = (size * special.expit(x) for x in (link, -link))
        return np.asarray(
            plain + _rising(successes, y) + _rising(failures, n - y) - _rising(size, n)
        )

    def _masses(self, link: Array, own: Array) -> tuple[Array, Array]:
        """Every count, on a new first axis, and its chance."""
        counts = np.arange(self.trials.max(initial=0) + 1).reshape(-1, *[1] * link.ndim)
        masses = np.exp(self._log_mass(np.minimum(counts, self.trials), link, own))
        return counts, masses * (counts <= self.trials)

    def _tails(self, y: Array, link: Array, own: Array) -> tuple[Array, Array]:
        if own.any():
            counts, masses = self._masses(link + 0 * own, own)
            return (masses * (counts <= y)).sum(0), (masses * (counts > y)).sum(0)
        rest = self.trials - y
        return (
            np.where(rest > 0, special.betainc(rest, y + 1, special.expit(-link)), 1.0),
            np.where(rest > 0, special.betainc(y + 1, rest, special.expit(link)), 0.0),
        )

    def _support(self, mean: Array, own: Array) -> tuple[Array, Array]:
        variance = self._variances(self._link(mean)[0], own)[0]
        reach = 8 * np.sqrt(variance) + 10 * (1 + self.trials * own)
        return np.maximum(mean - reach, 0.0), np.minimum(mean + reach, self.trials)

    def from_scores(self, scores: Array, mean: Array, own: Array) -> Array:
        if not own.any():
            from scipy import stats

            return np.asarray(stats.binom.ppf(_probability(scores), self.trials, self._share(mean)))
        below = self._masses(self._link(mean)[0], own)[1].cumsum(0) < _probability(scores)
        return np.asarray(np.minimum(below.sum(0), self.trials))

    def draw(self, mean: Array, own: Array, rng: np.random.Generator) -> Array:
        p = self._share(mean)
        if own.any():
            size = 1 / np.maximum(own, 1e-12) - 1
            p = rng.beta(p * size, (1 - p) * size)
        return rng.binomial(self.trials.astype(int), p).astype(float)

    def bands(
        self, share: Array, error: Array, own: Array, level: float, df: float
    ) -> tuple[Array, Array, Array, Array]:
        """For the probability, and for a new proportion of its trials."""
        n, is_lost = self.trials, np.isinf(error)
        link, stretch = self._link(share * n)
        reach = critical_value(level, df) * over(error * n, stretch)
        # Doubt about the probability is more correlation: a beta mixture with the same variance.
        rho = np.minimum(own + (1 - own) * over(error**2 * n, stretch), 0.999)
        size, ends = n / (1 + (n - 1) * rho) - 1, ((1 - level) / 2, (1 + level) / 2)
        low, high = (
            self.from_scores(special.ndtri(np.array(x)), share * n, rho) / n
            if n.max() <= _MOST_SUMMED
            else special.betaincinv(size * special.expit(link), size * special.expit(-link), x)
            for x in ends
        )
        curve = (
            np.minimum(special.expit(link - reach), share),
            np.maximum(special.expit(link + reach), share),
        )
        return *curve, np.where(is_lost, 0.0, low), np.where(is_lost, 1.0, high)


def _rising(a: Array, count: Array) -> Array:
    """log(a (a + 1) ... (a + count - 1) / a^count), which keeps its digits for a large a."""
    a = np.maximum(a, 1e-305)
    steps = (a + count - 0.5) * (
        np.where(a < 1, np.log(a + count) - np.log(a), np.log1p(count / a))
    )
    return steps - count + stirling_error(a + count) - stirling_error(a)
