"""How often 95% intervals cover the truth, over simulated data sets.

python tests/benchmarks/bench_coverage.py [data sets] [bootstrap refits] [words of the cases to run]
"""

import sys
import warnings

import numpy as np

import symdyn as sd

LOGISTIC = sd.Model.parse("N' = r*N*(1 - N/K)")
DELAYED = sd.Model.parse("N' = a*N(t - tau)*(1 - N(t - tau)/K(t - tau))\nK' = -b*N\nN(0) = 15")
EPIDEMIC = sd.Model.parse(  # in weeks
    "S' = -b*S*I/10000; I' = b*S*I/10000 - g*I; S(0) = 10000\n"
    "N = Integral(b*S*I/10000, (t, t - 1, t))"
)
DECAY = sd.Model.parse("N' = -k*N")
RESPONSE = sd.Model.parse("N(t) = 1/(1 + exp(h*(ld50 - t)))")  # t is the logarithm of the dose
YEAST = {"r": 0.547, "K": 663.0, "N0": 9.14}
REINDEER = {"a": 0.557, "b": 0.0754, "K0": 213.0, "tau": 2.06}

# Model, truth, number of times, noise model, and data from a mean.
CASES = {
    "Logistic, normal": (LOGISTIC, YEAST, 19, "normal", lambda rng, m: rng.normal(m, 20)),
    "Logistic, lognormal": (
        LOGISTIC,
        YEAST,
        19,
        "lognormal",
        lambda rng, m: m * rng.lognormal(0, 0.15, len(m)),
    ),
    "Logistic, Poisson": (LOGISTIC, YEAST, 19, "poisson", lambda rng, m: rng.poisson(m)),
    "Weekly incidence, negative binomial": (
        EPIDEMIC,
        {"b": 1.4, "g": 0.8, "I0": 10.0},
        30,
        "negbin",
        lambda rng, m: rng.negative_binomial(10, 10 / (10 + m)),
    ),
    "Decay, lognormal, a third of the values censored": (
        DECAY,
        {"k": 0.05, "N0": 10.0},
        60,
        "lognormal",
        lambda rng, m: [str(x) if x > 1.4 else "<1.4" for x in m * rng.lognormal(0, 0.3, len(m))],
    ),
    "Binomial dose-response": (
        RESPONSE,
        {"ld50": 4.5, "h": 0.8},
        10,
        "binomial(20)",
        lambda rng, m: rng.binomial(20, m),
    ),
    "Decay, normal(s0 + s1*N)": (
        DECAY,
        {"k": 0.05, "N0": 50.0},
        80,
        "normal(s0 + s1*N)",
        lambda rng, m: rng.normal(m, 0.5 + 0.1 * m),
    ),
    "Delayed reindeer, normal": (
        DELAYED,
        REINDEER,
        36,
        "normal",
        lambda rng, m: rng.normal(m, 17.7),
    ),
}


def covered(fit, truth, refits, seed):
    """By method and parameter, whether the interval holds the true value."""
    methods = (
        fit.interval,
        lambda name: fit.interval(name, method="wald"),
        fit.bootstrap(refits, seed).interval,
    )
    limits = np.array([[method(name) for name in truth] for method in methods])
    return (limits[..., 0] <= list(truth.values())) & (list(truth.values()) <= limits[..., 1])


def main(sets=1000, refits=200, *words):
    warnings.simplefilter("ignore", sd.SymdynWarning)
    print("| Model and noise | Parameter | Profile | Wald | Bootstrap |\n|---|---|---|---|---|")
    for label, (model, truth, count, noise, draw) in CASES.items():
        if words and not any(word in label for word in words):
            continue
        times, rng = np.arange(float(count)), np.random.default_rng(0)
        mean = model.simulate(times, truth)["N"]
        fits = (model.fit({"t": times, "N": draw(rng, mean)}, noise=noise) for _ in range(sets))
        shares = np.mean([covered(fit, truth, refits, seed) for seed, fit in enumerate(fits)], 0)
        for name, row in zip(truth, 100 * shares.T, strict=True):
            print(f"| {label} | `{name}` | {' | '.join(f'{x:.1f}' for x in row)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
