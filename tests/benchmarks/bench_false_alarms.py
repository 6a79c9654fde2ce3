"""How often the warnings that name a cause fire, without the trouble and with it.

python tests/benchmarks/bench_false_alarms.py [data sets] [code ...]

Each warning meets designs that were chosen to tempt it, in turn, and then designs that have its
trouble. "library" fits each of the library's models to the bundled counts and to its own curve.
"""

import sys
import warnings
from collections import Counter
from functools import cache, partial

import numpy as np
from scipy import special

import symdyn as sd

parse = cache(sd.Model.parse)
LOGISTIC, GROWTH = "N' = r*N*(1 - N/K)", "N' = r*N"
SIGMOID = "y(x) = b + L/(1 + exp(-k*(x - x0)))"


def sigmoid(rng, n, gompertz=False):
    """A growth curve of 300 to 30,000, which may or may not reach its plateau."""
    z = np.linspace(-rng.uniform(3, 5), rng.uniform(2, 6), n)
    return 10 ** rng.uniform(2.5, 4.5) * (np.exp(-np.exp(-z / 2)) if gompertz else special.expit(z))


def growth_curve(rng, scatter, gompertz=False):
    n = rng.integers(12, 41)
    return LOGISTIC, {"t": np.arange(n), "N": np.rint(scatter(rng, sigmoid(rng, n, gompertz)))}, {}


def two_phases(rng):
    """Precise counts, which the logistic misses by far more than their noise."""
    z = np.linspace(-4, 3, rng.integers(15, 120))
    mean = 10 ** rng.uniform(3, 7) * (special.expit(z + 1) + special.expit(3 * z - 5))
    counts = np.rint(mean * rng.lognormal(0, 10 ** rng.uniform(-4, -2), len(z)))
    return LOGISTIC, {"t": np.arange(len(z)), "N": counts}, {}


def constant(rng, mean):
    return np.abs(rng.normal(mean, mean.max() * 10 ** rng.uniform(-3.3, -2)))


def proportional(rng, mean):
    return mean * rng.lognormal(0, rng.uniform(0.003, 0.03), len(mean))


def poisson(rng, mean):
    return rng.poisson(mean)


def totals(rng, clumped=False, gompertz=False):
    n = rng.integers(20, 61)
    daily = np.diff(sigmoid(rng, n, gompertz), prepend=0)
    counts = rng.poisson(daily * (rng.gamma(10, 0.1, n) if clumped else 1))
    return LOGISTIC, {"t": np.arange(n), "N": np.cumsum(counts)}, {}


def labelled(rng, scatter, differ=0.0, text=LOGISTIC, stagger=0.0):
    """Two to five series, with a column of labels and one of numbers that mean nothing."""
    count, n = rng.integers(2, 6), rng.integers(6, 16)
    series = np.repeat(np.arange(count), n)
    t = np.tile(np.linspace(0, 10, n), count) + stagger * series / count
    rate = 0.9 * (1 + differ * series / (count - 1))
    mean = 1000 * special.expit(rate * t - 4) if text == LOGISTIC else 20 * np.exp(rate * t / 2)
    data = {"t": t, "N": scatter(rng, mean), "plot": [f"P{i}" for i in series]}
    return text, data | {"batch": rng.integers(0, 2, len(t))}, {"observe": "N"}


def wide(rng, mean):
    return mean * rng.lognormal(0, 0.15, len(mean))


def level(rng, mean):
    return rng.normal(mean, 0.03 * mean.max())


def curve(rng, text, mean, sigma):
    x = np.linspace(0, 11, rng.integers(8, 25))
    data = {"x" if "(x)" in text else "t": x, "y" if "(x)" in text else "N": mean(x)}
    return text, {k: rng.normal(v, sigma) if k in "yN" else v for k, v in data.items()}, {}


def yearly(rng, text, first=1990.0, step=1.0, **options):
    t = step * np.arange(rng.integers(15, 40))
    start = first + rng.integers(0, 20)
    data = {"year": start + t, "N": 100 * np.exp(0.05 * t + rng.normal(0, 0.03, len(t)))}
    options = {name: start if value == "first" else value for name, value in options.items()}
    return text.replace("START", f"{start:g}"), data, options


SEASON = "N' = (r + a*cos(2*pi*t))*N; real: r, a"
TREND = "N' = (r - c*(t - START))*N; real: r, c"
monthly = partial(yearly, step=1 / 12)

# For each code, the designs without its trouble and those with it.
DESIGNS = {
    "running-totals": (
        [
            partial(growth_curve, scatter=scatter, gompertz=gompertz)
            for scatter in (constant, proportional, poisson)
            for gompertz in (False, True)
        ]
        + [two_phases],
        [totals, partial(totals, clumped=True), partial(totals, gompertz=True)],
    ),
    "pooled": (
        [
            *(partial(labelled, scatter=scatter) for scatter in (level, wide, poisson)),
            partial(labelled, scatter=wide, text=GROWTH),
            partial(labelled, scatter=proportional, stagger=1.0),
            partial(labelled, scatter=constant, differ=0.02),
        ],
        [
            *(partial(labelled, scatter=x, differ=0.3) for x in (level, poisson)),
            partial(labelled, scatter=wide, differ=0.3, text=GROWTH),
        ],
    ),
    "sign": (
        [
            partial(curve, text=SIGMOID, mean=lambda x: 50 + 0 * x, sigma=3),
            partial(curve, text=SIGMOID, mean=lambda x: 90 * special.expit(x - 6), sigma=5),
            partial(curve, text="y(x) = a + b*x", mean=lambda x: 2 * x, sigma=1),
            partial(curve, text=LOGISTIC, mean=lambda x: 10 * np.exp(0.2 * x), sigma=2),
            partial(curve, text=GROWTH, mean=lambda x: 50 + 0 * x, sigma=3),
        ],
        [
            partial(curve, text=SIGMOID, mean=lambda x: 30 + 90 * special.expit(6 - x), sigma=4),
            partial(curve, text="y(x) = a + b*x", mean=lambda x: 2 * x - 5, sigma=1),
            partial(curve, text=GROWTH, mean=lambda x: 50 * np.exp(-0.1 * x), sigma=2),
        ],
    ),
    "calendar-year": (
        [
            partial(yearly, text=TREND.replace("START", "10")),
            partial(yearly, text="N' = r*N*(1 - N/2000)*(1 - t/100)"),
            partial(yearly, text="N' = (r - c*(t - 1990))*N; real: r, c; N(1990) = N0"),
            partial(monthly, text=SEASON.replace("*t)", "*(t - 1990))")),
        ],
        [
            partial(yearly, text=TREND.replace("START", "1990")),
            partial(yearly, text="N' = (r + c*(2000 - t)/10)*N; real: r, c", t0="first"),
        ],
    ),
    "phase": (
        [
            partial(monthly, text=SEASON),
            partial(monthly, text=SEASON, first=1990.4, t0="first"),
            partial(monthly, text=SEASON.replace("*t)", "*t + p)") + ", p", first=1990.4),
            partial(monthly, text=SEASON.replace("))", ") + b*sin(2*pi*t))") + ", b", first=1990.4),
        ],
        [
            partial(monthly, text=SEASON, first=1990.4),
            partial(monthly, text=SEASON.replace("cos(2", "sin(4"), first=1990.1),
        ],
    ),
}


def codes(model, data, **options):
    return {warning.code for warning in model.fit(data, **options).warnings}


def alarms(code, designs, sets):
    """By design, how many of the data sets draw the warning."""
    rng, counts = np.random.default_rng(1), [0] * len(designs)
    for index in range(sets):
        text, data, options = designs[index % len(designs)](rng)
        counts[index % len(designs)] += code in codes(parse(text), data, **options)
    return counts


def library_fits():
    """Each model on noisy values of its own curve, and the usual ones on the bundled counts."""
    rng = np.random.default_rng(1)
    for name in sd.models.names():
        model = sd.models.get(name)
        if name.endswith("abstract"):
            continue
        state, times = model._system.state_names[0], np.arange(1.0, 25)
        for _ in range(200):
            values = {p: rng.lognormal(-0.5, 1) for p in model._system.parameter_names}
            try:
                mean = model.simulate(times, values)[state]
            except sd.SymdynError:
                continue
            if mean.min() > 0 and 1.5 < mean.max() / mean.min() < 300:
                data = {"time": times, "value": mean * rng.lognormal(0, 0.03, len(mean))}
                options = {"time": "time", "observe": {state: "value"}, "start": values}
                yield f"{name}, own curve", model, data, options | {"starts": 10}
                break
    rising = ("logistic", "gompertz", "richards", "beverton_holt", "ricker")
    peaked = ("singly_peaked", "watt", "watt_delayed", "lichen_regrowth")
    for counts in sd.datasets.names():
        for name in peaked if "reindeer" in counts else ("exponential", *rising):
            data = sd.datasets.load(counts)
            options = {"time": data.columns[0], "observe": {"N": data.columns[1]}}
            if len(data) > 5:
                yield f"{name}, {counts}", sd.models.get(name), data, options


def library():
    fired, count = Counter(), 0
    for label, model, data, options in library_fits():
        found, count = codes(model, data, **options) & set(DESIGNS), count + 1
        fired.update(f"{code} ({label})" for code in found)
    print(f"\nOf {count} fits of the library's models: {', '.join(fired) or 'none'}.")


def main(sets="200", *chosen):
    warnings.simplefilter("ignore", sd.SymdynWarning)
    print(
        f"| Warning | Of {sets} without the trouble, by design | Of {sets} with it |\n|---|---|---|"
    )
    for code in (code for code in DESIGNS if code in chosen or not chosen):
        counts = [alarms(code, designs, int(sets)) for designs in DESIGNS[code]]
        print(f"| {code} | {' | '.join(f'{sum(x)} {x}' for x in counts)} |", flush=True)
    if "library" in chosen or not chosen:
        library()


if __name__ == "__main__":
    main(*sys.argv[1:])
