"""Each construct of an experiment, in each kind of model and through each way of fitting.

Every kind describes the same decay, so one likelihood written by hand serves them all.
"""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import symdyn as sd
from symdyn.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
KINDS = {
    "ode": "x' = -k*x; x(0) = a",
    "dde": "x' = -k*x*Min(x(t - 20)/a, 2); x(0) = a",  # the lag stays within the history
    "map": "x(t + 1) = exp(-k)*x; x(0) = a",
    "curve": "x(t) = a*exp(-k*t)",
}
FLOWS = ("ode", "dde")
T = np.arange(1.0, 13)
HEAT = 2 + np.sin(T)
Z = np.random.default_rng(1).standard_normal(len(T))


def decay(k, a):
    return a * np.exp(-k * T)


def normal(y, mean):
    return stats.norm.logpdf(y, mean, np.sqrt(np.mean((y - mean) ** 2))).sum()


def censored(y, mean):
    return np.where(y < 1, stats.norm.logcdf(1, mean, 0.2), stats.norm.logpdf(y, mean, 0.2)).sum()


def reset(k, a):
    """Back at `a` whenever it has fallen to 1."""
    return a * np.exp(-k * (T % (np.log(a) / k)))


class Construct(NamedTuple):
    lines: str
    options: dict
    mean: object = decay
    loglik: object = normal
    kinds: tuple = tuple(KINDS)


CONSTRUCTS = {
    "given": Construct("y = dose*x", {"given": ["dose"]}, lambda k, a: 3 * decay(k, a)),
    "changing": Construct("y = heat*x", {"given": ["heat"]}, lambda k, a: HEAT * decay(k, a)),
    "by quantity": Construct("y = x", {"noise": {"y": "normal"}, "timeout": 600}),
    "betabinomial": Construct(
        "y = x/(5 + x)",
        {"noise": "betabinomial(n, 0.01)", "given": ["n"]},
        lambda k, a: decay(k, a) / (5 + decay(k, a)),
        lambda y, p: stats.betabinom.logpmf(y, 400, 99 * p, 99 * (1 - p)).sum(),
    ),
    "formula": Construct(
        "y = x",
        {"noise": "normal(0.1 + 0.05*y)"},
        loglik=lambda y, mean: stats.norm.logpdf(y, mean, 0.1 + 0.05 * mean).sum(),
    ),
    "binomial": Construct(
        "y = x/(5 + x)",
        {"noise": "binomial(n)", "given": ["n"]},
        lambda k, a: decay(k, a) / (5 + decay(k, a)),
        lambda y, mean: stats.binom.logpmf(y, 400, mean).sum(),
    ),
    "censored": Construct("y = x", {"noise": "normal(0.2)"}, loglik=censored),
    "priors": Construct("y = x", {"priors": {"k": "norm(0.295, 0.005)"}}),
    "window": Construct(
        "y = Integral(k*x, (t - 1, t))",
        {},
        lambda k, a: decay(k, a) * np.expm1(k),
        kinds=FLOWS,
    ),
    "late": Construct("y = x(t - 1)", {}, lambda k, a: decay(k, a) * np.exp(k), kinds=FLOWS),
    "when": Construct("y = x; jump: x = a when x < 1", {}, reset, kinds=FLOWS),
}


def experiment(name):
    """The table, and the best k and a by SciPy."""
    construct = CONSTRUCTS[name]
    true = construct.mean(0.3, 10)
    y = np.random.default_rng(1).binomial(400, true) if "binomial" in name else true + 0.1 * Z

    def cost(x):
        prior = stats.norm.logpdf(x[0], 0.295, 0.005) if name == "priors" else 0
        return -construct.loglik(y, construct.mean(*x)) - prior

    best = optimize.minimize(cost, [0.3, 10], method="Nelder-Mead", options={"xatol": 1e-8}).x
    cells = ["<1" if x < 1 else repr(float(x)) for x in y] if name == "censored" else y
    table = pd.DataFrame({"t": T, "y": cells, "dose": 3, "n": 400, "heat": HEAT})
    if name == "changing":  # a driver needs a value at the start
        table = pd.concat([pd.DataFrame({"t": [0.0], "heat": 2.0}), table], ignore_index=True)
    return table[["t", "y", *construct.options.get("given", ())]], best


def estimates(values):
    return [values["k"], values["a"]]


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name, x in CONSTRUCTS.items() for kind in x.kinds]
)
def test_in_each_kind_of_model(name, kind, tmp_path):
    construct, (table, best) = CONSTRUCTS[name], experiment(name)
    fit = sd.Model.parse(f"{KINDS[kind]}; {construct.lines}").fit(table, **construct.options)
    fit.save(tmp_path / "fit.json")
    for one in (fit, sd.load(tmp_path / "fit.json")):
        assert estimates(one.values) == pytest.approx(best, rel=1e-4)
        assert one.predict()["y"].to_numpy() == pytest.approx(construct.mean(*best), rel=1e-3)
    wald = np.diff(fit.interval("k", method="wald"))
    assert np.diff(fit.interval("k")) == pytest.approx(wald, rel=0.35)


@pytest.mark.parametrize("name", CONSTRUCTS)
def test_in_each_way_of_fitting(name, tmp_path, capsys):
    construct, (table, best) = CONSTRUCTS[name], experiment(name)
    text, options = f"{KINDS['ode']}; {construct.lines}", construct.options
    model, same = sd.Model.parse(text), pytest.approx(best, rel=1e-4)
    twice = pd.concat([table.assign(site=site) for site in "AB"], ignore_index=True)
    for _ in ("fitted", "resumed"):
        rows = model.fit_each(twice, "site", checkpoint=tmp_path / "rows", **options)
        assert estimates(rows.iloc[1]) == same
    joint = model.fit(twice, by="site", per_group=["k", "a"], **options)
    assert estimates(joint.params("B")) == same

    fit = model.fit(table, **options)
    wald = np.diff(fit.interval("k", method="wald"))
    samples = [fit.sample(400), *([] if name == "priors" else [fit.bootstrap(200)])]
    for draws in samples:
        assert np.diff(draws.interval("k")) == pytest.approx(wald, rel=0.4)

    table.to_csv(tmp_path / "data.csv", index=False)
    flags = []
    for key, x in options.items():
        words = [f"{k}={v}" for k, v in x.items()] if isinstance(x, dict) else np.atleast_1d(x)
        flags += [f"--{key}", *map(str, words)]
    assert main(["fit", str(tmp_path / "data.csv"), "--model", text, *flags, "--json"]) == 0
    assert estimates(json.loads(capsys.readouterr().out)["values"]) == same
    keys = "\n".join(f"{key} = {json.dumps(x).replace(':', ' =')}" for key, x in options.items())
    (tmp_path / "study.toml").write_text(
        f'format = 1\ntitle = "Decay"\nsource = "Made up"\n[models.m]\nequations = "{text}"\n'
        f'[data.d]\nfile = "data.csv"\n[[steps]]\ndo = "fit"\nmodel = "m"\ndata = "d"\n{keys}'
    )
    assert main(["run", str(tmp_path / "study.toml"), "--json"]) == 0
    assert estimates(json.loads(capsys.readouterr().out)["steps"][0]["values"]) == same


@pytest.mark.parametrize(("centre", "is_warned"), [(0.25, True), (0.295, False)])
def test_priors_at_odds_with_the_data_draw_a_warning(centre, is_warned):
    model = sd.Model.parse(f"{KINDS['ode']}; y = x")
    fit = model.fit(experiment("priors")[0], priors={"k": stats.norm(centre, 0.01)})
    assert ("prior-conflict" in [x.code for x in fit.warnings]) == is_warned
    widths = (np.diff(fit.interval("k", method=x))[0] for x in ("profile", "wald"))
    assert (np.divide(*widths) > 1.15) == is_warned


@pytest.mark.parametrize("noise", ["lognormal", "normal", "normal(s)"])
def test_limits_do_not_make_up_for_measured_points(noise):
    model, table = sd.Model.parse("c' = -k*c"), {"t": range(1, 6), "c": [6, 3, "<2", "<2", "<2"]}
    with pytest.raises(sd.DataError, match="noise cannot be estimated"):
        model.fit(table, noise=noise)
    assert model.fit(table, sigma=0.1).values["k"] == pytest.approx(np.log(2), rel=1e-3)


def test_no_band_where_a_binomial_cannot_hold():
    table = {"t": [1, 2, 3, 4], "p": [5, 11, 14, 21], "n": [50] * 4}
    fit = sd.Model.parse("p' = rate; p(0) = 0").fit(table, given=["n"], noise="binomial(n)")
    assert fit.predict([5])["p_obs_high"].notna().all()
    for times, given in (([5, 20], None), ([5], {"n": 0})):
        with pytest.warns(sd.SymdynWarning, match="has no band"):
            assert np.isnan(fit.predict(times, given=given)["p_obs_high"].iloc[-1])


def test_rows_that_name_their_quantity_on_the_command_line(tmp_path, capsys):
    table, best = experiment("by quantity")
    rows = pd.concat([table.assign(kind=kind) for kind in ("y", "z")]).rename(columns={"y": "v"})
    rows.to_csv(tmp_path / "long.csv", index=False)
    flags = ["--noise", "y=normal", "--noise", "z=normal(s)", "--json"]
    text = f"{KINDS['dde']}; y = x; z = x"
    assert main(["fit", str(tmp_path / "long.csv"), "--model", text, *flags]) == 0
    values = json.loads(capsys.readouterr().out)["values"]
    assert estimates(values) == pytest.approx(best, rel=1e-4)
