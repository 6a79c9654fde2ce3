"""The shipped studies, against values computed separately with SciPy and mpmath."""

import json

import pytest

from symdyn.cli import main


@pytest.fixture
def study(capsys, tmp_path):
    def run(name, figures):
        assert main(["run", name, "--json", "--report", str(tmp_path / "study.html")]) == 0
        assert (tmp_path / "study.html").read_text(encoding="utf-8").count("<img") >= figures
        return json.loads(capsys.readouterr().out)["steps"]

    return run


def results(steps, key, part="values"):
    return [step[part][key] for step in steps if key in step.get(part, {})]


def test_watt_delayed(study):
    _, plain, delayed, test, _ = study("watt_delayed", figures=8)
    assert plain["values"] == pytest.approx(
        {"a": 0.468766, "b": 0.0841772, "K0": 228.695}, rel=1e-5
    )
    assert delayed["rss"] == pytest.approx(10067.53) and "correlated" in delayed["warnings"][0]
    assert delayed["intervals"]["tau"] == pytest.approx([1.9149, 2.1983], rel=1e-4)
    assert delayed["derived"] == pytest.approx(
        {"peak_time": 1922.095, "peak_size": 196.10}, abs=0.01
    )
    assert (test["values"]["F"], test["published"]["F"]) == pytest.approx((43.75, 5.467), rel=1e-3)


def test_huzimura_matsuyama(study):
    steps = study("huzimura_matsuyama", figures=15)
    shares = results(steps, "for_small_N0", "evaluated")
    assert shares == pytest.approx([0.0408, 0.0352, 0.0417], abs=5e-5)
    _, constrained, free = (step for step in steps if step["do"] == "fit")
    assert constrained["rss"] == pytest.approx(1_302_788)
    assert constrained["evaluated"]["K0"] == pytest.approx(4091.7, rel=1e-4)
    assert [x["rss"] for x in free["optima"][:2]] == pytest.approx([904_781, 1_210_361], rel=1e-5)


def test_openstax_logistic(study):
    steps = study("openstax_logistic", figures=5)
    assert results(steps, "time_to")[1:] == pytest.approx([69.0775, 13.738, 31.4646], rel=1e-5)
    times = results(steps, "time_to_N", "derived")
    assert times == pytest.approx([8.9357, 5.0670, 2009.864, 2011.794], abs=1e-3)
    assert results(steps, "N(2010)", "derived") == pytest.approx([361.07, 436.36, 309.13], abs=0.01)


def test_takasu(study):
    steps = study("takasu", figures=4)
    assert results(steps, "N(500)") == pytest.approx([100 * 0.05 / 1.05])
    assert results(steps, "bifurcation_3") == pytest.approx([1 + 6**0.5])


def test_sakanoue(study):
    forms = results(study("sakanoue", figures=1), "population_form")
    assert len(forms) == 4 and "y_m" in forms[0]
