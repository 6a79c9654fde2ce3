"""Matrix models and distributed delays, fitted in every face and set against SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import integrate, optimize, stats

import symdyn as sd
from symdyn.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
t, nan = sp.Symbol("t"), np.nan
PAIR = "for i in 0..1: x[i]' = x[i]*(r[i] - Sum(A[i, j]*x[j], (j, 0, 1)))"
RATES, EFFECTS = np.array([1.0, 0.6]), np.array([[0.01, 0.004], [0.002, 0.015]])
HELD = [[nan, 0.004], [nan, nan]]


def community(times, rates, effects, first):
    def change(_, x):
        return x * (rates - effects @ x)

    span = (0, times[-1])
    return integrate.solve_ivp(change, span, first, "DOP853", times, rtol=1e-10, atol=1e-10).y


def pair_counts(seed=0, rates=RATES):
    times = np.arange(0, 15, 0.5)
    counts = community(times, rates, EFFECTS, [2, 3])
    counts *= np.random.default_rng(seed).lognormal(0, 0.01, counts.shape)
    return pd.DataFrame({"t": times, "a": counts[0], "b": counts[1]})


def two_sites():
    sites = pair_counts().assign(site=1), pair_counts(1, RATES * 1.5).assign(site=2)
    return pd.concat(sites, ignore_index=True)


def test_five_species_in_one_matrix_equation(tmp_path):
    x = sp.ImmutableMatrix([sp.Function(f"N_{i}")(t) for i in range(5)])
    A, r = sp.MatrixSymbol("A", 5, 5), sp.MatrixSymbol("r", 5, 1)
    first = [500, 6000, 1000, 3000, 200]
    web = sd.Model(sp.Eq(x.diff(t), sp.diag(*x) * (r - A * x)), initial={x: first})
    rates, times = np.array([1.0, 0.5, 0.8, -0.2, 1.2]), np.arange(0, 20.5, 0.5)
    effects = np.diag([10.0, 4, 6, 2, 8]) + np.diag([3, -2, 4, 2], 1) + np.diag([2, 1, -5, 3], -1)
    effects /= 1e5
    counts = np.random.default_rng(1).poisson(web.simulate(times, {A: effects, r: rates})[x])
    data, free = {"t": times, **dict(zip("abcde", counts, strict=True))}, effects != 0
    fit = web.fit(
        data, observe={x: list("abcde")}, fixed={A: np.where(free, nan, 0)}, noise="poisson"
    )

    def deviances(theta):
        matrix = np.zeros((5, 5))
        matrix[free] = theta[5:] / 1e5
        mean = community(times, theta[:5], matrix, first)
        gap = stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean)
        return (np.sign(counts - mean) * np.sqrt(2 * np.abs(gap))).ravel()

    best = optimize.least_squares(deviances, [*rates, *effects[free] * 1e5], jac="3-point").x
    assert np.abs((fit.values[r] - best[:5]) / fit.stderr[r]).max() < 0.02
    assert np.abs((fit.values[A][free] - best[5:] / 1e5) / fit.stderr[A][free]).max() < 0.02
    assert (np.abs(fit.values[A] - effects) <= 4 * fit.stderr[A]).all()
    assert not fit.values["A"][~free].any() and not fit.stderr[A][~free].any()
    fit.save(tmp_path / "web.json")
    for one in (fit, sd.load(tmp_path / "web.json")):
        value = fit.values["A[0,1]"]
        assert str(one.model) == str(web) and one.values[A[0, 1]] == value
        assert (2 * A[0, 1]).subs(one.values.by_symbol) == pytest.approx(2 * value)
        assert one.derive(A[0, 1] / r[0]).value == pytest.approx(value / fit.values[r][0])
        assert one.covariance.loc[A[0, 1], A[0, 1]] == pytest.approx(one.stderr[A][0, 1] ** 2)
        assert web.simulate([3], one.params())[x] == pytest.approx(
            community([3], fit.values[r], fit.values[A], first), rel=1e-5
        )
    low, high = fit.interval(A[0, 1])
    assert low < value < high
    with pytest.raises(sd.FitError, match="fixed at 0"):
        fit.interval("A[0,4]")


@pytest.fixture(scope="module")
def pair():
    return sd.Model.parse(PAIR).fit(pair_counts(), observe={"x": ["a", "b"]}, fixed={"A": HELD})


def test_arrays_in_intervals_and_draws(pair):
    assert (np.abs(pair.values["A"] - EFFECTS) <= 4 * pair.stderr["A"]).all()
    draws = pair.bootstrap(20)
    assert draws["A"].shape == (2, 2, 20) and (draws["A"][1, 0] == draws["A[1,0]"]).all()
    for low, high in (pair.interval("A", method="wald"), draws.interval("A")):
        assert low[0, 1] == high[0, 1] == 0.004 and (np.diag(low) < np.diag(high)).all()
    assert pair.derive("A[0,0]/r[0] + A[0, 1]").value == pytest.approx(0.014, rel=0.03)


def test_arrays_in_bounds_starts_sigmas_and_priors():
    options = {"observe": {"x": ["a", "b"]}, "sigma": {"x": [0.8, 0.3]}}
    options |= {"fixed": {"A[0,0]": 0.011, "A": EFFECTS, "x0": [2, 3]}, "start": {"r": [nan, 0.5]}}
    model, data = sd.Model.parse(PAIR), pair_counts()
    fit = model.fit(data, bounds={"r": (0.1, [0.9, nan]), "A": (1, 2)}, **options)
    assert list(fit.values) == ["r[0]", "r[1]"] and fit.values["r"][0] == 0.9
    assert fit.params()["A[0, 0]"] == 0.011
    posterior = fit.sample(64, {"r": stats.uniform(0.2, 0.8), "A": stats.norm()})
    assert posterior["r"].max() <= 0.9 and posterior.rhat["r"].shape == (2,)
    with pytest.raises(sd.ModelError, match="shape"):
        model.fit(data, bounds={"r": (0, [1, 2, 3])}, **options)
    with pytest.raises(sd.DataError, match="one for each"):
        model.fit(data, observe={"x": "a"})


def test_an_array_for_each_group(tmp_path):
    model, options = sd.Model.parse(PAIR), {"observe": {"x": ["a", "b"]}, "by": "site"}
    fixed = {"A": HELD, "r": {1: [1, nan]}}
    fit = model.fit(two_sites(), per_group="r", fixed=fixed, **options)
    assert fit.params(2)["r"] == pytest.approx(1.5 * RATES, rel=0.03)
    assert fit.params(1)["r"][0] == 1 and fit.values["r[1][2]"] == fit.params("2")["r[1]"]
    with pytest.raises(KeyError, match="differs by group"):
        fit.values["r"]
    with pytest.raises(sd.ModelError, match="differs by group"):
        fit.params()
    options |= {"fixed": {"A": np.array(HELD)}, "checkpoint": tmp_path / "rows"}
    table = model.fit_each(two_sites(), **options)
    assert table["r"].to_numpy() == pytest.approx(np.outer([1, 1.5], RATES), rel=0.05)
    written = (tmp_path / "rows").read_text()
    assert model.fit_each(two_sites(), **options)["A[1,0]"].equals(table["A[1, 0]"])
    assert (tmp_path / "rows").read_text() == written


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_arrays_on_the_command_line_and_in_a_spec(pair, tmp_path, capsys):
    expected = community([2], RATES, EFFECTS, [2, 3])[1]
    values = "A=[[0.01, 4e-3],[.002,0.015]],r[0]=1,r[1]=0.6", "x0=[2,3]"
    run = printed(capsys, "simulate", PAIR, "--set", *values, "--times", "2")
    assert run["x[1]"] == pytest.approx(expected, rel=1e-5)
    pair_counts().to_csv(tmp_path / "counts.csv", index=False)
    words = "fit", tmp_path / "counts.csv", "--equations", PAIR, "--observe", "x=[a,b]"
    fit = printed(capsys, *words, "--fixed", "A[0,1]=0.004", "--bounds", "r=0:[2,3]")
    assert fit["values"] == pytest.approx(dict(pair.values), rel=1e-4)
    (tmp_path / "pair.toml").write_text(f"""
        format = 1
        models.pair.equations = "{PAIR}"
        data.counts.file = "counts.csv"
        [[steps]]
        do = "simulate"
        model = "pair"
        times = [2]
        params = {{ A = {EFFECTS.tolist()}, r = [1, 0.6], x0 = [2, 3] }}
        [[steps]]
        do = "fit"
        model = "pair"
        data = "counts"
        observe.x = ["a", "b"]
        fixed.A = {HELD}
        intervals = false
        evaluate.twice = "2*A[0,1]"
    """)
    run, fit = printed(capsys, "run", tmp_path / "pair.toml")["steps"]
    assert run["run"]["x[1]"] == pytest.approx(expected, rel=1e-5)
    assert fit["values"] == pytest.approx(dict(pair.values), rel=1e-4)
    assert fit["evaluated"] == {"twice": 0.008}


def delayed(shape):
    kernel = f"a^{shape}*u^{shape - 1}*exp(-a*u)/gamma({shape})"
    return f"N' = r*N*(1 - Integral({kernel}*N(t - u), (u, 0, oo))/K)"


def chain(times, shape, K, a, r, first):
    def change(_, y):
        return [r * y[0] * (1 - y[-1] / K), *(a * (y[:-1] - y[1:]))]

    start, span = np.full(shape + 1, first), (0, times[-1])
    return integrate.solve_ivp(change, span, start, "DOP853", times, rtol=1e-10, atol=1e-10).y[0]


def delayed_counts(shape, mean_delay=2):
    times, truth = np.arange(40.0), [100, shape / mean_delay, 0.6, 5]
    counts = chain(times, shape, *truth) + np.random.default_rng(shape).normal(0, 2, 40)
    best = optimize.least_squares(lambda x: chain(times, shape, *x) - counts, truth, x_scale=truth)
    return pd.DataFrame({"t": times, "count": counts}), best.x


@pytest.mark.parametrize("shape", [1, 3, 10])
def test_the_rate_of_a_gamma_kernel(shape):
    data, best = delayed_counts(shape)
    fit = sd.Model.parse(delayed(shape)).fit(data)
    assert [fit.values[x] for x in ("K", "a", "r", "N0")] == pytest.approx(best, rel=1e-3)


def test_a_kernel_in_a_saved_fit_and_on_the_command_line(tmp_path, capsys):
    (data, best), model = delayed_counts(3), sd.Model.parse(delayed(3))
    data.to_csv(tmp_path / "counts.csv", index=False)
    words = "fit", tmp_path / "counts.csv", "--equations", delayed(3)
    shown = printed(capsys, *words, "--save", tmp_path / "fit.json")
    assert shown["values"]["a"] == pytest.approx(best[1], rel=1e-3)
    fit = sd.load(tmp_path / "fit.json")
    assert fit.model == model and str(fit.model) == str(model)
    assert fit.predict([45])["N"][0] == pytest.approx(chain([45], 3, *best)[0], rel=1e-3)
    told = str(fit) + str(list(fit.predict())) + (tmp_path / "fit.json").read_text()
    assert not any(name in told for name in model._system.state_names[1:])


def test_a_kernel_has_to_fade():
    data = {"t": np.arange(10.0), "N": 2 - np.exp(0.2 * np.arange(10.0))}
    fading = "Integral(exp(-({})*u)*M(t - u), (u, 0, oo))"
    text = "M' = 0; M(0) = 1; history: M = 0; N = 1 - c*" + fading + "; real: a"
    assert sd.Model.parse(text.format("a - 1")).fit(data).values["a"] == pytest.approx(1)
    with pytest.raises(sd.FitError, match="infinite unless"):
        sd.Model.parse(text.format("a - b")).fit(data)


def test_an_array_is_profiled_by_entry_and_needs_its_columns_in_order(pair):
    assert len(pair.plot_profiles("A").axes) == 3
    with pytest.raises(sd.ModelError, match="Name one entry"):
        pair.derive("A")
    with pytest.raises(sd.DataError, match="in the order"):
        pair.model.fit(pair_counts(), observe={"x": {"a", "b"}})


def test_an_integral_is_called_what_its_user_calls_it():
    text = "N' = r*N*(1 - felt/K); felt = Integral(a^2*u*exp(-a*u)*N(t - u), (u, 0, oo))"
    fit = sd.Model.parse(text).fit(delayed_counts(2)[0], observe="N")
    assert str(fit.derive("felt", at=3)).startswith("felt at 3")
    assert "peak of felt" in str(fit.peak("felt").time)
    assert "Integral(" in str(fit.time_to("felt + N", 50))


def test_arrays_that_could_be_read_in_two_ways_are_refused():
    model, observe = sd.Model.parse(PAIR), {"x": ["a", "b"]}
    with pytest.raises(sd.ModelError, match="a pair for each entry"):
        model.fit(pair_counts(), observe=observe, bounds={"r": [(0.1, 0.5), (2, 3)]})
    for labels in ([1, 0], ["r[1]", "r[0]"]):
        with pytest.raises(sd.ModelError, match="another order"):
            model.simulate([1], {"A": EFFECTS, "x0": 1, "r": pd.Series([1, 2], labels)})


def test_nan_frees_one_entry_of_a_held_array():
    fixed = {"A": EFFECTS, "A[0,1]": nan, "r": RATES, "x0": [2, 3]}
    options = {"observe": {"x": [None, "b"]}, "sigma": {"x": [nan, 0.5]}, "fixed": fixed}
    fit = sd.Model.parse(PAIR).fit(pair_counts(), **options)
    assert dict(fit.values) == pytest.approx({"A[0, 1]": 0.004}, rel=0.3)
