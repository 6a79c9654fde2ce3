"""Awkward names in LaTeX, in HTML and in figures."""

import io
import re

import matplotlib.pyplot as plt
import pytest
import sympy as sp

import symdyn as sd
from symdyn.core.printing import latex, text
from symdyn.report.html.page import frame_html

t = sp.Symbol("t")
NAMES = [
    *(r"\hat{K}", "K^*", r"r_{\max}", r"\mathcal{R}_0", r"\lambda", "k_10", "mu_max", "Kbar"),
    *(r"\tilde\beta_{i,j}^{(2)}", r"K_{\text{half}}", r"L_\infty", r"\Delta T", "t_{1/2}", "K^+"),
]
NOT_MATHEMATICS = [r"\input{x}", "a_{", "a}{", r"\hat", "x^{a}^{b}", "$x$", "a&b", "^^5cinput"]


def logistic(capacity, state="N_1"):
    N, (r, K) = sp.Function(state)(t), (sp.Symbol(x, positive=True) for x in ("r", capacity))
    return sd.Model(sp.Eq(N.diff(t), r * N * (1 - N / K)))


@pytest.mark.parametrize("name", NAMES)
def test_tex_names_are_typeset_as_sympy_prints_them(name):
    model, expected = logistic(name), sp.latex(sp.Symbol(name))
    assert rf"}}{{{expected}}}" in model.latex()
    assert sp.latex(model) == model.latex() and model.latex() in model._repr_latex_()
    assert expected in sp.latex(model.equilibria()[1])


@pytest.mark.parametrize("name", NOT_MATHEMATICS)
def test_other_names_are_words(name):
    shown = latex(sp.Symbol(name))
    signs = r"\\text\{(\\[{}$]|[^\\{}$&^_])*\}|\\[_&]|\{\\backslash\}|\{\}\^\{\\wedge\}"
    assert re.sub(signs, "", shown) == "{}"
    assert "^^" not in shown and r"\input" not in shown


def test_entries_have_subscripts():
    shown = sd.Model.parse("x[3]' = -A[0, 1]*x[3]^2 + k_d[2]").latex()
    assert r"A_{0,1} x_{3}^{2}{\left(t \right)}" in shown and "k_{d,2}" in shown
    assert "[" not in shown


def test_arrays_and_sums_are_typeset_as_declared():
    x, A = sp.Matrix([sp.Function(name)(t) for name in "uv"]), sp.MatrixSymbol(r"\hat{A}", 2, 2)
    assert r"= \hat{A} \left[\begin{matrix}u" in sd.Model(sp.Eq(x.diff(t), A * x)).latex()
    k, j = sp.IndexedBase("k"), sp.Symbol("j", integer=True)
    shown = sd.Model(sp.Eq(x[0].diff(t), sp.Sum(k[j] * x[0] ** j, (j, 1, 3)))).latex()
    assert r"\sum_{j=1}^{3}" in shown and "k_{j}" in shown


def test_a_star_in_a_name_makes_no_power():
    assert text(sp.Symbol("K^*") * sp.Symbol("r") ** 2) == "K^**r^2"


@pytest.mark.parametrize("name", [*NAMES, *NOT_MATHEMATICS, r"\underline{\sqrt{}}", r"\dddot K"])
def test_any_name_can_be_drawn(name):
    ax = logistic("K", name).plot_phase_line({"r": 1, "K": 2})
    ax.figure.savefig(io.BytesIO(), dpi=20)
    if name in NAMES:
        assert ax.get_xlabel() == f"${sp.latex(sp.Symbol(name))}$"
    plt.close(ax.figure)


def test_a_fit_shows_tex_names():
    fit = logistic(r"\hat{K}", "N_{J}").fit(sd.datasets.load("yeast_carlson"))
    assert fit.plot().axes[0].get_ylabel() == "amount ($N_{J}$)"
    assert fit.plot_profiles([r"\hat{K}"]).axes[0].get_xlabel() == r"$\hat{K}$"
    assert "<mover>" in fit._repr_html_() and "hat" not in fit._repr_html_().replace("that", "")
    plt.close("all")


def test_a_library_entry_is_typeset():
    page = sd.models.describe("leslie")._repr_html_()
    assert "<msub>" in page and "Biometrika" in page


def test_lists_of_laws_and_trajectories_are_typeset():
    assert r"\text{Verhulst}" in sd.SupplyDemand("X").identify()._repr_latex_()
    run = sd.Model.parse("x[3]' = 1; x[3](1990) = 0").simulate([1990.125 + x for x in range(30)])
    page = frame_html(run.to_frame(), {})
    assert "<msub>" in page and ">2019.125<" in page and ">29.125<" in page and "2005" not in page


@pytest.mark.parametrize(
    ("state", "name", "shown"),
    [
        ("N_1", "N_10", "N_{1,0}"),
        ("N_{J}", "N_{J}0", "N_{J,0}"),
        ("x[3]", "x0[3]", "x_{3,0}"),
        (r"\hat{N}", r"\hat{N}0", r"\hat{N}_{0}"),
    ],
)
def test_an_initial_value_adds_a_subscript(state, name, shown):
    model = logistic("k_10", state)
    assert model.initial[state].name == name
    for result in (model, model.solve(), model.inflection(state)):
        assert shown in result.latex() and "k_{10}" in result.latex()
    assert shown in model.initial._repr_latex_()


def test_what_follows_from_a_fit_is_typeset():
    model, yeast = logistic(r"\hat{K}"), sd.datasets.load("yeast_carlson")
    fit, K = model.fit(yeast), model.symbols[r"\hat{K}"]
    assert r"\hat{K} = 663.022" in fit.values._repr_latex_()
    assert r"\frac{\hat{K}}{2} = \text{331.5" in sp.latex(fit.derive(K / 2))
    assert "N_{1}" in fit.time_to("N_1", 300)._repr_latex_()
    assert r"F{\left(1,16 \right)}" in sd.f_test(model.fit(yeast, fixed={K: 660}), fit).latex()
    draws = fit.bootstrap(10)
    assert "<mover>" in draws._repr_html_()
    assert {ax.get_xlabel() for ax in draws.plot().axes} == {"", r"$\hat{K}$", "r", "$N_{1,0}$"}
    plt.close("all")
