"""Tables labelled by names answer to the symbols of those names."""

import pickle

import numpy as np
import pandas as pd
import sympy as sp
from pytest import approx, raises

from tests.infer.cases import LINE, line_data, regression, yeast

a, b, K, r, t = sp.symbols("a b K r t")
N = sp.Function("N")


def test_covariances_by_symbol():
    fit, (_, expected, _) = LINE.fit(line_data()), regression(line_data())
    table = fit.covariance
    assert isinstance(table, pd.DataFrame)
    assert list(table.columns) == list(table.index) == ["a", "b"]
    found = [table.loc[a, b], table.at[a, b], table[a][b], table.loc[a].loc["b"], table.T[b][a]]
    assert found == approx([expected[0, 1]] * 5)
    assert table.loc[[b, a], [b, a]].to_numpy() == approx(expected[::-1, ::-1])
    assert table[[a, b]].loc[a:b].to_numpy() == approx(expected)
    assert fit.correlation.loc[a, b] == approx(expected[0, 1] / np.sqrt(expected.diagonal().prod()))
    assert pickle.loads(pickle.dumps(table)).loc[b, b] == approx(expected[1, 1])
    assert a in table and K not in table
    with raises(KeyError):
        table[K]


def test_predictions_and_draws_by_symbol():
    predicted, draws = yeast().predict([1, 2]), yeast().bootstrap(5).to_frame()
    assert predicted[N].equals(predicted["N"]) and predicted[N(t)].equals(predicted["N"])
    assert draws[[r, K]].equals(draws[["r", "K"]])
    draws.loc[draws[K] > 0, K] = 1.0
    assert list(draws["K"]) == [1.0] * 5 and K in draws and "K" in list(draws.columns)
