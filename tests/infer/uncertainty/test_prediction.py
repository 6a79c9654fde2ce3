import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import symdyn as sd
from tests.infer.cases import DECAY, DELAYED, LINE, line_data, regression, st_george


def test_the_bands_of_a_line_are_the_textbooks():
    estimates, covariance, variance = regression(line_data())
    x = np.array([30.0, -20, 4, 4])
    design, bands = np.column_stack([np.ones(4), x]), LINE.fit(line_data()).predict(x, level=0.9)
    spread = np.einsum("ij,jk,ik->i", design, covariance, design)
    assert list(bands) == ["x", "y", "y_low", "y_high", "y_obs_low", "y_obs_high"]
    for stem, square in (("y", spread), ("y_obs", spread + variance)):
        expected = stats.t.interval(0.9, 10, design @ estimates, np.sqrt(square))
        assert approx(np.array(expected)) == bands[[f"{stem}_low", f"{stem}_high"]].to_numpy().T


def test_times_are_the_datas():
    fit = st_george(DELAYED)
    assert list(fit.predict([1911, 1922.095])["N"]) == approx([15, 196.10], abs=0.01)
    with pytest.raises(sd.DataError, match="starts at t0 = 1911"):
        fit.predict([11])


def test_dates():
    days = pd.date_range("2024-03-01", periods=8)
    fit = DECAY.fit(pd.DataFrame({"day": days, "N": 64 / 2 ** np.arange(8)}))
    bands = fit.predict(["2024-03-10"])
    assert (bands["day"][0], bands["N"][0]) == (pd.Timestamp("2024-03-10"), approx(1 / 8))


def test_the_band_of_a_population_stops_at_zero():
    bands = DECAY.fit({"t": range(6), "N": [9, 7, 2, 3, 0, 1]}).predict([15])
    assert bands["N_low"][0] == 0 < bands["N"][0]


def test_a_forecast_past_a_blow_up():
    t = np.linspace(0, 1.5, 8)
    fit = sd.Model.parse("N' = a*N^2").fit({"t": t, "N": 1 / (1 - t / 2)})
    with pytest.raises(sd.SimulationError):
        fit.predict([3])
