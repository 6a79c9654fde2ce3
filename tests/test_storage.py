import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symdyn as sd
from symdyn.core.serial import from_tree, to_tree

FORMAT_1 = Path(__file__).parent / "fixtures" / "fit_format_1.json"


def test_a_file_of_format_1_opens_predicts_and_profiles():
    fit = sd.load(FORMAT_1)
    assert fit.values["tau"] == pytest.approx(2.06139, rel=1e-4) and fit.n == 36
    assert fit.stderr["tau"] == pytest.approx(0.063537, rel=1e-2)
    assert fit.interval("tau") == pytest.approx((1.9149, 2.1983), rel=1e-3)
    assert fit.predict([1922.095])["N"].iloc[0] == pytest.approx(196.10, rel=1e-4)


def test_everything_about_a_fit_survives(tmp_path):
    model = sd.Model.parse(
        "N' = r*T*N*Piecewise((1, t < 3), (0.5, True)); D = 2*N; jump: N = 0.9*N every 2; real: r",
        name="<culled>",
        drivers={"T": sd.Driver([0, 4, 9], [1, 2, 1.5])},
    )
    rng, days = np.random.default_rng(1), np.arange(8.0)
    sizes = [model.simulate(days, {"r": 0.2, "N0": start})["D"] for start in (5, 9)]
    data = pd.DataFrame(
        {
            "day": np.tile(pd.date_range("2020-03-01", periods=8), 2),
            "seen": np.concatenate(sizes) * rng.lognormal(0, 0.05, 16),
            "site": np.repeat([1, 2], 8),
        }
    )
    options = {"by": "site", "per_group": ["N0"], "noise": "lognormal", "bounds": {"r": (0, None)}}
    fit = model.fit(data, "day", {"D": "seen"}, **options)
    fit.save(tmp_path / "fit.json")
    loaded = sd.load(tmp_path / "fit.json")
    assert loaded.model == model and str(loaded) == str(fit) and loaded.optima == fit.optima
    pd.testing.assert_frame_equal(loaded.predict(["2020-03-09"]), fit.predict(["2020-03-09"]))


def test_expressions_survive():
    t, x = sp.Symbol("t"), sp.Function("x", real=True)
    expression = sp.sec(t) * x(t).diff(t, 2) + sp.Heaviside(t - 0.1) * sp.E + sp.Max(t, sp.pi / 3)
    assert from_tree(json.loads(json.dumps(to_tree(expression)))) == expression
    for hostile in (["sympify", 1], ["Pow", 9, 9**9], "__import__('os')"):
        with pytest.raises(ValueError):
            from_tree(hostile)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"format": 1', '"format": 2'), "newer symdyn"),
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace("222.0", "223.0"), "damaged"),
        (lambda text: "[1, 2]", "not a saved fit"),
        (lambda text: "[" * 100_000, "not a saved fit"),
    ],
)
def test_a_newer_or_damaged_file(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(change(FORMAT_1.read_text()))
    with pytest.raises(sd.DataError, match=message):
        sd.load(tmp_path / "fit.json")


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.json").write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(sd.DataError, match="No space"):
        sd.load(FORMAT_1).save(tmp_path / "fit.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
