"""Draws from the posterior, by emcee."""

import math
from typing import Any, NamedTuple

import emcee
import numpy as np

from symdyn.core.errors import FitError
from symdyn.core.names import name_of
from symdyn.engines.contract import Array
from symdyn.infer.uncertainty.estimate import Estimate
from symdyn.infer.uncertainty.mixing import effective_size, r_hat
from symdyn.infer.workers import progress

_THINNING, _LEAST_STEPS = 20, 500
_MOST_STRETCHES, _MIXED = 4, 1.035  # the chain goes on until its R-hat is this low
_NEGLIGIBLE = 12.0  # a walker this far below the others in log density is stranded


class Sample(NamedTuple):
    names: tuple[str, ...]  # the unknowns, then the noise model's parameters
    draws: Array
    r_hat: Array
    effective: Array


class _Posterior:
    """Walkers move on the log scale where a value keeps its sign and is clear of zero."""

    def __init__(self, fit: Estimate, priors: Any) -> None:
        self.fit, self.count = fit, len(fit.theta)
        problem, noise = fit.problem, fit.problem.noise
        taken = problem.unknowns.symbols
        self.names = (
            *problem.unknowns.names,
            *(f"noise_{x}" if x in taken else x for x in noise.labels),
        )
        limits = np.array(noise.limits()).reshape(-1, 2)
        self.low = np.append(problem.unknowns.low, limits[:, 0])
        self.high = np.append(problem.unknowns.high, limits[:, 1])
        self.centre = np.append(fit.inland, fit.nuisance)
        is_scale = np.array([label != "rho" for label in noise.labels], dtype=bool)
        self.is_log = np.append(problem.on_log_scale(fit.inland), is_scale)
        self.units = np.append(problem.units(fit.inland), np.ones(len(is_scale)))
        self.priors = self._read(priors)

    def _read(self, priors: Any) -> dict[int, Any]:
        if priors is not None and not hasattr(priors, "items"):
            raise FitError("Give priors by name, as in priors={'r': scipy.stats.lognorm(1)}.")
        own = self.names[self.count :]
        of_noise = {name_of(k): x for k, x in (priors or {}).items() if name_of(k) in own}
        of_model = {k: x for k, x in (priors or {}).items() if name_of(k) not in own}
        unknowns, read = self.fit.problem.unknowns, {}
        for name, prior in [*unknowns.expand(of_model, "priors"), *of_noise.items()]:
            if not hasattr(prior, "logpdf"):
                raise FitError(
                    f"The prior of '{name}' is a scipy.stats distribution, not {prior!r}."
                )
            read[self.names.index(name) if name in own else unknowns.index(name)] = prior
        return read

    def values(self, places: Array) -> Array:
        return np.where(
            self.is_log, self.centre * np.exp(places), self.centre + places * self.units
        )

    def __call__(self, places: Array) -> Array:
        problem, noise, values = self.fit.problem, self.fit.problem.noise, self.values(places)
        density = (places * self.is_log).sum(-1)
        for index in range(len(self.names)):
            if index in self.priors:
                density += self.priors[index].logpdf(values[:, index])
            elif index >= self.count:
                density += noise.log_prior(index - self.count, values[:, index])
        allowed = ((values >= self.low) & (values <= self.high)).all(-1) & np.isfinite(density)
        if allowed.any():
            theta, nuisance = np.split(values[allowed], [self.count], axis=1)
            mean = problem.means_alone(np.ascontiguousarray(theta), self.fit.refit_effort.accuracy)
            density[allowed] += noise.loglik(problem.data.value[None], mean, nuisance)
        return np.where(allowed & np.isfinite(density), density, -np.inf)

    def first_places(self, walkers: int, rng: np.random.Generator) -> Array:
        """About the estimate, as its covariance has it; from the prior where that rules it out."""
        fit, count = self.fit, 20 * walkers
        places = 0.1 * rng.standard_normal((count, len(self.names)))
        root = fit.curvature.root * (fit.curvature.scale / fit.curvature.units)[:, None]
        root = root / np.maximum(np.abs(root).max(0), 1.0)
        is_lost = np.isinf(fit.curvature.parameter_errors())
        places[:, : self.count] *= 1e-3 * np.where(is_lost, 1.0, np.abs(root).max(1))
        places[:, : self.count] += rng.standard_normal((count, root.shape[1])) @ root.T / 2
        for index, prior in self.priors.items():
            if not np.isfinite(prior.logpdf(self.centre[index])) and hasattr(prior, "ppf"):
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


def sample(fit: Estimate, draws: int, priors: Any, seed: int) -> Sample:
    if fit.problem.noise.scales and (fit.is_exact or fit.df <= 0):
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
        return Sample(
            posterior.names, kept, np.array([r_hat(chain[..., i]) for i in range(size)]), effective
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
