"""Models, data and fits that several test files share."""

from functools import cache

import numpy as np
import pytest

import symdyn as sd

LOGISTIC = sd.Model.parse("N' = r*N*(1 - N/K)", name="logistic")
DECAY = sd.Model.parse("N' = -k*N")
LINE = sd.Model.parse("y(x) = a + b*x\nreal: a, b")
DELAYED = sd.Model.parse("N' = a*N(t - tau)*(1 - N(t - tau)/K(t - tau))\nK' = -b*N\nN(0) = 15")
UNDELAYED = sd.Model.parse("N' = a*N*(1 - N/K)\nK' = -b*N\nN(0) = 15")
COUNT = {"N": "count"}


def logistic(t, K, r, N0):
    return K / (1 + (K / N0 - 1) * np.exp(-r * np.asarray(t)))


def line_data(seed=0, n=12):
    x = np.arange(float(n))
    return {"x": x, "y": 3 + 0.5 * x + np.random.default_rng(seed).normal(0, 0.7, n)}


def regression(data):
    """Estimates, their covariance and the residual variance, by the textbook's algebra."""
    design = np.column_stack([np.ones(len(data["x"])), data["x"]])
    estimates, (rss,), _, _ = np.linalg.lstsq(design, data["y"])
    variance = rss / (len(design) - 2)
    return estimates, variance * np.linalg.inv(design.T @ design), variance


@cache
def st_george(model):
    return model.fit(sd.datasets.load("reindeer_st_george"), time="year", observe=COUNT)


@cache
def yeast():
    return LOGISTIC.fit(sd.datasets.load("yeast_carlson"))


@cache
def cranes():
    with pytest.warns(sd.SymdynWarning, match="no upper limit on the size of K"):
        return LOGISTIC.fit(sd.datasets.load("whooping_crane"), observe=COUNT)


def mentions(fit, words):
    return any(words in warning for warning in fit.warnings)
