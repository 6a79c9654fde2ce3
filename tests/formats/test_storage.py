import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symdyn as sd
from symdyn.cli import main
from symdyn.core.json_trees import from_tree, to_tree

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "fit_format_1.json"
RELEASED = Path(__file__).parents[1] / "fixtures" / "format_1"


def test_a_file_of_format_1_opens_predicts_and_profiles():
    fit = sd.load(FORMAT_1)
    assert fit.values["tau"] == pytest.approx(2.06139, rel=1e-4) and fit.n == 36
    assert fit.stderr["tau"] == pytest.approx(0.063537, rel=1e-2)
    assert fit.interval("tau") == pytest.approx((1.9149, 2.1983), rel=1e-3)
    assert fit.predict([1922.095])["N"].iloc[0] == pytest.approx(196.10, rel=1e-4)


def released(name):
    return json.loads((RELEASED / name).read_bytes())


@pytest.mark.parametrize("name", ["fit_groups.json", "fit_ridge.json"])
def test_a_fit_saved_by_the_first_release_opens_whole(name, tmp_path):
    saved, expected, fit = released(name), released("expected.json")[name], sd.load(RELEASED / name)
    errors = {name: error or np.inf for name, error in saved["stderr"].items()}
    assert dict(fit.values) == saved["values"] and fit.warnings == saved["warnings"]
    assert dict(fit.stderr) == pytest.approx(errors, rel=1e-4)
    assert fit.loglik == pytest.approx(saved["loglik"]) and fit.n == expected["n"]
    assert [dict(x.values) for x in fit.optima] == [x["values"] for x in saved["optima"]]
    predicted = fit.predict(["2020-03-10"]).select_dtypes("float").iloc[:, 0]
    assert predicted.tolist() == pytest.approx(expected["predicted"])
    fit.save(tmp_path / name)
    again = json.loads((tmp_path / name).read_bytes())
    for part in ("model", "data", "options"):
        assert {key: again[part][key] for key in saved[part]} == saved[part]


def test_the_model_of_a_released_fit_is_whole():
    assert sd.load(RELEASED / "fit_groups.json").model == herd()


def herd(text="N' = r*T*N; D = 2*N; jump: N = 0.9*N every 2; real: r"):
    warmth = sd.Driver([0, 4, 12], [1, 2, 1.5])
    return sd.Model.parse(text, name="culled herd", drivers={"T": warmth})


def test_a_spec_that_the_first_release_ran_gives_the_same(capsys):
    assert main(["run", str(RELEASED / "study.toml"), "--json"]) == 0
    now, then = json.loads(capsys.readouterr().out), released("study.json")
    assert (now["title"], now["source"]) == (then["title"], then["source"])
    for step, earlier in zip(now["steps"], then["steps"], strict=True):
        assert set(earlier) <= set(step) and step["title"] == earlier["title"]
        for part in {"values", "stderr", "evaluated", "published"} & set(earlier):
            for name, value in earlier[part].items():
                close = pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
                assert step[part][name] == close


@pytest.mark.parametrize("name", ["herd.jsonl", "ridge.jsonl"])
def test_a_checkpoint_of_the_first_release_resumes_whole(name, tmp_path):
    data = pd.read_csv(RELEASED / "counts.csv", parse_dates=["day"])
    if name == "herd.jsonl":
        model = herd()
        options = {"observe": {"D": "seen"}, "noise": "lognormal", "bounds": {"r": (0, None)}}
    else:
        model, options = sd.Model.parse("N' = -k*s*N"), {"observe": "seen"}
        data["seen"] = 1000 / data["seen"]
    path = Path(shutil.copy(RELEASED / name, tmp_path))
    options |= {"time": "day", "checkpoint": path}
    with pytest.warns(sd.SymdynWarning, match="earlier symdyn wrote 3 of the rows"):
        table = model.fit_each(data, "site", **options).set_index("site")
    assert path.read_bytes() == (RELEASED / name).read_bytes()  # nothing was fitted again
    header, *lines = path.read_bytes().splitlines()
    for entry in map(json.loads, lines):
        row, stored = table.fillna("").loc[entry["group"]], entry["row"]
        assert {x: row[x] for x in stored["values"]} == stored["values"]
        assert {x: row[f"{x}_stderr"] for x in stored["stderr"]} == stored["stderr"]
        assert all(row[x] == stored[x] for x in ("n", "rss", "loglik", "aicc", "warnings"))
    with pytest.raises(sd.DataError, match="not a checkpoint of this model"):
        model.fit_each(data, "site", seed=1, **options)

    path.write_bytes(b"\n".join([header, *lines[:2], lines[2][:50]]))
    for _ in range(2):  # the row that is added is not fitted a second time
        with pytest.warns(sd.SymdynWarning, match="earlier symdyn wrote 2 of the rows"):
            resumed = model.fit_each(data, "site", **options)
        assert resumed["rss"].tolist() == pytest.approx(table["rss"].tolist())
        assert len(path.read_bytes().splitlines()) == 5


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
        (lambda text: text.replace('"format": 1', '"format": 3'), "newer symdyn"),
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


@pytest.mark.parametrize(
    "line",
    (RELEASED / "warnings.jsonl").read_bytes().splitlines(),
    ids=lambda line: json.loads(line)["model"]["name"],
)
def test_the_warnings_of_format_1_get_their_codes(line, tmp_path):
    (tmp_path / "old.json").write_bytes(line)
    old = sd.load(tmp_path / "old.json")
    codes = [warning.code for warning in old.warnings]
    assert old.model.name in codes and "unknown" not in codes
    assert old.warnings == json.loads(line)["warnings"]
    old.save(tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_bytes())["format"] == 2
    assert [warning.code for warning in sd.load(tmp_path / "new.json").warnings] == codes
