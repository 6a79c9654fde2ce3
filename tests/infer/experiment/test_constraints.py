"""lmfit's Parameters as a start, whole numbers, and results in the model's own symbols."""

import lmfit
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import optimize

import symdyn as sd

pytestmark = pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
LOGISTIC, YEAST = sd.models.get("logistic"), sd.datasets.load("yeast_carlson")
HOURS, AMOUNTS = YEAST.to_numpy(float).T
TIED = {"r": 0.5, "K": 600, "N0": {"expr": "K/70"}}


def curve(t, r, K, N0):
    return K / (1 + (K / N0 - 1) * np.exp(-r * t))


def fitted(parameters, **options):
    return LOGISTIC.fit(YEAST, start=lmfit.create_params(**parameters), **options)


def test_limits_holds_and_formulas_are_honoured():
    fit = fitted(TIED | {"r": {"value": 0.5, "max": 0.52}, "K": {"value": 600, "vary": False}})
    assert dict(fit.params()) == pytest.approx({"r": 0.52, "K": 600, "N0": 600 / 70})
    assert fit.stderr["N0"] == 0 and fit.interval("N0") == pytest.approx((600 / 70,) * 2)


def test_a_tie_holds_in_all_that_follows(tmp_path):
    (r, K), spread = optimize.curve_fit(
        lambda t, r, K: curve(t, r, K, K / 70), HOURS, AMOUNTS, [0.5, 600]
    )
    fitted(TIED).save(tmp_path / "fit.json")
    for fit in (fitted(TIED), sd.load(tmp_path / "fit.json")):
        assert dict(fit.values) == pytest.approx({"r": r, "K": K, "N0": K / 70})
        assert fit.stderr["N0"] == pytest.approx(spread[1, 1] ** 0.5 / 70, rel=1e-3)
        assert fit.interval("N0") == pytest.approx(np.array(fit.interval("K")) / 70, rel=1e-4)
        draws = fit.bootstrap(10)
        assert draws["N0"] == pytest.approx(draws["K"] / 70)
        assert fit.model == LOGISTIC and "tied" in str(fit) and fit.covariance.shape == (2, 2)
        own = LOGISTIC.symbols
        assert (own["r"] * own["N0"]).subs(fit.values.by_symbol) == pytest.approx(r * K / 70)


def test_a_tie_in_groups(tmp_path):
    data = pd.DataFrame(
        {"t": [*HOURS] * 2, "N": [*AMOUNTS, *2 * AMOUNTS], "g": [*"a" * 19, *"b" * 19]}
    )
    options = {"by": "g", "start": lmfit.create_params(**TIED)}
    joint = LOGISTIC.fit(data, per_group="K", **options)
    assert (
        joint.params("b")["N0"] == joint.values["N0[b]"] == pytest.approx(joint.values["K[b]"] / 70)
    )
    for _ in range(2):
        table = LOGISTIC.fit_each(data, checkpoint=tmp_path / "rows", **options)
        assert list(table["N0"]) == pytest.approx(
            [joint.values[f"N0[{x}]"] for x in "ab"], rel=1e-5
        )
    with pytest.raises(sd.DataError, match="not a checkpoint"):
        LOGISTIC.fit_each(data, "g", checkpoint=tmp_path / "rows", start={"r": 0.5, "K": 600})


@pytest.mark.parametrize(
    "parameters",
    [
        {
            "r": 0.5,
            "K": 600,
            "share": {"value": 0.01, "min": 0, "max": 0.012},
            "N0": {"expr": "share*K"},
        },
        {"r": 0.5, "K": 600, "half": {"expr": "K/2"}, "N0": {"expr": "sqrt(half)", "max": 12}},
    ],
)
def test_it_agrees_with_lmfit(parameters):
    def residuals(p):
        return curve(HOURS, p["r"].value, p["K"].value, p["N0"].value) - AMOUNTS

    best = lmfit.minimize(residuals, lmfit.create_params(**parameters), "least_squares").params
    found = fitted(parameters).params()
    assert dict(found) == pytest.approx({name: best[name].value for name in found}, rel=1e-4)


@pytest.mark.parametrize("noise", ["normal", "student"])
def test_a_fits_own_parameters_start_another(noise):
    fit = LOGISTIC.fit(YEAST, noise=noise)
    again = LOGISTIC.fit(YEAST, noise=noise, start=fit.lmfit.params, starts=1)
    assert dict(again.values) == pytest.approx(dict(fit.values), rel=1e-4)


def test_entries_by_lmfits_names():
    model = sd.Model.parse("y = c[0]*t + c[1]*t^2 + lambda")
    start = lmfit.create_params(c_0=1, c_1={"expr": "c_0/2"}, lambda_={"value": 1, "vary": False})
    fit = model.fit({"t": [0, 1, 2, 3], "y": [1, 4, 9, 16]}, start=start)
    assert fit.values["c"] == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("parameters", "options", "words"),
    [
        (TIED, {"fixed": {"N0": 9}}, "is in fixed"),
        (TIED, {"bounds": {"N0": (1, 9)}}, "is in bounds"),
        ({"K": {"value": 600, "vary": False}}, {"fixed": {"K": 650}}, "held at 600"),
        ({"r": {"value": 0.4, "max": 0.5}}, {"bounds": {"r": (0.6, 1)}}, "no room"),
        ({"K": 600, "NO": {"expr": "K/70"}}, {}, "not a parameter"),
        ({"K": 600, "N0": {"expr": "K.real"}}, {}, "In the expr of 'N0'"),
        ({"K": 600, "N0": {"expr": "round(K/70)"}}, {}, "no function"),
    ],
)
def test_what_cannot_be_honoured_is_refused(parameters, options, words):
    with pytest.raises(sd.ModelError, match=words):
        fitted(parameters, **options)


def test_an_integer_has_to_be_held():
    t, c, n = sp.Symbol("t"), sp.Symbol("c", positive=True), sp.Symbol("n", integer=True)
    model = sd.Model(sp.Eq(sp.Function("y")(t), c * t**n))
    data = {"t": [1, 2, 3, 4], "y": [3, 12, 27, 48]}
    assert model.fit(data, fixed={n: 2}).params().by_symbol == pytest.approx({c: 3, n: 2})
    with pytest.raises(sd.ModelError, match="cannot be fitted"):
        model.fit(data, start={n: 2})
    with pytest.raises(sd.ModelError, match="declared an integer"):
        model.fit(data, fixed={n: 1.5})
