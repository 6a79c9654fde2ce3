"""Noise for each quantity, noise formulas and censored values, against likelihoods by hand."""

import json
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import symdyn as sd
from symdyn.cli import main
from symdyn.engines.contract import FINE
from tests.infer.cases import DECAY

pytestmark = pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")

T = np.linspace(0, 8, 41)
TRIALS = 10.0 + np.arange(len(T)) % 7
SURVIVAL = sd.Model.parse("N' = -k*N; N(0) = 0.9")


def negbin(mean, k):
    return stats.nbinom(k, k / (k + mean))


def betabinomial(p, rho):
    return stats.betabinom(TRIALS.astype(int), p * (1 / rho - 1), (1 - p) * (1 / rho - 1))


class Case(NamedTuple):
    noise: str
    law: Any  # of the mean and the noise's own parameters
    own: dict
    limits: tuple = (-np.inf, np.inf)


CASES = {
    "sum": Case(
        "normal(s0 + s1*N)", lambda m, a, b: stats.norm(m, a + b * m), {"s0": 1, "s1": 0.2}
    ),
    "negbin": Case("negbin(size)", negbin, {"size": 3}),
    "binomial": Case("binomial(n)", lambda p: stats.binom(TRIALS.astype(int), p), {}),
    "betabinomial": Case("betabinomial(n, rho)", betabinomial, {"rho": 0.2}),
    "normal<>": Case("normal", stats.norm, {"sigma": 3}, (6, 40)),
    "lognormal<": Case(
        "lognormal", lambda m, s: stats.lognorm(s, 0, m), {"sigma": 0.3}, (8, np.inf)
    ),
    "student<": Case("student(s)", lambda m, s: stats.t(4, m, s), {"s": 2}, (7, np.inf)),
    "poisson<>": Case("poisson", stats.poisson, {}, (5, 40)),
    "negbin<": Case("negbin", negbin, {"dispersion": 3}, (5, np.inf)),
    "sum<": Case(
        "normal(s0 + s1*N)",
        lambda m, a, b: stats.norm(m, a + b * m),
        {"s0": 1, "s1": 0.2},
        (5, np.inf),
    ),
    "binomial<": Case("binomial(n)", lambda p: stats.binom(TRIALS.astype(int), p), {}, (2, np.inf)),
    "betabinomial<": Case("betabinomial(n, rho)", betabinomial, {"rho": 0.2}, (2, np.inf)),
}


def cells(y, low, high):
    return [f"<{low}" if x < low else f">{high}" if x > high else repr(float(x)) for x in y]


@cache
def posed(name, seed=1):
    """The model, its options and table, the true values, and minus the log-likelihood by hand."""
    case, is_share = CASES[name], "binomial" in name
    truth = {"k": 0.3} | ({} if is_share else {"N0": 50.0}) | case.own

    def law(k, *rest):
        start, *own = (0.9, *rest) if is_share else rest
        return case.law(start * np.exp(-k * T), *own)

    y, (low, high) = law(*truth.values()).rvs(random_state=seed), case.limits

    def cost(values):
        found = law(*values)
        is_count = hasattr(found.dist, "logpmf")
        terms = found.logpmf(y) if is_count else found.logpdf(y)
        terms = np.where(y < low, found.logcdf(low - is_count), terms) if low > 0 else terms
        return -(np.where(y > high, found.logsf(high), terms) if high < np.inf else terms).sum()

    table = {"t": T, "N": cells(y, low, high)} | ({"n": TRIALS} if is_share else {})
    options = {"noise": case.noise} | ({"given": ["n"]} if is_share else {})
    return SURVIVAL if is_share else DECAY, options, table, truth, cost


@cache
def fitted(name):
    model, options, table, *_ = posed(name)
    return model.fit(table, **options)


def hessian(cost, at):
    steps = np.diag(1e-3 * at)
    rows = [
        [cost(at + a + b) - cost(at + a - b) - cost(at - a + b) + cost(at - a - b) for b in steps]
        for a in steps
    ]
    return np.array(rows) / np.outer(2e-3 * at, 2e-3 * at)


@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_the_top_of_the_likelihood(name):
    fit, (*_, truth, cost) = fitted(name), posed(name)
    at = np.array([{**fit.values, **fit.noise}[x] for x in truth])
    assert fit.loglik == pytest.approx(-cost(at), abs=1e-6)
    assert fit.loglik > -cost(list(truth.values()))
    slopes = [(cost(at + x) - cost(at - x)) / 2e-5 for x in np.diag(1e-5 * at)]
    assert slopes == pytest.approx(0 * at, abs=2e-3)
    errors = dict(zip(truth, np.sqrt(np.linalg.inv(hessian(cost, at)).diagonal()), strict=True))
    closeness = 1e-2 if name in ("normal<>", "lognormal<") else 0.25  # or else it is the expected
    assert dict(fit.stderr) == pytest.approx({x: errors[x] for x in fit.stderr}, rel=closeness)
    assert fit.aic == pytest.approx(2 * len(truth) - 2 * fit.loglik)
    assert not [x for x in fit.warnings if x.code != "loose"]


@pytest.mark.parametrize("name", CASES)
@np.errstate(all="ignore")
def test_the_score_passes_a_taylor_test(name):
    estimate = fitted(name)._estimate
    objective, theta = estimate.objective, estimate.theta * 0.8
    at, way = objective.evaluate(theta[None], FINE), theta * np.linspace(1, -0.5, len(theta))
    slope = -at.pull[0] @ at.root[0] @ way
    steps = np.array([4e-3, 2e-3, 1e-3])
    left = objective.value(theta + steps[:, None] * way, FINE) - at.cost - steps * slope
    assert left[:-1] / left[1:] == pytest.approx([4, 4], rel=0.05)


@pytest.mark.parametrize("name", CASES)
def test_each_serves_the_other_questions(name, tmp_path):
    fit, (model, *_) = fitted(name), posed(name)
    k, error = fit.values["k"], fit.stderr["k"]
    assert fit.interval("k") == pytest.approx((k - 1.96 * error, k + 1.96 * error), abs=0.7 * error)
    for method in ("parametric", "residuals"):
        assert fit.bootstrap(60, method=method)["k"].std() == pytest.approx(error, rel=0.4)
    bands = fit.predict()
    assert (bands["N_low"] <= bands["N"]).all() and (bands["N"] <= bands["N_high"]).all()
    assert (bands["N_obs_low"] < bands["N_obs_high"]).all()
    assert abs(fit._estimate.residuals.std() - 1) < 0.3
    assert set(fit.params()) == set(model._system.parameter_names)
    fit.save(tmp_path / "fit.json")
    again = sd.load(tmp_path / "fit.json")
    assert again.model == model
    assert repr(again) == repr(fit)
    pd.testing.assert_frame_equal(again.predict(), bands)


@pytest.mark.parametrize("name", ["sum", "lognormal<", "binomial"])
def test_a_batch_gives_what_single_fits_do(name):
    model, options, *_ = posed(name)
    tables = [pd.DataFrame(posed(name, seed)[2]).assign(well=seed) for seed in (1, 2, 3)]
    rows = model.fit_each(pd.concat(tables), by="well", **options)
    for table, (_, row) in zip(tables, rows.iterrows(), strict=True):
        alone = model.fit(table.drop(columns="well"), **options)
        assert {x: row[x] for x in alone.values} == pytest.approx(dict(alone.values), rel=1e-5)


@pytest.mark.parametrize("name", ["sum", "lognormal<"])
def test_the_posterior_is_near_the_profile(name):
    fit = fitted(name)
    found = fit.sample(400).interval("k")
    assert found == pytest.approx(fit.interval("k"), abs=0.7 * fit.stderr["k"])


def test_the_band_of_a_new_value_follows_the_formula():
    fit = fitted("sum")
    bands = fit.predict([0, 4, 12])
    spread = fit.values["s0"] + fit.values["s1"] * bands["N"]
    reach = np.hypot(bands["N_high"] - bands["N"], stats.norm.ppf(0.975) * spread)
    assert list(bands["N_obs_high"] - bands["N"]) == pytest.approx(list(reach))


def test_draws_are_censored_as_the_data_were():
    fit = fitted("lognormal<")._estimate
    y = fit.noise.draw(np.tile(fit.mean, (4000, 1)), fit.nuisance[None], np.random.default_rng(0))
    chances = stats.lognorm(fit.nuisance[0], 0, fit.mean).cdf(8)
    assert (fit.noise.sides(y) < 0).mean(0) == pytest.approx(chances, abs=0.03)
    assert y.min() == pytest.approx(8)


NOISY = {"t": T[::4], "N": 50 * np.exp(-0.3 * T[::4] + np.random.default_rng(0).normal(0, 0.1, 11))}


@pytest.mark.parametrize("law", ["normal", "lognormal", "student"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_one_named_scale_is_the_plain_noise(law, unit):
    data = NOISY | {"N": NOISY["N"] * unit}
    plain, named = DECAY.fit(data, noise=law), DECAY.fit(data, noise=f"{law}(s)")
    expected = {**plain.values, "s": plain.noise["sigma"]}
    assert dict(named.values) == pytest.approx(expected, rel=1e-5, abs=0)
    assert (named.stderr["k"], named.aicc) == pytest.approx(
        (plain.stderr["k"], plain.aicc), rel=1e-5
    )
    assert named.interval("k") == pytest.approx(plain.interval("k"), rel=1e-4)
    pd.testing.assert_frame_equal(named.predict() / unit, plain.predict() / unit, rtol=1e-4)


def test_a_fixed_scale_or_one_from_a_column_is_a_known_sigma():
    table = NOISY | {"w": np.linspace(1, 3, 11)}
    for sigma, options in [
        (2, {"noise": "normal(s)", "fixed": {"s": 2}}),
        (2, {"noise": "normal(s)", "bounds": {"s": (0, 2e-1)}}),
        ("w", {"noise": "normal(w)", "given": ["w"]}),
    ]:
        sigma = 0.2 if "bounds" in options else sigma
        known = DECAY.fit(table, observe={"N": "N"}, sigma=sigma)
        fit = DECAY.fit(table, observe={"N": "N"}, **options)
        assert (fit.values["k"], fit.loglik) == pytest.approx((known.values["k"], known.loglik))


def test_a_column_named_like_a_scale_and_not_given_draws_a_warning():
    table = NOISY | {"sd": np.linspace(1, 3, 11)}
    for noise, is_named in [("normal(sd)", True), ("normal(s)", False)]:
        fit = DECAY.fit(table, observe={"N": "N"}, noise=noise)
        assert any('given=["sd"]' in x for x in fit.warnings) == is_named


def test_a_scale_may_differ_by_group():
    rng, t = np.random.default_rng(0), np.tile(T, 2)
    y = 50 * np.exp(-0.3 * t) + rng.normal(0, np.repeat([0.5, 4], len(T)))
    table = {"t": t, "N": y, "lab": np.repeat(["a", "b"], len(T))}
    options = {"by": "lab", "noise": "normal(s)"}
    fit, shared = DECAY.fit(table, per_group=["s"], **options), DECAY.fit(table, **options)
    errors = (y - fit.values["N0"] * np.exp(-fit.values["k"] * t)).reshape(2, -1)
    expected = np.sqrt(np.square(errors).mean(1) * len(t) / (len(t) - 2))
    assert [fit.values["s[a]"], fit.values["s[b]"]] == pytest.approx(expected, rel=1e-5)
    assert sd.f_test(shared, fit).pvalue < 1e-10


CHAIN = sd.Model.parse("N' = -k*N; P' = k*N; P(0) = 0")


def test_each_quantity_has_its_own_noise():
    rng, t = np.random.default_rng(0), T[1:]
    left = 50 * np.exp(-0.3 * t)
    table = {"t": t, "N": left * rng.lognormal(0, 0.2, len(t)), "P": rng.poisson(50 - left)}

    def cost(values):
        k, N0, s = values
        left = N0 * np.exp(-k * t)
        counted = stats.poisson.logpmf(table["P"], N0 - left).sum()
        return -counted - stats.lognorm.logpdf(table["N"], s, 0, left).sum()

    best = optimize.minimize(cost, [0.3, 50, 0.2], method="Nelder-Mead", tol=1e-8)
    for law in ("lognormal", "lognormal(s)"):
        fit = CHAIN.fit(table, noise={"N": law, "P": "poisson"})
        assert [fit.values["k"], fit.values["N0"]] == pytest.approx(best.x[:2], rel=1e-5)
        assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
        scale = fit.values["s"] if "s" in fit.values else fit.noise["sigma[N]"]
        assert scale == pytest.approx(best.x[2] * np.sqrt(80 / 78), rel=1e-5)
        assert (fit.predict()["P_obs_high"] % 1 == 0).all()
    fit = CHAIN.fit(table, noise={"N": "ar1", "P": "negbin"})
    assert list(fit.noise) == ["sigma[N]", "rho[N]", "dispersion[P]"]
    assert np.isfinite(fit.bootstrap(10)["k"]).all()


@pytest.mark.parametrize(
    ("equations", "mean"),
    [
        ("N(t + 1) = r*N", lambda t, r, N0: N0 * r**t),
        ("N(t) = N0*r^t", lambda t, r, N0: N0 * r**t),
        ("N' = -r*N(t - 20)/20", lambda t, r, N0: N0 * (1 - r * t / 20)),
    ],
)
def test_maps_curves_and_delays(equations, mean):
    t = np.arange(20.0)
    y = mean(t, 0.85, 50) * np.random.default_rng(2).normal(1, 0.1, 20)
    limit = round(np.sort(y)[4], 3)
    fit = sd.Model.parse(equations).fit({"t": t, "N": cells(y, limit, np.inf)}, noise="normal(s*N)")

    def cost(values):
        law = stats.norm(m := mean(t, *values[:2]), values[2] * m)
        return -np.where(y < limit, law.logcdf(limit), law.logpdf(y)).sum()

    best = optimize.minimize(cost, [0.85, 50, 0.1], method="Nelder-Mead", tol=1e-7)
    assert [fit.values[x] for x in ("r", "N0", "s")] == pytest.approx(best.x, rel=1e-4)


def test_a_model_at_zero_is_below_any_limit():
    model, t = sd.Model.parse("C(t) = a*t*exp(-k*t)"), np.arange(8.0)
    y = 9 * t * np.exp(-0.5 * t) * np.random.default_rng(0).lognormal(0, 0.1, 8)
    whole = model.fit({"t": t, "C": cells(y, 0.1, np.inf)}, noise="lognormal")
    rest = model.fit({"t": t[1:], "C": y[1:]}, noise="lognormal")
    assert dict(whole.values) == pytest.approx(dict(rest.values), rel=1e-5)


def test_a_correlation_of_zero_is_a_bound_like_any_other():
    table = {"t": T, "N": np.rint(18 * np.exp(-0.3 * T))}
    fit = SURVIVAL.fit(table, noise="betabinomial(20, rho)")
    assert [x.code for x in fit.warnings if x.code != "correlated"] == ["bound"]
    assert fit.values["rho"] == 0 < fit.bootstrap(40)["rho"].max()


def test_overdispersed_successes_draw_a_warning():
    model, options, table, *_ = posed("betabinomial")
    fit = model.fit(table, **options | {"noise": "binomial(n)"})
    assert any("betabinomial(n, rho)" in x for x in fit.warnings)


FEW = {"t": [0, 1, 2, 3, 4], "N": [9, 7, 12, 3, 1]}


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"noise": "binomial(10)"}, sd.DataError, r"more successes than trials in row 2 "),
        ({"noise": "binomial(12.5)"}, sd.DataError, "whole number of trials"),
        ({"noise": "binomial(n)"}, sd.FitError, "trials must be known, but 'n'"),
        ({"noise": "binomial"}, sd.FitError, r"Write noise='binomial\(n\)'"),
        ({"noise": "binomail(n)"}, sd.FitError, "Did you mean"),
        ({"noise": "poisson(k)"}, sd.FitError, "takes no formula"),
        ({"noise": "normal(f(N))"}, sd.ModelError, "'f' is no function"),
        ({"noise": "normal(s)", "sigma": 1}, sd.DataError, "Leave sigma out"),
        ({"noise": "normal(s*t)"}, sd.DataError, "a spread above 0.*row 0 "),
        ({"noise": {"P": "normal"}}, sd.FitError, "'P', which is not observed"),
        ({"noise": {}}, sd.FitError, "no model for 'N'"),
        ({"noise": "normal(s*N)", "method": "leastsq"}, sd.FitError, "no sum of squares"),
        ({"noise": "ar1", "N": [9, 7, 5, 3, "<2"]}, sd.DataError, "'ar1' cannot take censored"),
        ({"N": ["<2"] * 5}, sd.DataError, "censored"),
    ],
)
def test_refusals(options, error, words):
    options = dict(options)
    with pytest.raises(error, match=words):
        DECAY.fit(FEW | {"N": options.pop("N", FEW["N"])}, **options)


def test_censored_data_are_other_data():
    exact, censored = (DECAY.fit(FEW | {"N": [9, 7, 5, 3, last]}) for last in (2, "<2"))
    with pytest.raises(sd.DataError, match="different data"):
        sd.compare([exact, censored])


def test_the_command_line_takes_a_formula_for_a_quantity(tmp_path, capsys):
    pd.DataFrame(posed("sum<")[2]).to_csv(tmp_path / "data.csv", index=False)
    noise = ["--noise", "N=normal(s0 + s1*N)"]
    main(["fit", str(tmp_path / "data.csv"), "--equations", "N' = -k*N", *noise, "--json"])
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(fitted("sum<").loglik)


def test_the_censored_decay():
    y = [6.4, 3.5, 2.4, 1.2, 0.9, "<0.5", "<0.5", "<0.5"]
    fit = DECAY.fit({"t": range(1, 9), "N": y}, noise="lognormal", t0=0)
    expected = {"N0": 10.3826, "k": 0.512107, "sigma": 0.081794}
    assert {**fit.values, **fit.noise} == pytest.approx(expected, rel=1e-4)
    assert fit.loglik == pytest.approx(0.858122, abs=1e-4)


def test_theophylline(external):
    model = sd.Model.parse("A' = -ka*A; C' = ka*A*ke/Cl - ke*C; A(0) = dose; C(0) = 0")
    options = {"by": "subject", "given": ["dose"], "observe": {"C": "conc"}, "time": "time"}
    fit = model.fit(external / "theophylline.csv", noise="normal(s0 + s1*C)", **options)
    found = [
        *sorted([fit.values["ke"], fit.values["ka"]]),
        *map(fit.values.get, ("Cl", "s0", "s1")),
    ]
    assert found == pytest.approx([0.077201, 2.04445, 0.038994, 0.323848, 0.257552], rel=1e-3)
    assert fit.loglik == pytest.approx(-232.6096, abs=0.01)


def test_gammarus(external):
    table = pd.read_csv(external / "gammarus.csv").query("spp == 'G.pulex'").assign(t=1)
    model = sd.Model.parse("N' = -a*N/(1 + a*h*N); N(0) = density; share = 1 - N/density")
    options = {"by": "density", "given": ["density"], "observe": {"share": "eaten"}, "time": "t"}
    fit = model.fit(table, noise="binomial(density)", **options)
    assert dict(fit.values) == pytest.approx({"a": 2.46266, "h": 0.085612}, rel=1e-3)
    assert fit.loglik == pytest.approx(-291.5765, abs=0.01)
