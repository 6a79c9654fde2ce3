import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import symdyn as sd


@pytest.mark.parametrize("name", sd.models.names())
def test_every_entry_is_cited_and_explains_its_symbols(name):
    model, entry = sd.models.get(name), sd.models.describe(name)
    assert model == sd.Model.parse(entry.text)
    assert pickle.loads(pickle.dumps(model)).citation == entry.citation != ""
    assert all(model.meanings[symbol] for symbol in (*model.states, *model.parameters))
    assert all(symbol in repr(model) for symbol in entry.meanings)
    assert entry.citation in repr(entry)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(sd.ModelError, match="Did you mean 'logistic'"):
        sd.models.get("logistc")


def test_listing_needs_no_sympy():
    code = (
        "import sys, symdyn as sd; [repr(sd.models.describe(n)) for n in sd.models.names()];"
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_abstract_capacity_gives_the_singly_peaked_model():
    x, b = sp.symbols("x b", positive=True)
    concrete = sd.models.get("singly_peaked_abstract").subs({"f": sp.Lambda(x, b * x)})
    assert concrete == sd.models.get("singly_peaked")


def _baranyi(t):
    adjusted = t + np.log((np.exp(-0.7 * t) + 0.05) / 1.05) / 0.7
    return 90 / (1 + 44 * np.exp(-0.7 * adjusted))


@pytest.mark.parametrize(
    ("name", "params", "formula"),
    [
        ("gompertz", {"alpha": 0.7, "K": 90}, lambda t: 90 * (2 / 90) ** np.exp(-0.7 * t)),
        (
            "richards",
            {"r": 0.7, "K": 90, "nu": 2},
            lambda t: 90 / np.sqrt(1 + (45**2 - 1) * np.exp(-1.4 * t)),
        ),
        (
            "von_bertalanffy",
            {"a": 3, "b": 0.6},
            lambda t: (5 - (5 - 2 ** (1 / 3)) * np.exp(-0.2 * t)) ** 3,
        ),
        ("baranyi", {"mu_max": 0.7, "K": 90, "q0": 0.05}, _baranyi),
        ("beverton_holt", {"R": 1.7, "K": 90}, lambda t: 90 / (1 + 44 * 1.7**-t)),
    ],
)
def test_entries_follow_their_published_curves(name, params, formula):
    times = np.arange(12.0)
    run = sd.models.get(name).simulate(times, {**params, "N0": 2})
    assert run["N"] == pytest.approx(formula(times), rel=1e-5)
