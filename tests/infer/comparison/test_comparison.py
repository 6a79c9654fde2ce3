import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import symdyn as sd
from tests.infer.cases import (
    COUNT,
    DELAYED,
    LINE,
    LOGISTIC,
    UNDELAYED,
    cranes,
    line_data,
    st_george,
    yeast,
)

LEVEL = sd.Model.parse("y(x) = a\nreal: a")


def _weak_trend():
    data = line_data(seed=4)
    return {"x": data["x"], "y": data["y"] - 0.42 * data["x"]}


def test_st_george_needs_its_delay():
    test = sd.f_test(st_george(UNDELAYED), st_george(DELAYED))
    assert (test.statistic, test.df) == (approx(43.75, abs=0.005), (1, 32))
    assert test.pvalue == approx(1.9e-7, rel=0.03)
    assert "boundary of the larger (tau = 0)" in str(test)


def test_a_slope_as_the_t_test_has_it():
    data = _weak_trend()
    fits, expected = (
        (LEVEL.fit(data), LINE.fit(data)),
        stats.linregress(data["x"], data["y"]).pvalue,
    )
    test = sd.f_test(*fits)
    assert (test.pvalue, test.warnings) == (approx(expected), ())
    assert sd.f_test(*fits, bootstrap=3000).pvalue == approx(expected, abs=0.025)


def test_the_bootstrap_halves_the_p_value_on_a_boundary():
    data = _weak_trend()
    fits = LEVEL.fit(data), sd.Model.parse("y(x) = a + b*x\nreal: a").fit(data)
    one_sided = stats.linregress(data["x"], data["y"], alternative="greater").pvalue
    assert "(b = 0)" in sd.f_test(*fits).warnings[0]
    assert sd.f_test(*fits, bootstrap=3000).pvalue == approx(one_sided, abs=0.02)


def test_an_infinite_capacity_is_a_boundary():
    growth = sd.Model.parse("N' = r*N").fit(sd.datasets.load("whooping_crane"), observe=COUNT)
    test = sd.f_test(growth, cranes())
    assert test.pvalue == approx(1, abs=0.01)
    assert "(K = inf)" in test.warnings[0]


def test_counts_get_the_likelihood_ratio():
    data = {"x": np.arange(8.0), "y": [3, 5, 4, 8, 6, 9, 7, 12]}
    small, large = (model.fit(data, noise="poisson") for model in (LEVEL, LINE))
    assert sd.f_test(small, large).pvalue == approx(
        stats.chi2.sf(2 * (large.loglik - small.loglik), 1)
    )


def test_the_table_is_ranked_by_aicc():
    plain, delayed = st_george(UNDELAYED), st_george(DELAYED)
    table = sd.compare({"plain": plain, "delayed": delayed})
    assert isinstance(table, pd.DataFrame)
    assert list(table["model"]) == ["delayed", "plain"]
    assert list(table["k"]) == [5, 4]
    behind = 36 * np.log(23832.98 / 10067.53) - 2 - (60 / 30 - 40 / 31)
    assert list(table["delta_aicc"]) == approx([0, behind], rel=1e-5)
    assert table["weight"].iloc[1] == approx(1 / (1 + np.exp(behind / 2)), rel=1e-3)
    assert "delta_aicc" in str(table)


def test_noise_models_compare_and_names_stay_apart():
    other = LOGISTIC.fit(sd.datasets.load("yeast_carlson").iloc[::-1], noise="lognormal")
    table = sd.compare([yeast(), other]).sort_index()
    assert list(table["model"]) == ["logistic 1", "logistic 2"]
    with pytest.raises(sd.FitError, match="one noise model"):
        sd.f_test(yeast(), other)


@pytest.mark.parametrize("question", [lambda a, b: sd.compare([a, b]), sd.f_test])
@pytest.mark.parametrize(
    "other", [line_data(seed=1), line_data(n=11), {**line_data(), "x": np.arange(12.0) * 2}]
)
def test_different_data_are_refused(question, other):
    with pytest.raises(sd.DataError, match="different data"):
        question(LEVEL.fit(line_data()), LINE.fit(other))


def test_the_wrong_order_is_refused():
    with pytest.raises(sd.FitError, match=r"f_test\(smaller, larger\)"):
        sd.f_test(LINE.fit(line_data()), LEVEL.fit(line_data()))


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
def test_a_step_that_is_free_to_fit_noise():
    x = np.arange(20.0)
    y = np.random.default_rng(3).normal(10, 1, (2001, 20))

    def gain(rows):
        """The share of the variance that the best step explains, by trying each place."""
        centred, before = rows - rows.mean(-1, keepdims=True), np.arange(1, 20)
        explained = centred.cumsum(-1)[..., :-1] ** 2 * 20 / (before * (20 - before))
        return explained.max(-1) / np.square(centred).sum(-1)

    data = {"x": x, "y": y[np.argsort(gain(y))[1400]]}  # so its true p-value is 0.3
    flat = sd.Model.parse("y(x) = a").fit(data)
    step = sd.Model.parse("y(x) = a + b*Heaviside(x - u); real: b").fit(data)
    assert (step.aic + 2 * step.loglik) / 2 == approx(4)
    with pytest.warns(sd.SymdynWarning, match="without effect"):
        sd.f_test(flat, step)
    assert sd.f_test(flat, step, bootstrap=60, seed=1).pvalue == approx(0.3, abs=0.15)
