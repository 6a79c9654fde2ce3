"""Fits of one data set in two frames, which must agree as the change of frame says."""

import re
import warnings
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import symdyn as sd


class Case(NamedTuple):
    """`powers` gives each parameter's dimension as (power of the values, power of the time).

    `levels` move with a baseline, and `places` with the origin of time, which changes `lost` in
    some other way. None means that the model changes with that frame.
    """

    text: str
    truth: dict
    powers: dict
    curve: object
    levels: str | None = None
    places: str | None = ""
    lost: str = ""
    is_map: bool = False


def _delayed(t, a, tau, level, y0):
    """By the method of steps, whose solution is a polynomial between multiples of the delay."""
    term, total = np.ones_like(t), np.ones_like(t)
    for n in range(1, 30):
        term = term * -a / n
        total = total + term * np.maximum(t - (n - 1) * tau, 0) ** n
    return level + (y0 - level) * total


def _integrated(rates, start, t):
    return solve_ivp(rates, (0, t[-1]), start, t_eval=t, rtol=1e-9, atol=1e-12).y


def _iterated(step, y, t):
    return np.array([y, *(y := step(y) for _ in t[1:])])


SIZE, RATE, TIME, PURE = (1, 0), (0, -1), (0, 1), (0, 0)
CASES = {
    "step": Case(
        "y(t) = c + A/(1 + exp(-(t - m)/w))",
        {"c": 1, "A": 1, "m": 9, "w": 1.5},
        {"c": SIZE, "A": SIZE, "m": TIME, "w": TIME},
        lambda t, c, A, m, w: c + A / (1 + np.exp(-(t - m) / w)),
        "c",
        "m",
    ),
    "two levels": Case(
        "y(t) = low + (high - low)*exp(-((t - m)/w)^2)",
        {"low": 2, "high": 5, "m": 12, "w": 3},
        {"low": SIZE, "high": SIZE, "m": TIME, "w": TIME},
        lambda t, low, high, m, w: low + (high - low) * np.exp(-(((t - m) / w) ** 2)),
        "low high",
        "m",
    ),
    "decay": Case(
        "y(t) = c + A*exp(-k*t)",
        {"c": 2, "A": 6, "k": 0.2},
        {"c": SIZE, "A": SIZE, "k": RATE},
        lambda t, c, A, k: c + A * np.exp(-k * t),
        "c",
        lost="A",
    ),
    "signed growth": Case(
        "y(t) = c + A*exp(k*t); real: c, A, k",
        {"c": 9, "A": -0.5, "k": 0.12},
        {"c": SIZE, "A": SIZE, "k": RATE},
        lambda t, c, A, k: c + A * np.exp(k * t),
        "c",
        lost="A",
    ),
    "logistic curve": Case(
        "y(t) = K*P0*exp(r*t)/(K + P0*(exp(r*t) - 1))",
        {"K": 9, "P0": 0.4, "r": 0.3},
        {"K": SIZE, "P0": SIZE, "r": RATE},
        lambda t, K, P0, r: K / (1 + (K / P0 - 1) * np.exp(-r * t)),
        lost="P0",
    ),
    "logit": Case(
        "y(t) = K/(1 + exp(a - r*t))",
        {"K": 9, "a": 4, "r": 0.4},
        {"K": SIZE, "a": PURE, "r": RATE},
        lambda t, K, a, r: K / (1 + np.exp(a - r * t)),
        lost="a",
    ),
    "gompertz": Case(
        "y(t) = K*exp(-b*exp(-r*t))",
        {"K": 9, "b": 4, "r": 0.25},
        {"K": SIZE, "b": PURE, "r": RATE},
        lambda t, K, b, r: K * np.exp(-b * np.exp(-r * t)),
        lost="b",
    ),
    "parabola": Case(
        "y(t) = a + b*t + c*t^2; real: a, b, c",
        {"a": 2, "b": 1, "c": -0.04},
        {"a": SIZE, "b": (1, -1), "c": (1, -2)},
        lambda t, a, b, c: a + b * t + c * t**2,
        "a",
        lost="a b",
    ),
    "wave": Case(
        "y(t) = c + A*sin(w*t + p); real: p",
        {"c": 3, "A": 1, "w": 0.7, "p": 1},
        {"c": SIZE, "A": SIZE, "w": RATE, "p": PURE},
        lambda t, c, A, w, p: c + A * np.sin(w * t + p),
        "c",
        lost="p",
    ),
    "cooling": Case(
        "y' = -k*(y - room)",
        {"k": 0.2, "room": 2, "y0": 7},
        {"k": RATE, "room": SIZE, "y0": SIZE},
        lambda t, k, room, y0: room + (y0 - room) * np.exp(-k * t),
        "room y0",
    ),
    "two rooms": Case(
        "y' = a*(z - y); z' = b*(room - z) + a*(y - z); z(0) = room",
        {"a": 0.5, "b": 0.3, "room": 2, "y0": 8},
        {"a": RATE, "b": RATE, "room": SIZE, "y0": SIZE},
        lambda t, a, b, room, y0: _integrated(
            lambda _, x: [a * (x[1] - x[0]), b * (room - x[1]) + a * (x[0] - x[1])], [y0, room], t
        )[0],
        "room y0",
    ),
    "logistic": Case(
        "y' = r*y*(1 - y/K)",
        {"K": 9, "y0": 0.4, "r": 0.4},
        {"K": SIZE, "y0": SIZE, "r": RATE},
        lambda t, K, y0, r: K / (1 + (K / y0 - 1) * np.exp(-r * t)),
    ),
    "delay": Case(
        "y' = -a*(y(t - tau) - level)",
        {"a": 0.35, "tau": 2.6, "level": 4, "y0": 7},
        {"a": RATE, "tau": TIME, "level": SIZE, "y0": SIZE},
        _delayed,
        "level y0",
    ),
    "linear map": Case(
        "y(t + 1) = level + q*(y - level)",
        {"q": 0.8, "level": 2, "y0": 7},
        {"q": PURE, "level": SIZE, "y0": SIZE},
        lambda t, q, level, y0: level + (y0 - level) * q**t,
        "level y0",
        is_map=True,
    ),
    "ricker": Case(
        "y(t + 1) = y*exp(r*(1 - y/K))",
        {"r": 0.5, "K": 9, "y0": 0.5},
        {"r": PURE, "K": SIZE, "y0": SIZE},
        lambda t, r, K, y0: _iterated(lambda y: y * np.exp(r * (1 - y / K)), y0, t),
        is_map=True,
    ),
}
CHANGES = ("units", "baseline", "origin", "names")
PAIRS = [(x, y) for x in CASES for y in CHANGES if y != "baseline" or CASES[x].levels]


def _summary(text, t, y, names, **options):
    """By parameter: the estimate, its error and its interval."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = sd.Model.parse(text).fit({"t": t, "y": y}, **options)
        return {x: np.array([fit.stderr[x], fit.values[x], *fit.interval(x)]) for x in names}


def disagreement(name, change, seed):
    """The largest gap between the two fits' estimates, errors and limits, in standard errors."""
    case, rng = CASES[name], np.random.default_rng(seed)
    t = np.arange(21.0)
    y = case.curve(t, **{x: v * rng.uniform(0.9, 1.1) for x, v in case.truth.items()})
    y = y + rng.normal(0, 0.01 * np.ptp(y), len(t))
    names = [x for x in case.truth if change != "origin" or x not in case.lost.split()]
    first = _summary(case.text, t, y, names)
    text, options, new = case.text, {}, {x: x for x in names}
    factors, shifts = dict.fromkeys(names, 1.0), {}
    if change == "units":
        size, pace = 10 ** rng.uniform(-12, 12), 1 if case.is_map else 10 ** rng.uniform(-5, 5)
        t, y = t * pace, y * size
        factors = {x: size**i * pace**j for x, (i, j) in case.powers.items()}
    elif change == "baseline":
        baseline = 10 ** rng.uniform(1, 8)
        y, shifts = y + baseline, dict.fromkeys(case.levels.split(), baseline)
    elif change == "origin":
        origin = float(rng.integers(30, 1500) if case.lost else int(10 ** rng.uniform(2, 9)))
        t, shifts = t + origin, dict.fromkeys(case.places.split(), origin)
        options = {} if text.startswith("y(t) =") else {"t0": origin}
    else:
        words = [f"{letter}q" for letter in rng.permutation(list("abmnxz"))]
        new = {x: x if x == "y0" else word for x, word in zip(names, words, strict=False)}
        text = "; ".join(reversed(re.sub(r"\w+", lambda x: new.get(x[0], x[0]), text).split("; ")))
        order = rng.permutation(len(t))
        t, y = t[order], y[order]
    second = _summary(text, t, y, new.values(), **options)
    return max(
        np.abs(
            (second[new[x]] - shifts.get(x, 0) * np.array([0, 1, 1, 1])) / factors[x] - first[x]
        ).max()
        / first[x][0]
        for x in names
    )
