import numpy as np
import pytest

import symdyn as sd
from symdyn.infer.checks.second_engine import solve_again
from symdyn.infer.fitting import restore
from tests.infer.cases import LINE, LOGISTIC, line_data, logistic, mentions, yeast

T = np.arange(40.0)


def test_a_sound_fit_has_no_warnings():
    assert LINE.fit(line_data()).warnings == []


def test_spread_that_grows_with_the_mean():
    data = {"t": T, "N": logistic(T, 500, 0.3, 2) * np.random.default_rng(0).lognormal(0, 0.2, 40)}
    assert mentions(LOGISTIC.fit(data), "grows with its mean")
    assert LOGISTIC.fit(data, noise="lognormal").warnings == []


def test_overdispersed_counts():
    rng = np.random.default_rng(0)
    data = {"t": T, "N": rng.poisson(logistic(T, 500, 0.3, 5) * rng.gamma(10, 0.1, 40))}
    assert mentions(LOGISTIC.fit(data, noise="poisson"), "Use noise='negbin'")
    assert not mentions(LOGISTIC.fit(data, noise="negbin"), "overdispersed")


def test_replicates_are_not_mistaken_for_correlation():
    x = np.repeat(np.arange(10.0), 8)
    fit = LINE.fit({"x": x, "y": x + np.random.default_rng(0).normal(0, 1, 80)})
    assert not mentions(fit, "correlated")


def test_an_optimum_reached_once():
    x = np.linspace(0, 30, 40)
    data = {"x": x, "y": np.sin(3.3 * x)}
    fit = sd.Model.parse("y(x) = sin(w*x)").fit(data, start={"w": 3.3}, starts=2)
    assert mentions(fit, "only one start of 2")


def test_a_population_that_goes_negative():
    fit = sd.Model.parse("N' = -h").fit({"t": range(7), "N": [9, 6, 4, 2, 0, 0, 0]})
    assert mentions(fit, "N is negative at row 5")


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("N' = -k*N; jump: N = N/2 at 2003", "jump"),
        ("N' = -k*N - Piecewise((N, t > 2003), (0, True))", "switch"),
        ("N' = -k*N*Heaviside(2003 - t)", "switch"),
    ],
)
def test_an_event_written_in_calendar_time(text, kind):
    data = {"year": range(2000, 2008), "N": 8 * np.exp(-0.3 * np.arange(8))}
    with pytest.warns(sd.SymdynWarning, match=f"The {kind} at t = 2003 comes after the last"):
        sd.Model.parse(text).fit(data)
    assert mentions(sd.Model.parse(text.replace("2003", "30")).fit(data), "t = 30 comes after")


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
def test_a_model_that_starts_long_before_its_data():
    size = 500 * np.exp(-4 * np.exp(-T / 4)) + np.random.default_rng(0).normal(0, 5, 40)
    data, gompertz = {"day": 150 + T, "N": size}, sd.models.get("gompertz")
    early = gompertz.fit(data)
    assert "give t0=150" in early.warnings[0]
    assert len(early.warnings) == 1
    with pytest.warns(sd.SymdynWarning, match="'gompertz' may be short of its best"):
        sd.compare([early, LOGISTIC.fit(data, t0=150)])
    assert gompertz.fit(data, t0=150).warnings == []


def test_an_early_start_from_a_fixed_value_is_no_cause_for_warning():
    data = {"t": 150 + T, "N": 8 * np.exp(-0.01 * (150 + T)) + 0.01 * (-1) ** T}
    assert not mentions(sd.Model.parse("N' = -k*N").fit(data, fixed={"N0": 8}), "long before")


def test_a_known_sigma_that_is_far_too_large():
    assert mentions(LINE.fit(line_data(), sigma=20), "too wide")


@pytest.mark.parametrize("noise", ["poisson", "negbin"])
def test_a_count_where_the_model_has_none(noise):
    with pytest.raises(sd.DataError, match=r"row 0.* has 1 in 'N'"):
        sd.Model.parse("N' = a; N(0) = 0").fit({"t": range(5), "N": [1, 2, 5, 5, 9]}, noise=noise)


def test_engines_that_disagree():
    fitted = yeast()._estimate
    copy = restore(fitted.system, fitted.data, fitted.options, fitted.values)
    assert solve_again(copy) == []
    copy.mean[5] *= 1.01
    with_gap = solve_again(copy)
    assert "disagree" in with_gap[0]
    assert "hour = 5" in with_gap[0]


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
def test_an_optimum_against_values_that_cannot_be_solved():
    x = np.arange(8.0)
    fit = sd.Model.parse("y(x) = Piecewise((a*x, a < 2), (log(-a), True))").fit(
        {"x": x, "y": 3 * x + x % 2}
    )
    assert mentions(fit, "corner of the likelihood")
