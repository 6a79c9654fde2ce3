"""NIST's certified problems in nonlinear regression."""

import re

import numpy as np
import pytest
from pytest import approx

import symdyn as sd
from tests.infer.cases import LOGISTIC

PROBLEMS = (  # noqa: SIM905
    "Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2 "
    "Lanczos1 Lanczos2 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Rat42 Rat43 "
    "Roszman1 Thurber"
).split()


def read(external, name):
    """The model, the data, and by parameter the two starts, the estimate and its error."""
    lines = (external / "nist" / f"{name}.dat").read_text().splitlines()
    header = "\n".join(lines[:60])
    formula = " ".join(re.search(r"(?s)\n\s+y\s*=(.*?)\+\s*e\s*\n", header)[1].split())
    formula = formula.replace("[", "(").replace("]", ")")
    rows = re.findall(r"\n\s+(b\d)\s*=((?:\s+[-+.\dEe]+){4})", header)
    table = {parameter: [float(x) for x in numbers.split()] for parameter, numbers in rows}
    y, x = np.loadtxt(lines[60:]).T
    return sd.Model.parse(f"y(x) = {formula}\nreal: {', '.join(table)}"), {"x": x, "y": y}, table


def column(table, index):
    return {parameter: row[index] for parameter, row in table.items()}


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", PROBLEMS)
def test_from_nists_starts(external, name, start):
    model, data, table = read(external, name)
    needs_the_search = (name, start) == ("MGH10", 0)
    fit = model.fit(data, start=column(table, start), starts=None if needs_the_search else 1)
    assert dict(fit.values) == approx(column(table, 2), rel=1e-6, abs=0)
    assert dict(fit.stderr) == approx(
        column(table, 3), rel=1e-2 if name == "Lanczos1" else 1e-4, abs=0
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_certified_sum_of_squares_with_no_start(external, name):
    model, data, _ = read(external, name)
    certified = re.search(r"Squares:\s+(\S+)", (external / "nist" / f"{name}.dat").read_text())[1]
    assert model.fit(data).rss == approx(float(certified), rel=1e-8, abs=1e-24)


@pytest.mark.parametrize("name", ["Rat42", "Rat43"])
def test_growth_curves_with_no_start(external, name):
    model, data, table = read(external, name)
    fit = model.fit(data)
    assert dict(fit.values) == approx(column(table, 2), rel=1e-6)
    assert dict(fit.stderr) == approx(column(table, 3), rel=1e-4)


@pytest.mark.parametrize("engine", ["exact", "kernel"])
def test_rat42_as_a_logistic_ode(external, engine):
    _, data, table = read(external, "Rat42")
    fit = LOGISTIC.fit(data, time="x", engine=engine)
    for name, formula in {"b1": "K", "b2": "log(K/N0 - 1)", "b3": "r"}.items():
        assert fit.derive(formula).value == approx(table[name][2], rel=1e-6)
        assert fit.derive(formula).stderr == approx(table[name][3], rel=1e-4)
