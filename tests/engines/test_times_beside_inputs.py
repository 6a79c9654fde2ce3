"""Times that rounding puts just after a jump, and times outside a driver."""

import numpy as np
import pytest

import symdyn as sd


@pytest.mark.parametrize("digits", [17, 15])
@pytest.mark.parametrize(("start", "parts"), [(2014, 12), (1990, 52), (0, 12)])
def test_counts_at_a_reset_come_before_it(start, parts, digits):
    model = sd.Model.parse(f"new' = b*t; new(0) = 0; jump: new = 0 every 1/{parts}")
    k = np.arange(1, 41)
    shape = (2 * k - 1) / (2 * parts**2)
    counts = 3 * shape * (1 + 0.01 * np.sin(k**2))
    times = [float(f"{time:.{digits}g}") for time in start + k / parts]
    fit = model.fit({"t": times, "new": counts}, t0=start, starts=2)
    slope = shape @ counts / (shape @ shape)
    assert fit.values["b"] == pytest.approx(slope, rel=1e-7)
    assert fit.rss == pytest.approx(np.sum((counts - slope * shape) ** 2), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "needed"),
    [
        ("N(t + 1) = N*T; N(0) = k", "4"),
        ("N(t + 1) = N*T(t - k); N(0) = 1", "-2"),
        ("N(t) = k*T", "9"),
    ],
)
def test_a_time_outside_a_driver_names_it(text, needed):
    model = sd.Model.parse(text, drivers={"T": sd.Driver([0, 3], [1, 2])})
    with pytest.raises(sd.SimulationError, match=f"driver 'T' is needed at t = {needed},"):
        model.simulate([2, 9], {"k": 2})


def test_a_covered_driver_is_not_blamed():
    model = sd.Model.parse(
        "N(t + 1) = log(N - T); N(0) = 1", drivers={"T": sd.Driver([0, 9], [2, 2])}
    )
    with pytest.raises(sd.SimulationError, match="logarithm"):
        model.simulate([2])


@pytest.mark.parametrize("decimals", [2, 6])
def test_times_rounded_past_a_reset_draw_a_warning(decimals):
    k = np.arange(1, 25)
    data = {"t": np.round(2014 + k / 12, decimals), "new": 3 + np.sin(k**2) / 9}
    with pytest.warns(sd.SymdynWarning) as caught:
        sd.Model.parse("new' = b; new(0) = 0; jump: new = 0 every 1/12").fit(data, t0=2014)
    assert any("8 of the counts, as at 2014.1" in str(x.message) for x in caught)
