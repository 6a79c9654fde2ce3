"""A model that starts at a stated time, and whose time is the data's own."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import symdyn as sd

t = sp.Symbol("t")
N, K, x = sp.symbols("N K x", cls=sp.Function)
r, c, first = sp.symbols("r c first", positive=True)
SLOWING = "N' = (r - c*(t - 1990))*N; N(1990) = first"
VALUES = {"r": 0.2, "c": 0.02, "first": 30}


def slowing(years, r=0.2, c=0.02, first=30):
    since = np.asarray(years) - 1990
    return first * np.exp(r * since - c * since**2 / 2)


def test_every_face_declares_the_same_model():
    model, equation = sd.Model.parse(SLOWING), sp.Eq(N(t).diff(t), (r - c * (t - 1990)) * N(t))
    assert model == sd.Model(equation, {N(1990): first}) == sd.Model(equation, {"N(1990)": first})
    assert model == pickle.loads(pickle.dumps(model)) == sd.Model.parse(str(model))
    assert model != sd.Model(equation, {N: first})
    assert "N(1990) = 30" in str(model.subs({first: 30}))


@pytest.mark.parametrize("engine", ["auto", "scipy", "kernel", "exact"])
def test_a_run_is_in_the_models_own_time(engine):
    years = [2005, 1990, 1997.5]
    run = sd.Model.parse(SLOWING).simulate(years, VALUES, engine, sensitivities=True)
    assert run["N"] == pytest.approx(slowing(years), rel=1e-6)
    assert run["t"].tolist() == run.to_frame()["t"].tolist() == years
    assert run["N*(t - 1990)"] == pytest.approx(slowing(years) * [15, 0, 7.5], rel=1e-6)
    assert run.sensitivity("N", "r") == pytest.approx(slowing(years) * [15, 0, 7.5], rel=1e-5)
    assert run["N(t - 1)"][0] == pytest.approx(slowing(2004), rel=1e-6)
    assert run["N/N(1995)"][0] == pytest.approx(slowing(2005) / slowing(1995), rel=1e-6)


def test_formulas_are_in_the_models_own_time():
    model, numbers = sd.Model.parse(SLOWING), {r: 0.2, c: 0.02, first: 30}
    solution = model.solve()
    assert float(solution[N].subs(numbers).subs(t, 2003)) == pytest.approx(slowing(2003))
    assert solution.relations[0].lhs == N(t) and "1990" in str(solution)
    assert solution([2003], VALUES)["N"] == pytest.approx(slowing([2003]))
    assert sp.expand(model.jacobian()[0, 0] - (r - c * (t - 1990))) == 0
    peak = model.peak(N, VALUES)
    assert (peak.time, peak.value) == pytest.approx((2000, slowing(2000)))
    assert sp.simplify(model.peak(N).time - (1990 + r / c)) == 0
    assert float(model.time_to(N, slowing(1994), VALUES)) == pytest.approx(1994)
    assert model.extinction_time(N, VALUES) == sp.oo
    doubling = sd.Model.parse("N' = r*N; N(-5) = 1").time_to(N, 2)
    assert sp.simplify(doubling - (sp.log(2) / r - 5)) == 0


def test_histories_jumps_drivers_and_switches_are_in_that_time_too():
    model = sd.Model.parse(
        """
        x' = T*cos(2*pi*t) - x(t - 0.1)*Piecewise((1, t < 2012), (2, True))
        x(2011.4) = 1; history: x = t - 2010.4; real: x
        jump: x = x + 1 at 2011.7
        """,
        drivers={"T": sd.Driver([2011, 2013], [0, 4])},
    )
    pieces = [lambda time: time - 2010.4]
    value = 1.0
    for step in range(10):  # the method of steps
        begin, past = 2011.4 + step / 10, pieces[-1]
        solved = solve_ivp(
            lambda time, _, past=past, step=step: [
                2 * (time - 2011) * np.cos(2 * np.pi * time) - past(time - 0.1) * (1 + (step >= 6))
            ],
            (begin, begin + 0.1),
            [value + (step == 3)],
            rtol=1e-10,
            atol=1e-10,
            dense_output=True,
        )
        pieces.append(lambda time, solved=solved: solved.sol(time)[0])
        value = solved.y[0, -1]
    expected = [pieces[3](2011.7), value]  # at the time of the jump, the value before it
    for same in (model, model.subs({})):
        assert same.simulate([2011.7, 2012.4])["x"] == pytest.approx(expected, abs=1e-6)


def test_a_repeated_jump_begins_one_period_after_the_start():
    model = sd.Model.parse("N' = 0; N(1990) = 8; jump: N = N/2 every 7")
    assert model.simulate([1997, 1998, 2005])["N"].tolist() == [8, 4, 2]


def test_a_jump_that_a_value_puts_before_the_start_is_reported():
    model = sd.Model.parse("N' = 0; N(1990) = 8; jump: N = N/2 at T")
    with pytest.warns(sd.SymdynWarning, match="jump at t = 5 comes before the start, at t = 1990"):
        assert model.simulate([2000], {"T": 5})["N"] == [8]


def test_maps_and_higher_orders():
    assert sd.Model.parse("N(t + 1) = N + t; N(3) = 0").simulate([6])["N"] == [3 + 4 + 5]
    fibonacci = sd.Model.parse("F(n + 2) = F(n + 1) + F(n); F(1) = 1; F(2) = 1")
    assert fibonacci.simulate([10])["F"] == [55]
    from_zero = sd.Model.parse("F(t + 2) = F(t + 1) + F(t); F(1) = 1")
    assert from_zero.simulate([10], {"F0": 0})["F"] == [55]
    swing = sd.Model(sp.Eq(x(t).diff(t, 2), -x(t)), {x(2): 0, x(t).diff(t).subs(t, 2): 1})
    assert swing.simulate([3])[x] == pytest.approx(np.sin(1))
    shares = sd.Model.parse("S' = -S*I/S(5); I' = 0; I(5) = 2; S(5) = 10 - I(5)")
    assert shares.simulate([9])["S"] == pytest.approx(8 / np.e)


@pytest.fixture(scope="module")
def counts():
    years = np.arange(1993, 2012)
    noise = np.random.default_rng(0).normal(0, 1, len(years))
    return pd.DataFrame({"year": years, "N": slowing(years) + noise})


def test_a_fit_and_all_that_follows_from_it(counts, tmp_path):
    best = least_squares(lambda p: slowing(counts.year, *p) - counts.N, [0.2, 0.02, 30]).x
    fit = sd.Model.parse(SLOWING).fit(counts)
    fit.save(tmp_path / "fit.json")
    for same in (fit, sd.load(tmp_path / "fit.json")):
        assert [same.values[name] for name in VALUES] == pytest.approx(best, rel=1e-5)
        assert same.model == fit.model and not same.warnings
        assert same.predict([2015])["N"][0] == pytest.approx(slowing(2015, *best), rel=1e-4)
        assert same.peak(N).time.value == pytest.approx(1990 + best[0] / best[1], abs=1e-4)
        assert same.derive("t", at=1995).value == 1995
        by_formula = same.derive(same.model.solve()[N], at=1995).value
        assert by_formula == pytest.approx(slowing(1995, *best), rel=1e-4)
        assert "starts at t = 1990" in str(same)


def test_an_observed_expression_of_time_survives_saving(counts, tmp_path):
    data = counts.assign(N=counts.N * (counts.year - 1989))
    fit = sd.Model.parse(SLOWING).fit(data, observe={"N*(t - 1989)": "N"})
    fit.save(tmp_path / "fit.json")
    assert fit.values["r"] == pytest.approx(0.2, rel=0.05)
    assert sd.load(tmp_path / "fit.json").rss == pytest.approx(fit.rss)


def test_every_group_of_a_batch_starts_at_the_stated_time():
    spans = {"early": np.arange(1990, 2000), "late": np.arange(1996, 2008)}
    table = pd.concat(
        pd.DataFrame({"site": k, "year": y, "N": slowing(y)}) for k, y in spans.items()
    )
    assert sd.Model.parse(SLOWING).fit_each(table, by="site")["first"].tolist() == pytest.approx(
        [30, 30]
    )


def test_what_does_not_go_with_a_stated_start(counts):
    model = sd.Model.parse(SLOWING)
    with pytest.raises(sd.DataError, match="takes no t0"):
        model.fit(counts, t0=1990)
    with pytest.raises(sd.DataError, match="are dates"):
        model.fit(counts.assign(year=pd.to_datetime(counts.year.astype(str), format="%Y")))
    with pytest.raises(sd.DataError, match="initial values at 1983"):
        model.fit(counts.assign(year=counts.year - 10))
    with pytest.raises(sd.SimulationError, match="starts at 1990"):
        model.simulate([5], VALUES)
    with pytest.raises(sd.ModelError, match="starts at a number"):
        sd.Model(sp.Eq(N(t).diff(t), N(t)), {N(c): 1})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("N' = -K; K' = 0; N(1990) = 1; K(0) = 2", "All states start together"),
        ("N' = -K; K' = 0; N(1990) = 1; K(1991) = 2", r"give K\(1990\)"),
        ("N' = -N; N(1990) = 1; jump: N = 1 at 5", "at 5 comes before the model starts"),
        ("N' = -N(t - 1); N(1990) = 1; N(t < 0) = 2", "starts at 1990"),
        ("N' = -N(1995); N(1990) = 1", r"N\(1995\)"),
    ],
)
def test_times_that_disagree_are_refused(text, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.Model.parse(text)


def test_the_direction_field_is_drawn_from_the_start():
    ax = sd.Model.parse(SLOWING).plot_direction_field(VALUES, times=2010, starts=[30])
    years, values = ax.lines[-1].get_data()
    assert ax.get_xlim() == (1990, 2010) and values == pytest.approx(slowing(years), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "values", "formula"),
    [
        (
            "N' = r*N; jump: N = q*N at T",
            {"r": 0.1, "q": 0.4, "T": 2005.5},
            lambda t: np.exp(0.1 * (t - 1990)) * np.where(t > 2005.5, 0.4, 1),
        ),
        (
            "N' = N*Piecewise((r, t < T), (-d, True))",
            {"r": 0.2, "d": 0.1, "T": 2003.5},
            lambda t: np.exp(0.2 * (t - 1990) - 0.3 * np.maximum(t - 2003.5, 0)),
        ),
        (
            "N' = A/(1 + exp(-k*(t - T)))",
            {"A": 2, "k": 0.5, "T": 2004},
            lambda t: 1 + 4 * (np.logaddexp(0, (t - 2004) / 2) - np.logaddexp(0, -7)),
        ),
    ],
)
def test_a_fitted_time_is_sought_among_the_years(text, values, formula):
    years = np.arange(1990, 2021.0)
    counts = formula(years) * np.exp(np.random.default_rng(0).normal(0, 0.002, len(years)))
    with warnings.catch_warnings(action="ignore"):
        fit = sd.Model.parse(f"{text}; N(1990) = 1").fit({"year": years, "N": counts})
    assert abs(fit.values["T"] - values["T"]) <= 0.5
    assert dict(fit.values) == pytest.approx(values, rel=0.03)


@pytest.mark.parametrize("engine", ["scipy", "kernel"])
@pytest.mark.parametrize(("start", "parts"), [(1990, 12), (2014.1, 52), (2020, 365)])
def test_counts_at_fractions_of_a_year_come_before_their_resets(engine, start, parts):
    model = sd.Model.parse(f"N' = 1; N({start}) = 0; jump: N = 0 every 1/{parts}")
    run = model.simulate(start + np.arange(1, 60) / parts, engine=engine)
    assert run["N"] == pytest.approx(np.full(59, 1 / parts))


def test_the_place_of_a_peak_is_stated_in_the_models_own_time():
    assert "where: t = a\n" in str(sd.Model.parse("N' = (a - t)*N; N(1990) = 1").peak("N"))


def test_a_formula_from_a_fractional_year_holds_no_number_that_overflows():
    solution = sd.Model.parse("N' = -0.5*N; N(1990.5) = 1").solve()
    assert "e+" not in str(solution)
    assert sp.lambdify(sp.Symbol("t"), solution["N"])(1992.5) == pytest.approx(np.exp(-1))
