import numpy as np
import pytest
import sympy as sp

import symdyn as sd
from symdyn.derive.symmetries import symmetries


def combinations(result):
    return {str(x) for x in result.combinations}


def test_counts_of_the_herd_determine_three_combinations_and_the_start():
    result = sd.models.get("singly_peaked").symmetries("N")
    assert combinations(result) == {"r", "a*b", "X0*b", "N0"}
    (scaling,) = result.scalings
    assert {str(x): power for x, power in scaling.items()} == {"a": 1, "b": -1, "X0": 1}
    assert scaling["b"] == scaling[sp.Symbol("b")] == -1
    assert "(a, b, X0) -> (L*a, b/L, L*X0)" in repr(result)


def test_fixing_a_parameter_or_observing_the_resource_breaks_the_symmetry():
    model = sd.models.get("singly_peaked")
    assert model.symmetries(["N", "X"]).scalings == []
    assert len(model.symmetries(["N", "b*X"]).scalings) == 1
    assert combinations(symmetries(model._system, "N", fixed=["a"])) == {"r", "b", "X0", "N0"}


@pytest.mark.parametrize(
    ("text", "observe", "expected"),
    [
        ("N' = -a*b*N", "N", {"a*b", "N0"}),
        ("N' = r*N*(1 - N/K)", "N", {"r", "K", "N0"}),
        ("N' = r*N*(1 - N/K); y = q*N", "y", {"r", "K*q", "N0*q"}),
        ("N' = r*N*(1 - N/K); y = q*N; N(0) = 5", "y", {"r", "K", "q"}),
        ("N' = r*N*(log(K) - log(N)); y = q*N", "y", {"r", "K*q", "N0*q"}),
        ("N' = -a*(b*N)^m", "N", {"m", "a*b**m", "N0"}),
        ("A' = -a*A; B' = a*A - b*B", "A", {"a", "A0"}),
        ("N' = -N(t - a*b)", "N", {"a*b", "N0"}),
        ("N' = a*b; jump: N = c*N every d; N(0) = 0", "N", {"a*b", "c", "d"}),
        ("N' = Piecewise((a, N < c), (0, True)); y = q*N; N(0) = 0", "y", {"a*q", "c*q"}),
        ("y(x) = a*x/(b + c*x)", "y", None),
    ],
)
def test_combinations(text, observe, expected):
    result = sd.Model.parse(text).symmetries(observe)
    if expected is None:
        assert [set(scaling.values()) for scaling in result.scalings] == [{1}]
    else:
        assert combinations(result) == expected


@pytest.mark.parametrize(
    ("name", "observe"), [("monod_batch", "N"), ("lotka_volterra", "S"), ("singly_peaked", "N")]
)
def test_a_scaling_leaves_the_simulated_observations_unchanged(name, observe):
    model, times = sd.models.get(name), np.linspace(0, 0.5, 4)
    params = {x: 0.6 + 0.1 * index for index, x in enumerate(model.parameters)}
    (scaling,) = model.symmetries(observe).scalings
    scaled = {x: value * 3.0 ** int(scaling.get(x, 0)) for x, value in params.items()}
    assert model.simulate(times, scaled)[observe] == pytest.approx(
        model.simulate(times, params)[observe], rel=1e-5
    )


def test_something_must_be_observed():
    with pytest.raises(sd.ModelError, match="at least one"):
        sd.models.get("logistic").symmetries([])
