"""How often 95% intervals cover the truth, over simulated data sets.

python tests/benchmarks/bench_coverage.py [data sets] [bootstrap refits]
"""

import sys
import warnings

import numpy as np

import symdyn as sd

LOGISTIC = sd.Model.parse("N' = r*N*(1 - N/K)")
DELAYED = sd.Model.parse("N' = a*N(t - tau)*(1 - N(t - tau)/K(t - tau))\nK' = -b*N\nN(0) = 15")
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


def main(sets=1000, refits=200):
    warnings.simplefilter("ignore", sd.SymdynWarning)
    print("| Model and noise | Parameter | Profile | Wald | Bootstrap |\n|---|---|---|---|---|")
    for label, (model, truth, count, noise, draw) in CASES.items():
        times, rng = np.arange(float(count)), np.random.default_rng(0)
        mean = model.simulate(times, truth)["N"]
        fits = (model.fit({"t": times, "N": draw(rng, mean)}, noise=noise) for _ in range(sets))
        shares = np.mean([covered(fit, truth, refits, seed) for seed, fit in enumerate(fits)], 0)
        for name, row in zip(truth, 100 * shares.T, strict=True):
            print(f"| {label} | `{name}` | {' | '.join(f'{x:.1f}' for x in row)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
