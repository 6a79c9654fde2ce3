import pytest
from pytest import approx

import symdyn as sd
from symdyn.infer.search.lmfit_methods import METHODS
from tests.infer.cases import LOGISTIC, yeast


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reaches_the_optimum(method):
    fit = LOGISTIC.fit(
        sd.datasets.load("yeast_carlson"),
        method=method,
        starts=1,
        fixed={"N0": yeast().values["N0"]},
    )
    assert dict(fit.values) == approx({"r": 0.546995, "K": 663.022}, rel=1e-5)
    assert fit.lmfit.params["K"].value == approx(663.022, rel=1e-4)


def test_the_result_names_the_method():
    fit = LOGISTIC.fit(sd.datasets.load("yeast_carlson"), method="Nelder-Mead", starts=2)
    assert fit.lmfit.method == "Nelder-Mead"
