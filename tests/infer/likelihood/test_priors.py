"""Fits with priors, against posteriors written by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import symdyn as sd
from symdyn.cli import main
from symdyn.engines.contract import FINE

LINE = sd.Model.parse("N' = a; N(0) = 0")
T, Y = np.arange(1.0, 5), np.array([2.1, 3.9, 6.2, 7.8])
DATA, PRIOR = {"t": T, "N": Y}, {"a": stats.norm(1.5, 0.1)}
MODE, ERROR = (T @ Y * 4 + 150) / 220, 220**-0.5
DECAY = sd.Model.parse("y = A*exp(-k*t)")
COUNTS = np.array([41.0, 23, 19, 8, 7, 2, 3])
TIMES = np.arange(7.0)


def line(**options):
    return LINE.fit(DATA, **{"sigma": 0.5, "priors": PRIOR} | options)


def mode_of(cost, start):
    options = {"xatol": 1e-9, "fatol": 1e-13}
    return optimize.minimize(cost, start, method="Nelder-Mead", options=options).x


@pytest.mark.parametrize(
    "text",
    [
        "N' = a; N(0) = 0",
        "N = a*t",
        "N(t + 1) = N + a; N(0) = 0",
        "N' = a + 0.0*N(t - 1); N(0) = 0",
    ],
)
def test_a_normal_posterior(text):
    fit = sd.Model.parse(text).fit(DATA, sigma=0.5, priors=PRIOR)
    assert fit.values["a"] == approx(1.767273, abs=1e-6)
    assert fit.stderr["a"] == approx(ERROR, rel=1e-5)
    assert fit.interval("a") == approx(stats.norm(MODE, ERROR).interval(0.95), rel=1e-4)
    assert fit.derive("a^2").interval() == approx(np.square(fit.interval("a")), rel=1e-4)
    loglik = stats.norm(MODE * T, 0.5).logpdf(Y).sum()
    assert (fit.loglik, fit.optima[0].loglik, fit.aic) == approx(
        (loglik, loglik, 2 - 2 * loglik), abs=1e-4
    )
    assert fit.predict([2])["N_high"][0] == approx(2 * (MODE + 1.959964 * ERROR), rel=1e-5)


@pytest.mark.parametrize("noise", ["normal", "lognormal", "poisson"])
@pytest.mark.parametrize(
    "prior", [stats.lognorm(0.2, scale=0.3), stats.expon(scale=0.02), stats.cauchy(0.2, 0.01)]
)
def test_the_mode_is_in_the_parameters_own_scale(noise, prior):
    def cost(x):
        mean = abs(x[0]) * np.exp(-x[1] * TIMES)
        if noise == "poisson":
            return -stats.poisson.logpmf(COUNTS, mean).sum() - prior.logpdf(x[1])
        errors = COUNTS - mean if noise == "normal" else np.log(COUNTS / mean)
        return 3.5 * np.log(errors @ errors) - prior.logpdf(x[1])

    fit = DECAY.fit({"t": TIMES, "y": COUNTS}, noise=noise, priors={"k": prior})
    best = min((mode_of(cost, start) for start in ([40, 0.5], [30, 0.2])), key=cost)
    assert [fit.values["A"], fit.values["k"]] == approx(best, rel=1e-4)


def test_a_long_tail_takes_information_away():
    fit = line(sigma=2.0, priors={"a": stats.t(3, 0.5, 0.2)})
    d = fit.values["a"] - 0.5
    assert fit.stderr["a"] == approx((7.5 + 4 * (0.12 - d * d) / (0.12 + d * d) ** 2) ** -0.5, 1e-4)


def test_an_estimated_scale_does_not_widen_the_prior():
    wide, plain = line(sigma=None, priors={"a": stats.norm(0, 1e4)}), LINE.fit(DATA)
    assert wide.stderr["a"] == approx(plain.stderr["a"], rel=1e-6)
    assert line(sigma=None, priors={"a": "norm(1.9, 1e-4)"}).stderr["a"] == approx(1e-4, rel=1e-4)


def test_priors_settle_what_the_data_leave_open():
    fit = sd.Model.parse("y = (a + b)*t").fit(
        {"t": [2.0], "y": [6.0]}, sigma=0.2, priors={"b": "norm(1, 0.3)"}
    )
    assert dict(fit.values) == approx({"a": 2, "b": 1})
    assert dict(fit.stderr) == approx({"a": np.hypot(0.1, 0.3), "b": 0.3}, rel=1e-5)
    assert fit.aic == approx(2 - 2 * fit.loglik)


def test_a_limited_support():
    fit = line(priors={"a": stats.uniform(1, 0.9)})
    assert fit.values["a"] == approx(1.9)
    assert "widen its prior" in " ".join(fit.warnings)
    low = 1.99 - np.sqrt(0.09**2 + stats.chi2.ppf(0.95, 1) / 120)
    assert fit.interval("a") == approx((low, 1.9), rel=1e-4)
    draws = fit.sample(1000, priors={"a": stats.norm(2, 10)}).to_frame()["a"]
    assert draws.mean() == approx(1.99, abs=0.015)


def test_a_corner_of_a_prior_is_named():
    fit = line(priors={"a": stats.laplace(1.9, 0.02)})
    assert fit.values["a"] == approx(1.9, abs=1e-4)
    assert fit.stderr["a"] > 0.01
    assert "corner" in [x.code for x in fit.warnings]


def test_draws_count_the_prior_once():
    draws = line().sample(2000).to_frame()["a"]
    assert (draws.mean(), draws.std()) == approx((MODE, ERROR), abs=0.006)


def test_groups_share_a_prior_once_and_the_score_is_the_costs_slope():
    frame = pd.DataFrame({"t": [*T, *T[:3]], "y": [*Y, 4.0, 7.5, 10.0], "g": [*"ppppqqq"]})
    priors = {"c": stats.norm(1, 0.2), "a": stats.norm(2, 0.3), "a[q]": stats.norm(3, 0.1)}
    model = sd.Model.parse("y = a*t + c")
    fit = model.fit(frame, by="g", per_group="a", sigma=0.5, priors=priors)
    design = np.column_stack([frame.t * (frame.g == "p"), frame.t * (frame.g == "q"), np.ones(7)])
    weights, names = np.array([0.3, 0.1, 0.2]) ** -2, ["a[p]", "a[q]", "c"]
    covariance = np.linalg.inv(4 * design.T @ design + np.diag(weights))
    mode = covariance @ (4 * design.T @ frame.y + weights * [2, 3, 1])
    assert [fit.values[x] for x in names] == approx(mode, rel=1e-6)
    assert fit.covariance.loc[names, names].to_numpy() == approx(covariance, rel=1e-5)

    priors = {"c": "gamma(3)", "a": "lognorm(0.4)"}
    objective = model.fit(frame, by="g", per_group="a", priors=priors)._estimate.objective
    theta, way = np.array([[1.0, 2.0, 1.5]]), np.array([1.0, -0.7, 0.4])
    at = objective.evaluate(theta, FINE)
    slope = -objective.blocks.totals(at.pull[0, :, None] * at.root[0]) @ way
    left = [
        objective.value(theta + h * way, FINE)[0] - at.cost[0] - h * slope for h in (2e-3, 1e-3)
    ]
    assert left[0] / left[1] == approx(4, abs=0.05)


def test_an_array_takes_one_prior_or_one_for_each_entry():
    model = sd.Model.parse("y = c[0]*t + c[1]*t")
    for priors, sizes in [
        (stats.norm(1, 0.1), [1, 1]),
        (["norm(0.5, 0.1)", stats.norm(1, 0.1)], [0.5, 1]),
    ]:
        fit = model.fit({"t": T, "y": Y}, sigma=0.5, priors={"c": priors})
        mode = np.linalg.solve(120 + 100 * np.eye(2), 4 * T @ Y + 100 * np.array(sizes))
        assert list(fit.values.values()) == approx(mode, rel=1e-6)


def test_far_from_the_origin_and_by_lmfit():
    assert line(method="nelder", starts=2).values["a"] == approx(MODE)
    assert line().lmfit.params["a"].value == approx(MODE, rel=1e-5)
    priors = {"k": stats.norm(0.3, 0.02)}
    near, far = (DECAY.fit({"t": TIMES + t0, "y": COUNTS}, priors=priors) for t0 in (0, 200))
    assert far.values["k"] == approx(near.values["k"], rel=1e-4)


class Own:
    def logpdf(self, x):
        return -50 * (x - 1.5) ** 2


def test_saving_and_reports(tmp_path):
    line(priors={"a": stats.norm(1.5, scale=np.float64(0.1))}).save(tmp_path / "fit.json")
    fit = sd.load(tmp_path / "fit.json")
    assert fit.stderr["a"] == approx(ERROR, rel=1e-5)
    assert "a ~ norm(1.5, scale=0.1)" in str(fit)
    assert "a ~ norm(1.5, scale=0.1)" in fit._repr_html_()
    own = line(priors={"a": Own()})
    assert own.values["a"] == approx(MODE)
    with pytest.raises(sd.FitError, match="cannot be written"):
        own.save(tmp_path / "own.json")
    assert not (tmp_path / "own.json").exists()


def test_batches_specs_and_the_command_line(tmp_path, capsys):
    frame = pd.DataFrame(
        {"t": [*T] * 4, "N": np.outer([1, 2, 3, 4], Y).ravel(), "g": np.repeat([*"pqrs"], 4)}
    )
    options = {"by": "g", "sigma": 0.5, "checkpoint": tmp_path / "log"}
    for priors in (PRIOR, {"a": "norm(1.5, 0.1)"}):
        table = LINE.fit_each(frame, priors=priors, **options)
        assert list(table["a"]) == approx((np.arange(1, 5) * 4 * (T @ Y) + 150) / 220)
    with pytest.raises(sd.DataError, match="not a checkpoint"):
        LINE.fit_each(frame, priors={"a": "norm(1.5, 0.2)"}, **options)
    with pytest.raises(sd.FitError, match="cannot be written"):
        LINE.fit_each(frame, priors={"a": Own()}, **options)

    pd.DataFrame(DATA).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "s.toml").write_text(
        'format = 1\nmodels.m.equations = "N = a*t"\ndata.d.file = "d.csv"\n[[steps]]\ndo = "fit"\n'
        'model = "m"\ndata = "d"\nsigma = 0.5\ntimeout = 1e6\npriors.a = "norm(1.5, scale=0.1)"'
    )
    flags = ["--equations", "N = a*t", "--sigma", "0.5", "--priors", "a=norm(1.5, scale=0.1)"]
    for words in (["fit", str(tmp_path / "d.csv"), *flags], ["run", str(tmp_path / "s.toml")]):
        assert main([*words, "--json"]) == 0
        assert "1.76727" in json.dumps(json.loads(capsys.readouterr().out))


def test_what_does_not_hold_with_priors_says_so():
    fit, larger = line(), sd.Model.parse("N = a*t + c").fit(DATA, sigma=0.5)
    for ask in (fit.bootstrap, lambda: sd.f_test(fit, larger)):
        with pytest.raises(sd.FitError, match="with priors"):
            ask()
    with pytest.warns(sd.SymdynWarning, match="has priors"):
        sd.compare([fit, larger])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"b": "norm(0, 1)"}}, "'b'"),
        ({"priors": {"a": 3}}, "scipy.stats distribution"),
        ({"priors": {"a": stats.poisson(2)}}, "continuous"),
        ({"priors": {"a": stats.norm(1, -1)}}, "valid arguments"),
        ({"priors": {"a": stats.norm([1, 2], 1)}}, "one continuous number"),
        ({"priors": {"a": "normal(1, 2)"}}, "norm"),
        ({"priors": {"a": "norm(print(1))"}}, "text such as"),
        ({"priors": {"a": "uniform(-3, 1)"}}, "allows -3 to -2"),
        ({"priors": {"a": "uniform(1, 1)"}, "start": {"a": 3}}, "its start"),
        ({"priors": {"a": "gamma(0.5)"}}, "infinite at 0"),
        ({"priors": {"sigma": "expon()"}, "sigma": None}, "fit.sample"),
        ({"priors": [stats.norm()]}, "by name"),
        ({"method": "leastsq"}, "no sum of squares"),
    ],
)
def test_bad_priors(options, words):
    with pytest.raises(sd.SymdynError, match=words):
        line(**options)


def test_a_noise_formulas_parameter_takes_a_prior_beside_censored_values():
    prior = stats.lognorm(0.3, scale=2)

    def cost(x):
        law = stats.norm(x[0] * np.exp(-x[1] * TIMES), x[2])
        return -law.logpdf(COUNTS)[:5].sum() - law.logcdf(4)[5:].sum() - prior.logpdf(x[2])

    data = {"t": TIMES, "y": [*COUNTS[:5], "<4", "<4"]}
    fit = DECAY.fit(data, noise="normal(s)", priors={"s": prior})
    assert [fit.values[x] for x in "Aks"] == approx(mode_of(cost, [40, 0.5, 2]), rel=1e-4)
    assert fit.loglik == approx(
        -cost([fit.values[x] for x in "Aks"]) - prior.logpdf(fit.values["s"])
    )
