"""Parameters that columns give: by group, in time and by row."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import symdyn as sd
from symdyn.engines.contract import FINE

DECAY = sd.Model.parse("c' = -k*c; c(0) = dose")
STOCK = sd.Model.parse("B(t + 1) = B + r*B*(1 - B/K) - C; B(0) = K; cpue = q*B")
TANK = sd.Model.parse("x' = u - k*x")


def jitter(size, scale=0.01):
    return scale * np.random.default_rng(1).standard_normal(size)


def doses(amounts=(10, 20, 40)):
    rows = [(f"s{i}", x, t + i / 10) for i, x in enumerate(amounts) for t in (0.5, 1, 2, 3, 5, 8)]
    table = pd.DataFrame(rows, columns=["subject", "dose", "t"])
    return table.assign(c=table.dose * np.exp(-0.3 * table.t) + jitter(len(table), 0.1))


def filled(times, inflow, k=0.4, x0=2.0):
    """The tank under an inflow that holds from each time to the next."""
    levels = [x0]
    for step, u in zip(np.diff(times), inflow, strict=False):
        levels.append(u / k + (levels[-1] - u / k) * np.exp(-k * step))
    return np.array(levels)


def tanks(start=0):
    times, parts = np.arange(10.0), []
    for name, u in {
        "a": [1, 1, 3, 3, 0, 0, 2, 2, 5, 5],
        "b": [4, 0, 0, 1, 1, 6, 6, 2, 2, 1],
    }.items():
        parts.append(
            pd.DataFrame({"tank": name, "t": start + times, "u": u, "x": filled(times, u)})
        )
    table = pd.concat(parts, ignore_index=True)
    return table.assign(x=table.x + jitter(20))


def surface():
    x, z = np.tile([1.0, 2, 4, 8], 3), np.repeat([0.0, 1, 3], 4)
    return pd.DataFrame({"x": x, "z": z, "y": 5 * x / (2 + x + 0.7 * z) + jitter(12)})


def least_squares(residuals, start):
    return optimize.least_squares(residuals, start, xtol=1e-13, ftol=1e-13).x


def by_dose():
    table = doses()
    (k,) = least_squares(lambda p: table.dose * np.exp(-p[0] * table.t) - table.c, [1])
    return DECAY, table, {"by": "subject", "given": ["dose"]}, {"k": k}


def by_inflow():
    table = tanks(1990)
    parts = [part for _, part in table.groupby("tank")]
    k, x0 = least_squares(lambda p: np.hstack([filled(x.t, x.u, *p) - x.x for x in parts]), [1, 1])
    return TANK, table, {"by": "tank", "given": "u"}, {"k": k, "x0": x0}


def by_row():
    d = surface()
    v, K, a = least_squares(lambda p: p[0] * d.x / (p[1] + d.x + p[2] * d.z) - d.y, [1, 1, 1])
    model = sd.Model.parse("y(x, z) = v*x/(K + x + a*z)")
    return model, d, {"given": ["z"]}, {"v": v, "K": K, "a": a}


def by_catch():
    catch = np.array([5, 9, 14, 20, 22, 18, 9, 4, 3, 6, 12, 15.0])

    def stock(r, K):
        sizes = [K]
        for taken in catch[:-1]:
            sizes.append(sizes[-1] * (1 + r * (1 - sizes[-1] / K)) - taken)
        return np.array(sizes)

    seen = stock(0.5, 100) + jitter(12, 0.5)
    seen[:2] = np.nan
    r, K = least_squares(lambda p: (stock(*p) - seen)[2:], [0.5, 100])
    table = pd.DataFrame({"year": 2001 + np.arange(12), "catch": catch, "B": seen})
    return STOCK, table, {"given": {"C": "catch"}, "fixed": {"q": 1}}, {"r": r, "K": K}


def by_delay():
    def level(t, u, k):  # by the method of steps, up to twice the delay
        return 1 + (u - k) * t - k * (u - k) * np.maximum(t - 1, 0) ** 2 / 2

    t, u = np.tile(np.linspace(0, 2, 6), 2), np.repeat([1.0, 3.0], 6)
    table = pd.DataFrame({"t": t, "u": u, "x": level(t, u, 0.6) + jitter(12)})
    (k,) = least_squares(lambda p: level(t, u, p[0]) - table.x, [1])
    model = sd.Model.parse("x' = u - k*x(t - 1); x(0) = 1")
    return model, table, {"given": ["u"], "by": "u"}, {"k": k}


@pytest.fixture(scope="module", params=[by_dose, by_inflow, by_row, by_catch, by_delay])
def case(request):
    model, table, options, right = request.param()
    return model.fit(table, **options), right


def test_estimates_need_no_start(case):
    fit, right = case
    assert dict(fit.values) == pytest.approx(right, rel=1e-5)


def test_gradients_pass_a_taylor_test(case):
    estimate = case[0]._estimate
    theta, errors = estimate.theta[None], []
    values, gradient, _ = estimate.experiment.predict(theta, FINE)
    for size in (1e-2, 1e-3):
        moved = estimate.experiment.predict(theta * (1 + size), FINE).values
        errors.append(np.abs(moved - values - gradient @ (size * theta[0])).max())
    assert errors[1] < errors[0] / 50


def test_predictions_at_the_data_give_the_sum_of_squares(case):
    fit = case[0]
    data = fit._estimate.data
    seen = {data.time_column: data.clock.to_data(data.time), "seen": data.value}
    seen |= {name: np.array(data.groups)[data.group] for name in data.by}
    seen |= {x.column: x.values for x in data.given if x.kind == "row"}
    both = pd.DataFrame(seen).merge(pd.DataFrame(fit.predict()))
    assert np.square(both.seen - both[data.labels[0]]).sum() == pytest.approx(fit.rss)


def test_uncertainty_agrees_with_the_curvature(case):
    fit, right = case
    name = next(iter(right))
    error = fit.stderr[name]
    assert fit.interval(name) == pytest.approx(fit.interval(name, method="wald"), abs=error / 2)
    assert fit.bootstrap(40)[name].std() == pytest.approx(error, rel=0.5)


def test_figures_and_draws_take_what_was_given(case):
    fit, right = case
    name = next(iter(right))
    assert all(len(ax.lines) > 1 for ax in fit.plot().axes if ax.get_visible() and ax.lines)
    with warnings.catch_warnings(action="ignore"):  # so short a chain has not mixed
        assert np.median(fit.sample(200)[name]) == pytest.approx(right[name], abs=fit.stderr[name])


@pytest.mark.parametrize("total", ["u*x(s), (s, t - 1, t)", "u*x(t - s), (s, 0, 1)"])
def test_a_window_sums_a_driver_as_it_was(total):
    table = tanks()[:10]
    u = table.u.to_numpy()[:-1]
    sums = u * (u - np.diff(filled(range(10), u))) / 0.4
    table = table.assign(y=np.r_[np.nan, sums] + jitter(10, 1e-4))
    fit = sd.Model.parse(f"x' = u - k*x; y = Integral({total})").fit(table, observe="y", given="u")
    assert dict(fit.values) == pytest.approx({"k": 0.4, "x0": 2}, rel=1e-3)


def test_a_saved_fit_keeps_what_was_given(case, tmp_path):
    case[0].save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(sd.load(tmp_path / "fit.json").predict(), case[0].predict())


@pytest.mark.parametrize("make", [by_dose, by_inflow])
def test_each_group_is_fitted_with_its_own_values(make, tmp_path):
    model, table, options, _ = make()
    table["t"] = table.groupby(options["by"]).cumcount() * 1.0  # so that they could go in lockstep
    table = pd.concat([table, table.assign(**{options["by"]: table[options["by"]] + "b"})])
    column = table.columns[1 if make is by_dose else 2]
    for factor in (1, 2):  # the checkpoint must notice the change
        table[column] *= factor
        rows = model.fit_each(table, **options, checkpoint=tmp_path / "rows")
        with warnings.catch_warnings(action="ignore"):
            alone = [model.fit(x, **options).values["k"] for _, x in table.groupby(options["by"])]
        assert list(rows["k"]) == pytest.approx(alone, rel=1e-5)


def test_twelve_subjects_compile_once(monkeypatch):
    from symdyn.engines.kernel.engine import KernelEngine

    built, build = [], KernelEngine.__init__
    monkeypatch.setattr(KernelEngine, "__init__", lambda *x: built.append(1) or build(*x))
    model = sd.Model.parse("c' = -elimination*c; c(0) = dose")
    model.fit(doses(range(10, 130, 10)), by="subject", given=["dose"], engine="kernel")
    assert len(built) == 1


def test_another_dose_and_formulas_of_it():
    fit = DECAY.fit(doses(), by="subject", given=["dose"])
    k = fit.values["k"]
    assert list(fit.predict([2], given={"dose": 7})["c"]) == pytest.approx([7 * np.exp(-2 * k)])
    assert fit.derive("dose/k", group="s2").value == pytest.approx(40 / k)
    assert fit.time_to("c", 5, group="s1").value == pytest.approx(np.log(4) / k)
    assert fit.params("s1")["dose"] == 20
    with pytest.raises(sd.ModelError, match="differs by group"):
        fit.derive("dose/k")


def test_a_driver_goes_on_only_as_it_is_told():
    table = tanks(1990)
    fit = TANK.fit(table, by="tank", given=["u"])
    u = list(table.u[10:])
    with pytest.raises(sd.DataError, match=r"only up to 1999.*given="):
        fit.predict([1999.5])
    held = filled([*range(10), 12], [*u[:-1], 3], **fit.values)[-1]
    assert fit.predict([2002], group="b", given={"u": 3})["x"][0] == pytest.approx(held)
    plan = pd.DataFrame({"t": [2000, 2001, 2002], "u": [7, 0, None]})
    planned = filled(range(13), [*u, 7, 0], **fit.values)[-1]
    assert fit.predict([2002], group="b", given=plan)["x"][0] == pytest.approx(planned)
    assert fit.peak("x", group="b").time.value == pytest.approx(1991)


def test_a_curve_is_predicted_at_given_rows():
    model, table, options, p = by_row()
    fit = model.fit(table, **options)
    right = [p["v"] * 3 / (p["K"] + 3 + p["a"] * z) for z in (5, 2)]
    assert list(fit.predict([3, 3], given={"z": [5, 2]})["y"]) == pytest.approx(right, rel=1e-6)
    assert fit.predict([3], given={"z": 2})["y"][0] == pytest.approx(right[1], rel=1e-6)
    rows = pd.DataFrame({"x": [3, 3], "z": [5, 2]})
    assert list(fit.predict(given=rows)["y"]) == pytest.approx(right, rel=1e-6)
    for ask in (lambda: fit.predict([3]), lambda: fit.derive("a*z"), lambda: fit.time_to("y", 2)):
        with pytest.raises(sd.ModelError, match="each row has its own"):
            ask()


@pytest.mark.parametrize(
    ("text", "how", "right"),
    [
        ("x' = a*u; x(0) = 0", "linear", [0, 3, 8, 15, 24]),
        ("x' = a*u; x(0) = 0", "step", [0, 2, 4, 10, 16]),
        ("x' = g; g = a*u; x(0) = u", "step", [1, 3, 5, 11, 17]),
        ("x(t) = x(t - 1) + a*u; x(0) = 0", "step", [0, 2, 8, 14, 24]),
        ("x(t + 1) = x(t) + a*u; x(0) = 0", "step", [0, 2, 4, 10, 16]),
    ],
)
def test_a_driver_is_read_when_the_equations_say(text, how, right):
    table = {"t": range(5), "u": [1, None, 3, None, 5], "x": right + jitter(5, 1e-4)}
    fit = sd.Model.parse(text).fit(table, given={"u": ("u", how)})
    assert fit.values["a"] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "table", "options", "words"),
    [
        (TANK, tanks(), {}, "row 0.*row 10, at the same time.*by="),
        (DECAY, doses(), {"given": "dose"}, "cannot change in time.*by="),
        (TANK, tanks()[:10].replace({"u": {1: None}}), {}, "no value at the start.*row 0"),
        (TANK, tanks(1)[:10], {}, "no value at the start, t0 = 0.*row 0"),
        (TANK, tanks()[:10].replace({"u": {3: "high"}}), {}, "'high' in column 'u', row 2"),
        (TANK, tanks()[:10].replace({"u": {5: None}}), {"given": {"u": ("u", "linear")}}, "row 9"),
        (DECAY, doses((1, -2)), {"given": "dose", "by": "subject"}, "row 6.*declared positive"),
        (by_row()[0], surface(), {"given": None}, "variable of the curve.*given="),
        (by_row()[0], surface().replace({"z": {3: None}}), {"given": "z"}, "row 8, which is empty"),
        (TANK, tanks(), {"given": {"u": 3}}, "fixed="),
        (TANK, tanks()[:10], {"given": {"w": "u"}}, "'w' is not a parameter"),
        (DECAY, doses()[:6], {"given": "dose", "fixed": {"dose": 1}}, "given and in fixed"),
    ],
)
def test_bad_input_is_named(model, table, options, words):
    with pytest.raises((sd.DataError, sd.ModelError), match=words):
        model.fit(table, **{"given": "u"} | options)


@pytest.mark.parametrize("column", ["dose", "Dose"])
def test_a_column_named_like_a_parameter_draws_a_warning(column):
    with pytest.warns(sd.SymdynWarning, match=f"column '{column}'.*given="):
        DECAY.fit(doses().rename(columns={"dose": column}))


def test_a_driver_in_the_datas_time_is_shifted_and_one_from_0_draws_a_warning():
    _, table, _, right = by_catch()

    def fitted(times, **options):
        drivers = {"C": sd.Driver(times, table["catch"], "step")}
        model = sd.Model.parse("B(t + 1) = B + r*B*(1 - B/K) - C; B(0) = K", drivers=drivers)
        return dict(model.fit(table, **options).values)

    assert fitted(table.year, t0=2001) == pytest.approx(right, rel=1e-5)
    assert fitted(range(12), t0=2001) == pytest.approx(right, rel=1e-5)
    with pytest.warns(sd.SymdynWarning, match="driver 'C' are counted from the first"):
        fitted(range(12))


def test_a_driver_with_dates_follows_the_datas():
    table = tanks()[:10].assign(t=pd.date_range("2024-02-25", periods=10))
    model = sd.Model.parse("x' = u - k*x", drivers={"u": sd.Driver(table.t, table.u, "step")})
    late = table[3:]
    right = least_squares(lambda p: filled(range(7), late.u, *p) - late.x, [1, 1])
    assert list(model.fit(late).values.values()) == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize(
    ("blank", "right"), [(0, [0.370098, 2822.93, 4.26866e-4]), (5, [0.35159, 2968.03, 3.80603e-4])]
)
def test_hake(external, blank, right):
    table = pd.read_csv(external / "hake.csv")
    table.loc[: blank - 1, "cpue"] = np.nan
    fit = STOCK.fit(table, given={"C": "catch"}, noise="lognormal")
    assert [fit.values[name] for name in "rKq"] == pytest.approx(right, rel=1e-4)


def test_theophylline(external):
    model = sd.Model.parse("A' = -ka*A; C' = ka*A*ke/Cl - ke*C; A(0) = dose; C(0) = 0")
    path = external / "theophylline.csv"
    values = model.fit(path, by="subject", given=["dose"], observe={"C": "conc"}).values
    found = [*sorted([values["ke"], values["ka"]]), values["Cl"]]
    assert found == pytest.approx([0.0801196, 1.49066, 0.0388417], rel=1e-4)


@pytest.mark.parametrize(("gap", "faster"), [("ka - ke", "ka"), ("ke - ka", "ke")])
def test_a_declared_sign_chooses_between_twins(external, gap, faster):
    text = "A' = -ka*A; C' = ka*A*ke/Cl - ke*C; A(0) = dose; C(0) = 0"
    model = sd.Model.parse(f"{text}; gap = {gap}; positive: gap")
    options = {"by": "subject", "given": ["dose"], "observe": {"C": "conc"}}
    fit = model.fit(external / "theophylline.csv", **options)
    assert fit.values[faster] == pytest.approx(1.49066, rel=1e-4)
    assert "twin" not in [x.code for x in fit.warnings]


def test_nelson(external):
    y, x1, x2 = np.loadtxt(external / "nist" / "Nelson.dat", skiprows=60).T
    model = sd.Model.parse("y(x1, x2) = b1 - b2*x1*exp(-b3*x2); real: b1, b2, b3")
    fit = model.fit({"y": np.log(y), "x1": x1, "x2": x2}, given=["x2"])
    right = {"b1": 2.5906836021, "b2": 5.6177717026e-9, "b3": -5.7701013174e-2}
    assert dict(fit.values) == pytest.approx(right, rel=1e-4)


def test_ryegrass(external):
    model = sd.Model.parse("y(x) = c + (d - c)/(1 + exp(h*(log(x) - log(e)))); positive: e")
    fit = model.fit(external / "ryegrass.csv", time="conc", observe={"y": "rootl"})
    right = {"c": 0.48141, "d": 7.79296, "e": 3.05796, "h": 2.98223}
    assert dict(fit.values) == pytest.approx(right, rel=1e-3)
