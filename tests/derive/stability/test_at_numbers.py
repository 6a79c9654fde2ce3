"""Long lists, extreme units, repeated roots and radicals, against closed forms."""

from contextlib import nullcontext

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import symdyn as sd
from symdyn.derive.stability import algebra
from symdyn.derive.stability.spectrum import delay_switches as crossings

parse = sd.Model.parse
a, b = sp.symbols("a b", positive=True)
SPRING = "x'' = -x - c*x' - g*x(t - tau); real: x"


def spring_switches(c, g, turns):
    """Losses and gains alternate until two losses come in a row."""
    low, high = np.sqrt(np.sort(np.roots([1, c**2 - 2, 1 - g**2])))
    losses, gains = (
        (np.arctan2(c * w, w**2 - 1) + 2 * np.pi * np.arange(turns)) / w for w in (high, low)
    )
    last = np.argmax(np.append(gains[:-1] > losses[1:], True))
    return np.sort([*losses[: last + 1], *gains[:last]])


@pytest.mark.parametrize(("c", "g", "count"), [(0.1, 0.1005, 171), (0.3, 0.31, 19)])
def test_every_switch_is_listed(c, g, count):
    expected = spring_switches(c, g, 200)
    found = parse(SPRING).bifurcations("tau", {"c": c, "g": g})
    assert len(found) == len(expected) == count
    assert [float(x.value) for x in found] == pytest.approx(expected, rel=1e-9)
    (rest,) = parse(SPRING).equilibria({"c": c, "g": g})
    (tau,) = rest.stable_when.free_symbols
    probes = [*(expected[-3:-1] + expected[-2:]) / 2, expected[-1] + 1]
    assert [bool(rest.stable_when.subs(tau, x)) for x in probes] == [False, True, False]


def test_a_list_that_is_cut_says_so_and_the_first_switch_needs_no_warning():
    params = {"c": 0.1, "g": 0.099875}  # the resonance is above 1 over 0.01% of its frequency
    expected = spring_switches(*params.values(), 500)
    with pytest.warns(sd.SymdynWarning, match="first 1000 switches"):
        found = parse(SPRING).bifurcations("tau", params)
    assert [float(x.value) for x in found[:999]] == pytest.approx(expected, rel=1e-8)
    assert float(parse(SPRING).critical_delay(params).value) == pytest.approx(expected[0])


def test_a_condition_that_is_cut_claims_no_stability_beyond_the_cut(monkeypatch):
    monkeypatch.setattr(crossings, "_MAX_SWITCHES", 4)
    with pytest.warns(sd.SymdynWarning, match="first 4 switches"):
        (rest,) = parse(SPRING).equilibria({"c": 0.3, "g": 0.31})
    (tau,) = rest.stable_when.free_symbols
    assert rest.stable_when.subs(tau, 1) and not rest.stable_when.subs(tau, 1e4)


@pytest.mark.parametrize("fast", [1e7, 1e12])
@pytest.mark.parametrize(
    "text",
    ["N' = N*(1 - F(t - tau)); F' = k*(N - F)", "N' = N*(1 - F); F' = k*(N(t - tau) - F)"],
)
def test_a_fast_state_does_not_hide_a_slow_oscillation(text, fast):
    model = parse(text)
    assert float(model.critical_delay({"k": fast}).value) == pytest.approx(np.pi / 2)
    verdicts = [model.equilibria({"k": fast, "tau": x})[-1].stability for x in (1.57, 1.571)]
    assert verdicts == ["stable", "unstable"]


@pytest.mark.parametrize(("gain", "stability"), [(0.999, "stable"), (1.001, "unstable")])
def test_a_slow_mode_in_a_large_stiff_loop(gain, stability):
    links = "; ".join(f"x{i + 1}s' = 1e10*(x{i}s - x{i + 1}s)" for i in range(10))
    model = parse(f"x0s' = {gain}*x10s - x0s; {links}")
    assert model.equilibria()[0].stability == stability


def crossings_by(second):
    """Multiples of a delay are solved in silence; other ratios are scanned, with a warning."""
    return nullcontext() if second == 2 else pytest.warns(sd.SymdynWarning, match="scan of 'tau'")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("second", [2, 2.01])
@pytest.mark.parametrize("rate", [1e-9, 1e5, 1e11])
def test_two_delays_in_any_unit(rate, second):
    model = parse(f"x' = -a*x(t - tau) - a*x(t - {second}*tau); real: x")
    with crossings_by(second):
        onset = model.critical_delay({"a": rate})
    phase = np.pi / (second + 1)
    assert float(onset.value) * rate == pytest.approx(phase / (2 * np.sin(phase)))


@pytest.mark.filterwarnings("error")
def test_every_switch_under_multiples_of_one_delay():
    text = "x'' = -x - 0.1*x' - 0.1005*x(t - 2*tau); y' = -9*y + x + y(t - tau); real: x, y"
    found = [2 * float(x.value) for x in parse(text).bifurcations("tau")]
    assert found == pytest.approx(list(spring_switches(0.1, 0.1005, 200)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x' = x*(1 - y); y' = y*(x(t - tau) + x(t - {}*tau) - 2)", 0),
        (
            "x'' = -x - 0.1*x' - 0.1005*x(t - tau) - 1e-9*x(t - {}*tau); real: x",
            spring_switches(0.1, 0.1005, 1)[0],
        ),
    ],
)
@pytest.mark.parametrize("second", [2, 2.01])
def test_two_delays_show_a_loss_at_once_and_a_brief_one(text, value, second):
    with crossings_by(second):
        assert float(parse(text.format(second)).critical_delay().value) == pytest.approx(value)


@pytest.mark.parametrize("unit", [1e-7, 1e8])
def test_a_scanned_rate_in_any_unit(unit):
    model = parse("x' = -g*y(t - tau); y' = k*(x - y); real: x, y")
    frequency = brentq(lambda w: w + np.arctan(w) - np.pi / 2, 0, 2)
    with pytest.warns(sd.SymdynWarning, match="scan of 'g'"):
        found = model.bifurcations("g", {"k": unit, "tau": 1 / unit})
    hopf = [float(x.value) / unit for x in found if x.kind == "hopf"]
    assert hopf == pytest.approx([frequency * np.hypot(1, frequency)])


@pytest.mark.parametrize(
    ("text", "stability"),
    [
        ("x(t + 1) = -x + y; y(t + 1) = -y; real: x, y", "unstable"),
        ("x(t + 1) = -x + 1e-30*y; y(t + 1) = -y; real: x, y", "unstable"),
        ("x(t + 1) = -x + a*y; y(t + 1) = -y; real: x, y", "unstable"),
        ("x(t + 1) = y; y(t + 1) = -x - 2*y; real: x, y", "unstable"),
        ("x(t + 1) = -2*x - x(t - 1); real: x", "unstable"),
        ("x(t + 1) = 2*x - x(t - 1); real: x", "unstable"),
        ("x(t + 1) = -2*x(t - 1) - x(t - 3); real: x", "unstable"),
        ("x'' = -x + y; y'' = -y; real: x, y", "unstable"),
        ("x'' = -a*x + y; y'' = -a*y; real: x, y", "unstable"),
        ("x'' = y; y'' = -x - 2*y; real: x, y", "unstable"),
        ("x' = x - x(t - 1); real: x", "unstable"),
        ("x(t + 1) = -x; y(t + 1) = -y; real: x, y", "neutral"),
        ("x(t + 1) = -x(t - 3); real: x", "neutral"),
        ("x'' = -x; y'' = -y; real: x, y", "neutral"),
        ("x'' = -x + y; y'' = -1.000000001*y; real: x, y", "neutral"),
        ("x'' = -a*x + y; y'' = -b*y; real: x, y", "neutral"),
        ("x' = x(t - 1) - x; real: x", "neutral"),
    ],
)
def test_repeated_roots_on_the_border_of_a_linear_system(text, stability):
    assert [x.stability for x in parse(text).equilibria()] == [stability]


def test_a_jordan_block_does_not_decide_a_nonlinear_system():
    # x^4/4 + y^2/2 never rises here, though the linear part drifts.
    (origin,) = parse("x' = y; y' = -x^3 - y^3; real: x, y").equilibria()
    assert (origin.stability, origin.stable_when) == ("conditional", None)
    assert "power of time" in origin.note


@pytest.mark.parametrize(
    ("text", "value", "condition"),
    [
        ("N(t + 1) = a*sqrt(N) - b", 2 * sp.sqrt(b), True),
        ("N(t + 1) = a*N^(1/3) - b", 3 * (b / 2) ** sp.Rational(2, 3), True),
        ("N' = a*N^(3/2) - N^2 - 1", 4 / 3**0.75, True),
        ("N' = a*sqrt(N + 1) - N - b", 2 * sp.sqrt(b - 1), b > 1),
        ("N(t + 1) = sqrt(a*N) - b", 4 * b, True),
        ("N(t + 1) = a*sqrt(N) - 2", 8**0.5, True),
    ],
)
def test_folds_with_radicals(text, value, condition):
    (fold,) = parse(text).bifurcations("a")
    assert (fold.kind, fold.condition) == ("fold", condition)
    assert float(fold.value.subs(b, 3)) == pytest.approx(float(sp.S(value).subs(b, 3)))


def test_no_flip_is_claimed_where_a_radical_has_no_slope():
    with pytest.warns(sd.SymdynWarning, match="may miss"):
        first = parse("N(t + 1) = a*sqrt(N)*exp(-N)").bifurcations("a")[0]
    assert (first.kind, float(first.value)) == ("flip", pytest.approx(1.5**0.5 * np.exp(1.5)))


def test_a_limit_that_runs_out_of_time_is_reported_and_tried_again(monkeypatch):
    model = parse("N' = r*N*log(K/N)")
    with monkeypatch.context() as patch:
        patch.setattr(algebra, "_LIMIT_SECONDS", 0)
        with pytest.warns(sd.SymdynWarning, match="took too long"):
            assert len(model.equilibria()) == 1
    assert len(model.equilibria()) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("N' = -sign(N)*N^2; real: N", [(0, "stable")]),
        ("N' = N*sign(N - 1)*(3 - N)", [(0, "stable"), (1, "unstable"), (3, "stable")]),
        ("N' = Piecewise((1, N < 2), (-1, N > 2), (0, True))", [(2, "stable")]),
        ("N'' = -N - N' - sign(N')*N'^2; real: N", [(0, "stable")]),
        ("N' = sign(N) - N; P' = -P; real: N", [(-1, "stable"), (0, "conditional"), (1, "stable")]),
    ],
)
def test_a_rest_in_a_case_of_no_width(text, expected):
    assert [(x.point["N"], x.stability) for x in parse(text).equilibria()] == expected


@pytest.mark.parametrize("rate", ["a*floor(N) - N", "Mod(N, 3) - a", "floor(a) - N"])
def test_endless_steps_are_refused_by_name(rate):
    with pytest.raises(sd.NoClosedForm, match="floor, ceiling and Mod"):
        parse(f"N' = {rate}").equilibria()


def test_a_rounded_parameter_with_a_value():
    assert [x.point["N"] for x in parse("N' = floor(a) - N").equilibria({"a": 2.5})] == [2]


@pytest.mark.parametrize(("power", "params"), [(300, {}), (301, {}), (300, {"K": 100})])
def test_a_very_steep_power_has_its_equilibria(power, params):
    found = sd.Model.parse(f"N' = N*(1 - (N/K)^{power})").equilibria(params)
    K = str(params.get("K", "K"))
    mirrored = {} if power % 2 else {f"-{K}": "stable"}
    assert {str(x.point["N"]).split(".")[0]: x.stability for x in found} == {
        "0": "unstable",
        K: "stable",
        **mirrored,
    }
