import pickle

import numpy as np
import pytest
import sympy as sp

import symdyn as sd

X, Y, b, c, d, y, y_m, s, s_m = sp.symbols("X Y b c d y y_m s s_m", positive=True)
f, r = sp.Function("f"), b - d
CLOSED, FLOWING = "X + Y = 1", "X = 1"


def same(first, second):
    return sp.cancel(sp.together(first - second)) == 0


def test_the_abstract_equation():
    demand = f(X, Y)
    expected = (r * demand - d * Y) / (demand + (demand.diff(X) - demand.diff(Y)) * Y)
    assert sp.simplify(sd.SupplyDemand().rate - expected) == 0


@pytest.mark.parametrize(
    ("supply", "capacity", "kinetics", "immortal"),
    [
        (CLOSED, r / b * y_m, r * (s - d / r * s_m) / (s_m + s), b * s / (s_m + s)),
        (FLOWING, r / d * y_m, r * (1 - d / r * s_m / s), b),
    ],
)
def test_the_forms_of_the_simplest_demand(supply, capacity, kinetics, immortal):
    procedure = sd.SupplyDemand("X", supply)
    assert same(procedure.population_form(), r * (1 - y / capacity))
    assert same(procedure.kinetics_form(), kinetics)
    assert same(procedure.kinetics_form().subs(d, 0), immortal)


@pytest.mark.parametrize(
    ("demand", "supply", "expected"),
    [
        (
            "X",
            CLOSED,
            {
                ("Verhulst", False): {"r": r, "K": r / b * y_m},
                ("Getz", False): {"r": r, "s_hat": d / r * s_m, "K_s": s_m},
                ("Verhulst", True): {"r": b, "K": y_m},
                ("Contois", True): {"mu_max": b, "K_s": s_m},
            },
        ),
        (
            "X",
            FLOWING,
            {
                ("Verhulst", False): {"r": r, "K": r / d * y_m},
                ("Droop", False): {"r": r, "s_hat": d / r * s_m},
                ("exponential", True): {"r": b},
            },
        ),
        ("X^2", CLOSED, {("Contois", True): {"mu_max": b, "K_s": 2 * s_m}}),
        ("X/(1 + c*Y)", CLOSED, {}),
    ],
)
def test_classical_laws_are_recognised(demand, supply, expected):
    laws = sd.SupplyDemand(demand, supply).identify()
    found = {(law.name, law.condition == sp.Eq(d, 0, evaluate=False)): law for law in laws}
    assert set(found) == set(expected)
    for key, parameters in expected.items():
        assert all(same(found[key].parameters[name], x) for name, x in parameters.items())


@pytest.mark.parametrize("supply", [CLOSED, FLOWING, "X^2 + Y^2 = 1"])
@pytest.mark.parametrize("demand", ["X", "X*(1 + c*Y)", "X/(1 + c*Y)", "1 - exp(-c*X)"])
def test_crowding_is_logistic_and_the_two_forms_agree(demand, supply):
    procedure = sd.SupplyDemand(demand, supply)
    values = {b: 0.9, d: 0.3, c: 0.4, y_m: 50, s_m: 7}
    resource = {CLOSED: 1 - Y, FLOWING: sp.S.One}.get(supply, sp.sqrt(1 - Y**2))
    needs = sp.sympify(demand, {"X": resource, "Y": Y, "c": c})
    crowding = (Y / needs).subs(Y, y / y_m)
    change = crowding.diff(y) * y * procedure.population_form()
    at = {**values, y: 20}
    assert float(change.subs(at)) == pytest.approx(float((crowding * (r - d * crowding)).subs(at)))
    share = 7 * resource.subs(Y, 0.4) / 0.4
    assert float(procedure.kinetics_form().subs({**values, s: share})) == pytest.approx(
        float(procedure.population_form().subs(at))
    )


@pytest.mark.parametrize("death", [0.3, 0.9])
def test_the_implicit_solution_holds_along_a_simulation(death):
    procedure, times = sd.SupplyDemand("X/(1 + c*Y)"), [0.5, 2, 6]
    params = {"b": 0.9, "d": death, "c": 0.4, "y_m": 50, "y0": 2}
    for time, size in zip(times, procedure.model().simulate(times, params)["y"], strict=True):
        values = {**params, "t": time, "y": size}
        left, right = (
            float(side.subs({x: values[x.name] for x in side.free_symbols}))
            for side in procedure.implicit_solution().args
        )
        assert left == pytest.approx(right, rel=1e-5)


def test_the_model_fits():
    times = np.arange(15.0)
    data = {"t": times, "y": 40 / (1 + 19 * np.exp(-0.8 * times)) + 1e-3 * (-1) ** times}
    fit = sd.SupplyDemand("X").model().fit(data, fixed={"d": 0.2})
    assert (fit.values["b"], fit.values["y_m"]) == pytest.approx((1, 50), rel=1e-3)


def _declared_in_sympy():
    t = sp.Symbol("t")
    size, resource, scaled = (sp.Function(name)(t) for name in "yXY")
    demand = f(resource, scaled)
    below = demand + (demand.diff(resource) - demand.diff(scaled)) * scaled
    return sd.Model(
        [
            sp.Eq(size.diff(t) / size, (r * demand - d * scaled) / below),
            sp.Eq(resource + scaled, 1),
            sp.Eq(scaled, size / y_m),
        ]
    )


@pytest.mark.parametrize(
    "declare",
    [_declared_in_sympy, lambda: sd.models.get("sakanoue_abstract"), sd.SupplyDemand().model],
)
@pytest.mark.parametrize("demand", [X, X * (1 + c * Y)])
def test_the_abstract_equation_works_as_a_plain_model(declare, demand):
    concrete = declare().subs({f: sp.Lambda((X, Y), demand)})
    assert same(concrete._system.rates[0], sd.SupplyDemand(demand).model()._system.rates[0])


def test_the_library_holds_the_same_results():
    for name, supply in {"sakanoue_closed": CLOSED, "sakanoue_flowing": FLOWING}.items():
        derived = sd.SupplyDemand("X", supply).model()
        assert same(sd.models.get(name).equations[0].rhs, derived.equations[0].rhs)


def test_any_symbols_named_x_and_y_will_do():
    plain_x, plain_y = sp.symbols("X Y")
    procedure = sd.SupplyDemand(plain_x, sp.Eq(plain_x + plain_y, 1))
    assert pickle.loads(pickle.dumps(procedure)).rate == sd.SupplyDemand("X").rate


@pytest.mark.parametrize(
    ("demand", "supply", "message"),
    [
        ("X + Y", CLOSED, r"f\(0, Y\) = 0"),
        ("1/X", CLOSED, r"f\(0, Y\) = 0"),
        ("0", CLOSED, "0 everywhere"),
        ("x*y", CLOSED, "capitals"),
        ("X*Y", FLOWING, "proportional to Y"),
        ("X", "X + Y", "an equation"),
        ("X", "Y = 1", "how much resource"),
        ("__import__('os').getcwd()", CLOSED, None),
    ],
)
def test_refusals(demand, supply, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.SupplyDemand(demand, supply)


def test_a_supply_with_no_formula_still_has_a_rate():
    procedure = sd.SupplyDemand("X", "X^5 + X + Y = 1")
    assert same(procedure.rate, (r * X - d * Y) / (X + Y / (5 * X**4 + 1)))
    with pytest.raises(sd.NoClosedForm, match=r"\.rate"):
        procedure.population_form()


def test_the_abstract_kinetics_become_those_of_a_given_demand():
    demand = X * (1 + c * Y)
    concrete = sd.SupplyDemand().kinetics_form().replace(f, sp.Lambda((X, Y), demand)).doit()
    assert same(concrete, sd.SupplyDemand(demand).kinetics_form())


def test_the_forms_read_as_births_less_deaths():
    procedure = sd.SupplyDemand("X")
    assert procedure.population_form() == b * (1 - y / y_m) - d
    assert procedure.kinetics_form() == b * s / (s + s_m) - d


@pytest.mark.parametrize("supply", ["X + Y = 1", "equation", "function"])
@pytest.mark.parametrize("names", ["X Y", "Y X", "u v", "x y"])
def test_a_lambda_is_a_demand_beside_any_form_of_supply(names, supply):
    slots = sp.symbols(names)
    resource, size = slots[::-1] if names == "Y X" else slots
    law = sp.Eq(sum(sp.symbols("X Y")), 1)
    forms = {"equation": law, "function": sp.Lambda(slots, sp.Eq(sum(slots), 1))}
    found = sd.SupplyDemand(sp.Lambda(slots, resource / (1 + size)), forms.get(supply, supply))
    assert found.rate == sd.SupplyDemand("X/(1 + Y)").rate


def test_a_function_of_the_resource_alone_and_an_abstract_one():
    u, v, w = sp.symbols("u v w")
    assert sd.SupplyDemand(sp.Lambda(u, u**2)).rate == sd.SupplyDemand("X^2").rate
    assert sd.SupplyDemand(sp.Function("f")).rate == sd.SupplyDemand().rate
    with pytest.raises(sd.ModelError, match="must take the resource"):
        sd.SupplyDemand(sp.Lambda((u, v, w), u))
