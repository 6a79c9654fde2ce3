"""Varied fits must keep their optima, errors, intervals and number of solves.

Other tests hold these numbers to independent values. This one notices any drift at all. After a
change that is meant to move them, run this file as a script to pin them anew.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import symdyn as sd
from symdyn.engines import choose

PINNED = Path(__file__).parents[1] / "fixtures" / "pinned_fits.json"
LOGISTIC = "N' = r*N*(1 - N/K)"
GROWTH = {"r": 0.5, "K": 300, "N0": 8}
DAYS = np.arange(20.0)


def made(text, params, times, spread=0.0, seed=0, **model):
    """A table of a model's states with lognormal noise, rounded so that no solver shows in it."""
    frame = sd.Model.parse(text, **model).simulate(times, params).to_frame()
    noise = np.random.default_rng(seed).normal(0, spread, (len(frame), frame.shape[1] - 1))
    frame.iloc[:, 1:] *= np.exp(noise)
    return frame.map(lambda value: float(f"{value:.4g}"))


def plots(count):
    return pd.concat(
        made(LOGISTIC, GROWTH | {"K": 200 + 30 * i}, DAYS[: 20 - i % 3], 0.05, i).assign(plot=i)
        for i in range(count)
    )


def cases():
    """For each: model text, data, options, and what to take intervals of."""
    reindeer, yeast = (sd.datasets.load(x) for x in ("reindeer_st_george", "yeast_carlson"))
    count = {"observe": {"N": "count"}}
    delayed = "N' = a*N(t - tau)*(1 - N(t - tau)/K(t - tau)); K' = -b*N; N(0) = 15"
    predation = "x' = a*x - b*x*y; y' = d*x*y - c*y"
    rates = {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024, "x0": 30, "y0": 4}
    ricker, hill = "N(t + 1) = N*exp(r*(1 - N/K))", "y(x) = top/(1 + (x/half)^h)"
    culled, warmed = LOGISTIC + "; jump: N = q*N at T", "N' = r*T*N*(1 - N/K)"
    heat = {"drivers": {"T": sd.Driver([0, 5, 12, 20], [0.5, 1.5, 0.7, 1.2])}}
    noisy = made(LOGISTIC, GROWTH, DAYS, 0.15)
    doses = made(hill, {"top": 8, "half": 3, "h": 2}, 2.0 ** np.arange(-2, 6, 0.5), 0.05)
    joint = {"by": "plot", "per_group": ["K", "N0"]}
    return {
        "closed form": (LOGISTIC, yeast, {}, ["r", "r*K/4"]),
        "delay": (delayed, reindeer, count, ["tau", "a*tau"]),
        "two quantities": (
            predation,
            made(predation, rates, DAYS, 0.1),
            {"noise": "lognormal"},
            "a",
        ),
        "poisson": (LOGISTIC, noisy.round(), {"noise": "poisson"}, "K"),
        "negbin": (LOGISTIC, noisy.round(), {"noise": "negbin"}, "r"),
        "student": (LOGISTIC, noisy, {"noise": "student"}, "r"),
        "ar1": (LOGISTIC, yeast, {"noise": "ar1", "engine": "kernel"}, "r"),
        "map": (ricker, made(ricker, {"r": 2.2, "K": 50, "N0": 5}, DAYS, 0.05), {}, "r"),
        "curve, known sigma": (hill, doses, {"sigma": 0.2, "bounds": {"h": (1, 4)}}, "h"),
        "jump": (culled, made(culled, GROWTH | {"q": 0.4, "T": 11.5}, DAYS, 0.02), {}, "q"),
        "driver": (warmed, made(warmed, GROWTH, DAYS, 0.05, **heat), heat, "r"),
        "ridge": ("N' = -a*b*N", made("N' = -k*N", {"k": 0.2, "N0": 9}, DAYS, 0.05), {}, ["a*b"]),
        "groups": (LOGISTIC, plots(6), joint, ["r", "K[2]", "K[1]/K[0]"]),
        "groups, some held": (LOGISTIC, plots(3), joint | {"fixed": {"N0": {"1": 8}}}, "r"),
        "nelder": (LOGISTIC, yeast, {"method": "nelder", "starts": 3}, "K"),
    }


def measured(text, data, options, asked):
    options, solves, prepare = dict(options), [0], choose.prepare
    model = sd.Model.parse(text, drivers=options.pop("drivers", None))

    class Counted:
        def __init__(self, *arguments):
            self.engine = prepare(*arguments)

        def solve(self, times, parameters, *rest):
            solves[-1] += len(parameters)
            return self.engine.solve(times, parameters, *rest)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(choose, "prepare", Counted)
        fit = model.fit(data, **options)
        solves.append(0)
        intervals = [fit.derive(x).interval() for x in asked]
        solves.append(0)
        drawn = fit.bootstrap(40).interval(asked[0])
    known = [name for name, error in fit.stderr.items() if np.isfinite(error)]
    return {
        "values": {name: fit.values[name] for name in known},
        "stderr": {name: fit.stderr[name] for name in known},
        "loglik": [optimum.loglik for optimum in fit.optima[:1]],
        "intervals": np.ravel(intervals).tolist(),
        "bootstrap": list(drawn),
        "warnings": len(fit.warnings),
        "solves": solves,
    }


@pytest.fixture(scope="module")
def fits():
    return cases()


@pytest.mark.parametrize("name", json.loads(PINNED.read_text(encoding="utf-8")))
def test_a_fit_is_as_it_was(name, fits):
    pinned, found = json.loads(PINNED.read_text(encoding="utf-8"))[name], measured(*fits[name])
    # Another processor rounds otherwise, and that can add or save a step.
    assert found.pop("solves") == pytest.approx(pinned.pop("solves"), rel=0.15)
    assert found == {key: pytest.approx(value, rel=1e-4) for key, value in pinned.items()}


if __name__ == "__main__":
    rows = (f" {json.dumps(name)}: {json.dumps(measured(*x))}" for name, x in cases().items())
    PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")
