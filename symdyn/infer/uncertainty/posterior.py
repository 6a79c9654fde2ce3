"""Draws from the posterior, by emcee."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import emcee
import numpy as np

from symdyn.core.errors import FitError
from symdyn.engines.contract import Array
from symdyn.infer.likelihood.priors import read_priors
from symdyn.infer.likelihood.with_priors import WithPriors
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.mixing import effective_size, r_hat
from symdyn.infer.uncertainty.refits import Refits
from symdyn.infer.uncertainty.sample import Sample
from symdyn.infer.workers import progress

_THINNING, _LEAST_STEPS = 20, 500
_MOST_STRETCHES, _MIXED = 4, 1.035  # the chain goes on until its R-hat is this low
_GREATEST_R_HAT, _LEAST_EFFECTIVE = 1.05, 100
_NEGLIGIBLE = 12.0  # a walker this far below the others in log density is stranded


class _Posterior:
    """Walkers move on the log scale where a value keeps its sign and is clear of zero."""

    def __init__(self, fit: Estimate, priors: Any) -> None:
        self.fit, self.count, refits = fit, len(fit.theta), Refits(fit)
        space, noise, self.accuracy = fit.space, fit.noise, refits.effort.accuracy
        taken = space.unknowns.symbols
        self.names = (*space.names, *(f"noise_{x}" if x in taken else x for x in noise.labels))
        limits = np.array(noise.limits()).reshape(-1, 2)
        self.low, self.high = (
            np.append(space.low, limits[:, 0]),
            np.append(space.high, limits[:, 1]),
        )
        self.centre = np.append(refits.inland, fit.nuisance)
        self.is_log = np.append(space.on_log_scale(refits.inland), noise.are_positive()) > 0
        self.units = np.append(space.units(refits.inland), np.ones(len(limits)))
        given, objective = (
            read_priors(fit.unknowns, priors, self.names[self.count :]),
            fit.objective,
        )
        self.priors = {**objective.priors, **given}
        if isinstance(objective, WithPriors):  # a prior that is replaced leaves no bounds behind
            for index in given.keys() & objective.priors.keys():
                low, high = objective.stated.low[index], objective.stated.high[index]
                self.low[index], self.high[index] = low, high
                self.is_log[index] &= not low < 0 < high

    def values(self, places: Array) -> Array:
        return np.where(
            self.is_log, self.centre * np.exp(places), self.centre + places * self.units
        )

    def __call__(self, places: Array) -> Array:
        noise, values = self.fit.noise, self.values(places)
        density = (places * self.is_log).sum(-1)
        for index in range(len(self.names)):
            if index in self.priors:
                density += self.priors[index].logpdf(values[:, index])
            elif index in noise.named_scales:
                density -= np.log(values[:, index])
            elif index >= self.count:
                density += noise.log_prior(index - self.count, values[:, index])
        allowed = ((values >= self.low) & (values <= self.high)).all(-1) & np.isfinite(density)
        if allowed.any():
            theta, nuisance = values[allowed, : self.count], values[allowed, self.count :]
            density[allowed] -= self.fit.objective.likelihood.value(theta, self.accuracy, nuisance)
        return np.where(allowed & np.isfinite(density), density, -np.inf)

    def first_places(self, walkers: int, rng: np.random.Generator) -> Array:
        """About the estimate, as its covariance has it; from the prior where that rules it out."""
        fit, count = self.fit, 20 * walkers
        places = 0.1 * rng.standard_normal((count, len(self.names)))
        root = fit.curvature.in_steps()
        root = root / np.maximum(np.abs(root).max(0), 1.0)
        is_lost = np.isinf(fit.curvature.parameter_errors)
        places[:, : self.count] *= 1e-3 * np.where(is_lost, 1.0, np.abs(root).max(1))
        places[:, : self.count] += rng.standard_normal((count, root.shape[1])) @ root.T / 2
        for index, prior in self.priors.items():
            if not np.isfinite(prior.logpdf(self.centre[index])) and prior.ppf is not None:
                drawn, centre = prior.ppf(rng.random(count)), self.centre[index]
                linear = (drawn - centre) / self.units[index]
                places[:, index] = np.log(drawn / centre) if self.is_log[index] else linear
        usable = places[np.isfinite(self(places))]
        if len(usable) < walkers:
            raise FitError(
                "The priors and bounds rule out the values near the estimate. Widen them, or "
                "refit with bounds that match the priors."
            )
        return usable[:walkers]


def sample(fit: Estimate, draws: int, priors: Any, seed: int) -> tuple[Sample, Array, Array]:
    """The draws, with R-hat and the effective sample size of each name."""
    if (fit.noise.scales or fit.noise.named_scales) and (fit.is_exact or fit.df <= 0):
        raise FitError("The fit is exact, so its noise has no posterior. Give a known sigma=.")
    with np.errstate(all="ignore"):
        posterior, rng = _Posterior(fit, priors), np.random.default_rng(seed)
        size = len(posterior.names)
        walkers = max(32, 4 * size)
        steps = max(_LEAST_STEPS, 100 * size, _THINNING * math.ceil(draws / walkers))
        chain = posterior.values(_run(posterior, posterior.first_places(walkers, rng), steps, rng))
        rounds = math.ceil(draws / walkers)
        times = np.linspace(len(chain) - 1, 0, rounds, endpoint=False).astype(int)
        kept = chain[times[::-1]].reshape(-1, size)[:draws]
        effective = np.minimum([effective_size(chain[..., i]) for i in range(size)], len(kept))
        ratios = np.array([r_hat(chain[..., i]) for i in range(size)])
    warnings = _doubts(posterior, kept, ratios, effective)
    return Sample(fit, posterior.names, kept, list(islice(warnings, 1))), ratios, effective


def _doubts(posterior: _Posterior, draws: Array, ratios: Array, effective: Array) -> Iterator[str]:
    """The likeliest cause first."""
    fit, names = posterior.fit, np.array(posterior.names)
    # A flat prior moves a logarithm by its variance: by more than its error, once that is 1.
    is_wide = fit.space.on_log_scale(fit.theta) & (np.abs(fit.theta) < fit.errors)
    is_wide &= np.isfinite(fit.errors) & fit.space.starts.is_remote
    if swayed := [names[i] for i in np.flatnonzero(is_wide) if i not in posterior.priors]:
        x = fit.system.time
        yield (
            f"So far from {x} = 0, {', '.join(swayed)} is uncertain by large factors, and its "
            f"flat prior drags every estimate. Count {x} from near the data, or give it a "
            "prior such as scipy.stats.loguniform."
        )
    # An improper posterior spreads until it fills the floating-point numbers, and then mixes.
    small, large = np.quantile(np.abs(draws), [0.1, 0.9], axis=0, method="nearest")
    if (drifts := large / 1e20 >= small).any():
        yield (
            f"The chains have not converged for {', '.join(names[drifts])}: they "
            "drift without limit, because the data leave those open. Give them priors."
        )
    is_sound = (ratios <= _GREATEST_R_HAT) & (effective >= _LEAST_EFFECTIVE)
    if not is_sound.all():
        yield (
            f"The chains have not converged for {', '.join(names[~is_sound])}: R-hat is up to "
            f"{ratios.max():.3f} and the effective sample size down to {effective.min():.0f}. "
            "Ask for more draws, and give priors to what the data leave open."
        )


def _run(posterior: _Posterior, places: Array, steps: int, rng: np.random.Generator) -> Array:
    """The chain as (step, walker, parameter), after a warm-up that is thrown away."""
    moves = [(emcee.moves.DEMove(sigma=0.1), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(*places.shape, posterior, moves=moves, vectorize=True)
    random = np.random.RandomState(rng.integers(2**32)).get_state()
    state, warm_up = emcee.State(places, random_state=random), min(steps // 4, 1000)
    state = _advance(sampler, state, warm_up, "Warming up", store=False)
    lost = state.log_prob < np.median(state.log_prob) - _NEGLIGIBLE - places.shape[1]
    donors = rng.choice(np.flatnonzero(~lost), lost.sum(), replace=False)
    state.coords[lost], state.log_prob[lost] = state.coords[donors], state.log_prob[donors]
    state = _advance(sampler, state, warm_up, "Warming up", store=False)
    for _ in range(_MOST_STRETCHES):
        state = _advance(sampler, state, steps, "Sampling", store=True)
        chain = np.asarray(sampler.get_chain())
        if max(map(r_hat, chain.transpose(2, 0, 1))) < _MIXED:
            break
    return chain


def _advance(sampler: Any, state: Any, steps: int, label: str, store: bool) -> Any:
    run = sampler.sample(state, iterations=steps, store=store, skip_initial_state_check=True)
    with progress(steps, label) as bar:
        for _ in range(steps):
            state = next(run)
            bar.update(1)
    return state
