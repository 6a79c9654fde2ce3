"""The delayed reindeer fit as a careful user writes it: jitcdde compiled once, and lmfit.

Run alone, it is the whole process that symdyn's is timed against.
"""

import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import lmfit
import numpy as np
import symengine
from jitcdde import UnsuccessfulIntegration, jitcdde, t, y

COUNTS = Path(__file__).resolve().parents[2] / "symdyn" / "datasets" / "reindeer_st_george.csv"
NAMES = ("a", "b", "K0", "tau")
LOW, HIGH = np.log([0.1, 0.01, 50, 0.2]), np.log([2, 0.5, 1000, 6])


class Reindeer:
    def __init__(self):
        years, self.counts = np.loadtxt(COUNTS, delimiter=",", skiprows=1, unpack=True)
        self.times = years - years[0]
        a, b, tau = symengine.symbols("a b tau")
        rates = [a * y(0, t - tau) * (1 - y(0, t - tau) / y(1, t - tau)), -b * y(0)]
        self.dde = jitcdde(rates, control_pars=[a, b, tau], max_delay=50, verbose=False)
        with tempfile.TemporaryDirectory() as empty, chdir(empty):
            self.dde.compile_C(simplify=False)

    def solve(self, a, b, K0, tau):
        dde = self.dde
        dde.purge_past()
        dde.max_delay = tau + 1
        dde.constant_past([15, K0])
        dde.set_integration_parameters(rtol=1e-6, atol=1e-8, first_step=0.01, min_step=1e-5)
        dde.set_parameters(a, b, tau)
        dde.adjust_diff()
        return np.array([dde.integrate(time)[0] for time in self.times])

    def residuals(self, params, counts):
        logs = np.clip([params[name].value for name in NAMES], LOW - 3, HIGH + 3)
        try:
            return np.clip(np.nan_to_num(self.solve(*np.exp(logs)) - counts, nan=1e4), -1e4, 1e4)
        except UnsuccessfulIntegration:
            return np.full(len(counts), 1e4)

    def fit(self, start, counts):
        params = lmfit.create_params(**dict(zip(NAMES, start, strict=True)))
        tolerances = {"epsfcn": 1e-8, "ftol": 1e-6, "xtol": 1e-6, "max_nfev": 500}
        with warnings.catch_warnings(action="ignore"):
            return lmfit.minimize(self.residuals, params, args=(counts,), **tolerances)

    def multistart(self, count):
        """The best fit, and how many starts reached it."""
        starts = np.random.default_rng(0).uniform(LOW, HIGH, (count, 4))
        fits = [self.fit(start, self.counts) for start in starts]
        best = min(fits, key=lambda fit: fit.chisqr)
        return best, sum(fit.chisqr < best.chisqr * 1.001 for fit in fits)

    def bootstrap(self, best, count):
        start, rng = [best.params[name].value for name in NAMES], np.random.default_rng(0)
        mean, spread = self.counts + best.residual, np.sqrt(best.redchi)
        fits = [self.fit(start, rng.normal(mean, spread)) for _ in range(count)]
        return np.exp([fit.params["tau"].value for fit in fits])


if __name__ == "__main__":
    best, reached = Reindeer().multistart(100)
    print(best.chisqr, reached)
