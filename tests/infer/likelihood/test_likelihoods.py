"""Each noise model against a likelihood written with scipy.stats."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import symdyn as sd
from tests.infer.cases import LINE, LOGISTIC, line_data, logistic

T = np.delete(np.arange(30.0), [4, 11, 12, 20])
TRUTH = [200, 0.4, 6]


def _ar1(mean, sigma, angle):
    return stats.multivariate_normal(mean, sigma**2 * np.tanh(angle) ** np.abs(T - T[:, None]))


LAWS = {
    "normal": (stats.norm, [3]),
    "lognormal": (lambda mean, sigma: stats.lognorm(sigma, scale=mean), [0.2]),
    "poisson": (stats.poisson, []),
    "negbin": (lambda mean, k: stats.nbinom(k, k / (k + mean)), [12]),
    "student": (lambda mean, scale: stats.t(4, mean, scale), [3]),
    "ar1": (_ar1, [3, 0.9]),
}


def _case(noise):
    law, nuisance = LAWS[noise]
    y = law(logistic(T, *TRUTH), *nuisance).rvs(random_state=3)

    def cost(logs):
        frozen = law(logistic(T, *np.exp(logs[:3])), *np.exp(logs[3:]))
        return -np.sum(frozen.logpmf(y) if noise in ("poisson", "negbin") else frozen.logpdf(y))

    best = optimize.minimize(cost, np.log([*TRUTH, *nuisance]), jac="3-point")
    return LOGISTIC.fit({"t": T, "N": y}, noise=noise), cost, best


@pytest.mark.parametrize("noise", LAWS)
def test_estimates_likelihood_and_profile(noise):
    fit, cost, best = _case(noise)
    assert [fit.values[x] for x in ("K", "r", "N0")] == approx(np.exp(best.x[:3]), rel=1e-5)
    assert fit.loglik == approx(-best.fun, abs=1e-7)
    assert fit.aic == approx(2 * best.fun + 2 * len(best.x))
    spare = len(T) - 3 - (noise == "ar1")
    cutoff = len(T) * np.log1p(stats.f.ppf(0.95, 1, spare) / spare)
    cutoff = stats.chi2.ppf(0.95, 1) if noise in ("poisson", "negbin") else cutoff
    low, high = fit.interval("K")
    held = optimize.minimize(lambda rest: cost(np.append(np.log(high), rest)), best.x[1:])
    assert 2 * (held.fun - best.fun) == approx(cutoff, rel=1e-3)
    assert fit.stderr["K"] == approx((high - low) / 4, rel=0.35)


@pytest.mark.parametrize("method", ["parametric", "residuals"])
@pytest.mark.parametrize("noise", LAWS)
def test_the_bootstrap_spreads_as_the_errors_say(noise, method):
    law, nuisance = LAWS[noise]
    y = law(logistic(T, *TRUTH), *nuisance).rvs(random_state=0)
    fit = LOGISTIC.fit({"t": T, "N": y}, noise=noise)
    draws = fit.bootstrap(250, method=method)
    assert draws.failed == 0
    assert draws["r"].std() == approx(fit.stderr["r"], rel=0.3)


@pytest.mark.parametrize("noise", LAWS)
def test_prediction_bands_hold_most_new_observations(noise):
    law, nuisance = LAWS[noise]
    frozen = law(logistic(T, *TRUTH), *nuisance)
    inside = []
    for seed in range(8):
        bands = LOGISTIC.fit({"t": T, "N": frozen.rvs(random_state=seed)}, noise=noise).predict(
            T, 0.9
        )
        new = np.array([frozen.rvs(random_state=100 + 20 * seed + i) for i in range(20)])
        inside.append(
            (bands["N_obs_low"].to_numpy() <= new) & (new <= bands["N_obs_high"].to_numpy())
        )
    # A short series understates its own correlation.
    assert (0.75 if noise == "ar1" else 0.82) < np.mean(inside) < 0.96


def test_poisson_errors_are_those_of_a_generalised_linear_model():
    x, y = np.arange(8.0), np.array([0, 1, 0, 3, 4, 9, 12, 25])
    fit = sd.Model.parse("y(x) = exp(a + b*x)\nreal: a, b").fit({"x": x, "y": y}, noise="poisson")
    design = np.column_stack([np.ones(8), x])
    mean = np.exp(design @ [fit.values["a"], fit.values["b"]])
    assert design.T @ (y - mean) == approx([0, 0], abs=1e-5)
    assert fit.covariance.to_numpy() == approx(np.linalg.inv(design.T * mean @ design))


def test_negbin_becomes_poisson_when_counts_are_not_overdispersed():
    data = {"t": T, "N": np.rint(logistic(T, *TRUTH))}
    poisson, negbin = (LOGISTIC.fit(data, noise=noise) for noise in ("poisson", "negbin"))
    assert negbin.loglik == approx(poisson.loglik, abs=1e-4)
    assert dict(negbin.values) == approx(dict(poisson.values), rel=1e-5)


def test_student_ignores_an_outlier():
    data = line_data(n=20)
    clean = LINE.fit(data).values["b"]
    data["y"][-1] = 1e4
    assert LINE.fit(data, noise="student").values["b"] == approx(clean, abs=0.03)


def test_each_quantity_has_its_own_scale_and_its_own_gaps():
    t, rng = np.linspace(0, 5, 20), np.random.default_rng(0)
    a = 10 * np.exp(-0.6 * t) + rng.normal(0, 0.02, 20)
    b = 10 * (1 - np.exp(-0.6 * t)) + rng.normal(0, 1, 20)
    b[::3] = np.nan
    fit = sd.Model.parse("A' = -k*A\nB' = k*A\nB(0) = 0").fit({"t": t, "A": a, "B": b})

    def cost(values):
        left = values[1] * np.exp(-values[0] * t)
        misses = a - left, (b - values[1] + left)[~np.isnan(b)]
        return -sum(stats.norm.logpdf(x, 0, np.sqrt(np.mean(x**2))).sum() for x in misses)

    best = optimize.minimize(cost, [0.6, 10], method="Nelder-Mead", tol=1e-10)
    assert [fit.values["k"], fit.values["A0"], fit.loglik] == approx([*best.x, -best.fun])
    assert fit.n == 33
    assert fit.noise["sigma[B]"] > 20 * fit.noise["sigma[A]"]


def test_a_column_of_sigmas_weights_the_fit():
    data = {**line_data(), "s": np.linspace(0.3, 2, 12)}
    fit = LINE.fit(data, time="x", observe={"y": "y"}, sigma="s")
    values, covariance = np.polyfit(data["x"], data["y"], 1, w=1 / data["s"], cov="unscaled")
    assert [fit.values["b"], fit.stderr["b"]] == approx([values[0], np.sqrt(covariance[0, 0])])
    assert fit.loglik == approx(
        stats.norm.logpdf(data["y"], np.polyval(values, data["x"]), data["s"]).sum()
    )


@pytest.mark.parametrize(
    ("noise", "t", "y", "words"),
    [
        ("lognormal", [0, 1, 2, 3], [1, 0, 3, 4], r"row 1 \(t = 1\) has 0.*'negbin'"),
        ("poisson", [0, 1, 2, 3], [1, 2, 3.5, 4], r"row 2 \(t = 2\) has 3.5.*'lognormal'"),
        ("negbin", [0, 1, 2, 3], [1, 2, 3, -4], r"row 3 \(t = 3\) has -4.*'normal'"),
        ("ar1", [0, 1, 1, 3], [1, 2, 3, 4], r"row 2 \(t = 1\) is a replicate"),
    ],
)
def test_data_that_a_noise_model_cannot_hold(noise, t, y, words):
    with pytest.raises(sd.DataError, match=words):
        LOGISTIC.fit({"t": t, "N": y}, noise=noise)
