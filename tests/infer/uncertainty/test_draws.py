from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import symdyn as sd
from symdyn.infer.uncertainty import bootstrap
from tests.infer.cases import DELAYED, LINE, line_data, regression, st_george, yeast


def test_the_bootstrap_of_a_line():
    (_, slope), covariance, _ = regression(line_data())
    draws = LINE.fit(line_data()).bootstrap(4000)
    error = np.sqrt(covariance[1, 1])
    assert draws.interval("b") == approx(stats.norm.interval(0.95, slope, error), abs=0.12 * error)
    assert draws.interval("2*b") == approx(2 * np.array(draws.interval("b")))
    assert draws.to_frame().shape == (4000, 2)


def test_the_bootstrap_is_seeded_and_the_same_in_other_processes():
    fit = yeast()
    serial = fit.bootstrap(300, seed=1).to_frame()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert fit.bootstrap(300, seed=1, executor=pool).to_frame().equals(serial)
    assert not fit.bootstrap(300, seed=2).to_frame().equals(serial)


def test_the_delayed_bootstrap_is_near_the_profile():
    assert st_george(DELAYED).bootstrap(500).interval("tau") == approx((1.9149, 2.1983), rel=0.015)


def test_failed_refits_are_counted(monkeypatch):
    whole = bootstrap.Generator.block

    def with_a_fifth_spoilt(self, number, size):
        data = whole(self, number, size)
        data[::5] = np.nan
        return data

    monkeypatch.setattr(bootstrap.Generator, "block", with_a_fifth_spoilt)
    with pytest.warns(sd.SymdynWarning, match="10 of 50 bootstrap refits failed"):
        draws = yeast().bootstrap(50)
    assert (len(draws), draws.failed) == (40, 10)


def test_flat_priors_give_students_interval_for_a_line():
    (_, slope), covariance, _ = regression(line_data())
    draws = LINE.fit(line_data()).sample(3000)
    error = np.sqrt(covariance[1, 1])
    assert draws.interval("b") == approx(stats.t.interval(0.95, 10, slope, error), abs=0.2 * error)
    assert list(draws.to_frame()) == ["a", "b", "sigma"]
    assert len(draws) == 3000
    assert max(draws.rhat.values()) < 1.05
    assert min(draws.ess.values()) > 1000
    assert "R-hat" in str(draws)


def test_a_conjugate_prior():
    counts = [2, 0, 3, 1, 1]
    fit = sd.Model.parse("y(x) = m").fit({"x": range(5), "y": counts}, noise="poisson")
    draws = fit.sample(2000, priors={"m": stats.gamma(6, scale=1 / 2)})
    assert draws.interval("m", 0.9) == approx(
        stats.gamma(6 + 7, scale=1 / 7).interval(0.9), rel=0.05
    )


def test_a_prior_that_rules_out_the_estimate_and_too_few_draws():
    fit, priors = LINE.fit(line_data()), {"b": stats.uniform(0.8, 0.1)}
    with pytest.warns(sd.SymdynWarning, match="have not converged"):
        first, second = (fit.sample(40, priors, seed=3) for _ in range(2))
    assert first["b"].min() >= 0.8
    assert first.to_frame().equals(second.to_frame())


def test_an_improper_posterior_does_not_converge():
    t = np.arange(10.0)
    with pytest.warns(sd.SymdynWarning):
        fit = sd.Model.parse("y(t) = a*b*t").fit({"t": t, "y": t + t % 2})
    with pytest.warns(sd.SymdynWarning, match="have not converged for a, b"):
        fit.sample(500)
