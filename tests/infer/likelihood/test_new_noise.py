"""One small class is a whole noise model, even if its spread follows the mean."""

import numpy as np
import pytest
from scipy import optimize, stats

import symdyn as sd
from symdyn.infer.likelihood.noise.density import Density
from tests.infer.cases import DECAY


class Proportional(Density):
    name, parameter, extent = "proportional", "cv", (1e-3, 10)

    def distribution(self, mean, cv):
        return stats.norm(mean, cv * mean)

    def score(self, y, mean, cv):
        return (y * (y - mean) / (cv * mean) ** 2 - 1) / mean

    def information(self, mean, cv):
        return (2 + cv**-2) / mean**2


T = np.linspace(0, 10, 60)
Y = 20 * np.exp(-0.3 * T) * np.random.default_rng(1).normal(1, 0.3, len(T))


def cost(k, N0, cv):
    mean = N0 * np.exp(-k * T)
    return -stats.norm.logpdf(Y, mean, cv * mean).sum()


def least(function, start):
    return optimize.minimize(function, start, method="Nelder-Mead", tol=1e-10)


BEST = least(lambda p: cost(*p), [0.3, 20, 0.3])


@pytest.fixture(scope="module")
def fit():
    return DECAY.fit({"t": T, "N": Y}, noise="proportional")


def test_the_fit_is_the_likeliest(fit):
    assert [*fit.values.values(), fit.noise["cv"]] == pytest.approx(BEST.x, rel=1e-4)
    assert fit.loglik == pytest.approx(-BEST.fun, abs=1e-6)
    assert fit.lmfit.params["k"].value == pytest.approx(BEST.x[0], rel=1e-4)
    assert not fit.warnings
    band = fit.predict([0]).iloc[0]
    assert band["N_obs_high"] == pytest.approx(BEST.x[1] * (1 + 1.96 * BEST.x[2]), rel=0.02)


def test_its_profile(fit):
    def excess(k):
        rise = least(lambda p, k=k: cost(k, *p), BEST.x[1:]).fun - BEST.fun
        return 2 * rise - stats.chi2.ppf(0.95, 1)

    limits = [optimize.brentq(excess, BEST.x[0], far, xtol=1e-6) for far in (0.22, 0.38)]
    assert fit.interval("k") == pytest.approx(limits, rel=1e-3)


@pytest.mark.parametrize("method", ["parametric", "residuals"])
def test_its_bootstrap(fit, method):
    # The expected information about k, beside log(N0), is that of a regression on time.
    error = 1 / np.sqrt((2 + BEST.x[2] ** -2) * np.square(T - T.mean()).sum())
    assert fit.stderr["k"] == pytest.approx(error, rel=1e-3)
    assert fit.bootstrap(200, method=method)["k"].std() == pytest.approx(error, rel=0.2)


def test_its_posterior(fit):
    k, N0, cv = np.ix_(
        np.linspace(0.22, 0.38, 81), np.linspace(13, 30, 40), np.linspace(0.17, 0.5, 30)
    )
    mean = N0[..., None] * np.exp(-k[..., None] * T)
    density = np.exp(stats.norm.logpdf(Y, mean, cv[..., None] * mean).sum(-1) + BEST.fun) / cv
    shares = np.cumsum(density.sum((1, 2))) / density.sum()
    limits = np.interp([0.025, 0.975], shares, k.ravel() + 0.001)
    assert fit.sample(2000).interval("k") == pytest.approx(limits, abs=0.004)


def test_it_is_no_sum_of_squares():
    with pytest.raises(sd.FitError, match="no sum of squares"):
        DECAY.fit({"t": T, "N": Y}, noise="proportional", method="leastsq")
