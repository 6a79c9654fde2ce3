"""Algebra in blocks must give what one dense matrix gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symdyn as sd
from symdyn.infer.experiment.blocks import Blocks
from symdyn.infer.search.quadratic import Triangles
from symdyn.infer.uncertainty.curvature import Curvature
from tests.infer.cases import LINE


@st.composite
def jacobians(draw):
    """Groups of uneven length with shared, own and held parameters; and the same written out."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    groups, width = draw(st.integers(2, 5)), draw(st.integers(1, 4))
    is_own = np.arange(width) >= draw(st.integers(0, width - 1))
    labels = np.where(is_own, np.arange(groups)[:, None], 0) + 10 * rng.permutation(width)
    labels[1, is_own & (rng.random(width) < 0.3)] = 99
    names, places = np.unique(labels, return_inverse=True)
    size, lengths = int((names < 99).sum()), rng.integers(width + 1, width + 4, groups)
    jacobian = rng.normal(size=(lengths.sum(), width))
    dense, places = np.zeros((lengths.sum(), size + 1)), places.reshape(labels.shape)
    for row, group in enumerate(np.repeat(np.arange(groups), lengths)):
        dense[row, places[group]] = jacobian[row]
    return Blocks(places, size, np.append(0, lengths.cumsum())), jacobian, dense[:, :-1], rng


@given(jacobians(), st.booleans())
def test_a_damped_step(case, tethered):
    blocks, jacobian, dense, rng = case
    pull, tether = rng.normal(size=len(dense)), rng.normal(size=blocks.size + 1) * tethered
    brake, free = rng.random(blocks.size), rng.random(blocks.size) < 0.8
    root = blocks.scaled(jacobian, np.ones(blocks.size))
    near = Triangles.of(blocks, root[None], pull[None], tether[None]).within(free[None])
    rows, right = np.vstack([dense, tether[:-1]]) * free, np.append(pull, tether[-1])
    step = np.linalg.solve(rows.T @ rows + np.diag(brake), rows.T @ right)
    assert near.step(brake[None])[0] == pytest.approx(step)
    assert near.downhill[0] == pytest.approx(rows.T @ right)
    expected = right @ rows @ step, np.square(rows @ step).sum()
    assert np.ravel(near.slope_and_bend(step[None])) == pytest.approx(expected)


@given(jacobians())
def test_a_covariance(case):
    blocks, jacobian, dense, rng = case
    curvature = Curvature(blocks, jacobian, np.full(blocks.size, 3.0), 1e-8)
    covariance, gradient = np.linalg.inv(dense.T @ dense), rng.normal(size=blocks.size)
    assert curvature.rank == blocks.size and blocks.dense(jacobian) == pytest.approx(dense)
    assert curvature.covariance() == pytest.approx(covariance)
    variance = gradient @ covariance @ gradient
    assert curvature.errors(gradient) == pytest.approx(np.sqrt(variance))
    assert curvature.response(gradient) == pytest.approx(covariance @ gradient / variance)


def lines(count):
    x, rng = np.arange(6.0), np.random.default_rng(0)
    starts = rng.normal(3, 1, (count, 1))
    y = starts + 0.5 * x + rng.normal(0, 0.1, (count, len(x)))
    return pd.DataFrame(
        {"g": np.repeat(range(count), len(x)), "x": np.tile(x, count), "y": y.ravel()}
    )


def test_many_groups_give_the_textbooks_common_slope():
    data = lines(150)
    fit = LINE.fit(data, by="g", per_group=["a"])
    x, y = (data[name] - data.groupby("g")[name].transform("mean") for name in "xy")
    slope = (x @ y) / (x @ x)
    error = np.sqrt(np.square(y - slope * x).sum() / (900 - 151) / (x @ x))
    assert (fit.values["b"], fit.stderr["b"]) == pytest.approx((slope, error), rel=1e-8)
    assert fit.interval("b") == pytest.approx(fit.interval("b", method="wald"), rel=1e-5)
    assert fit.lmfit.params["b"].stderr == pytest.approx(error, rel=1e-5)


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
@pytest.mark.parametrize(("per_group", "rank"), [(["a"], 4), (["a", "c"], 4), (["b"], 4)])
def test_a_ridge_within_or_across_groups(per_group, rank):
    model = sd.Model.parse("y(x) = a + c + b*x; real: a, b, c")
    fit = model.fit(lines(3), by="g", per_group=per_group)
    lost = [name[0] != "b" for name in fit.values]
    assert np.isinf(list(fit.stderr.values())).tolist() == lost
    assert fit._estimate.rank == rank and np.isfinite(fit.derive("a + c", group=1).stderr)
