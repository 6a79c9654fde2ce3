"""Workloads timed beside other tools, at matched accuracy."""

import subprocess
import sys
import tempfile
from pathlib import Path

import lmfit
import numpy as np
import pandas as pd
from scipy.integrate import odeint, solve_ivp
from timing import Row, cores, faster, process_seconds, setting, span, timed

import symdyn as sd

HERE = Path(__file__).resolve().parent
BACTERIA = HERE.parents[2] / "shared" / "external" / "bacteria_bactgrowth.csv"
REINDEER = "N' = a*N(t - tau)*(1 - N(t - tau)/K(t - tau)); K' = -b*N; N(0) = 15"
WHOLE_FIT = f"""import symdyn as sd
data = sd.datasets.load("reindeer_st_george")
print(sd.Model.parse("{REINDEER}").fit(data, observe={{"N": "count"}}, starts=100))"""
# The first fit pays for the imports and the stepper, which no later model needs again.
CHAIN_FIT = """import time, symdyn as sd
sd.Model.parse("x' = -k*x^2 + sin(x)").fit(dict(t=[0, 1, 2], x=[3, 2, 1.5]), starts=1)
began = time.perf_counter()
fit = sd.Model.parse({text!r}).fit({data}, sigma=0.2, **OPTIONS)
print(time.perf_counter() - began, fit.rss)"""


def reindeer():
    from peer_reindeer import Reindeer

    peer, model, data = Reindeer(), sd.Model.parse(REINDEER), sd.datasets.load("reindeer_st_george")
    with cores(1):
        ours, fit = timed(lambda: model.fit(data, observe={"N": "count"}, starts=100), 4)
        theirs, (best, reached) = timed(lambda: peer.multistart(100))
        assert abs(best.chisqr / fit.rss - 1) < 1e-4
        found = fit.optima[0].starts
        remark = f"; starts at the optimum: {found} against {reached}"
        name = "jitcdde and lmfit"
        yield faster(
            "Delayed model, 100 starts, one core", ours, theirs, name, 30, remark, found >= reached
        )
        ours, draws = timed(lambda: fit.bootstrap(1000), 3)
        theirs, delays = timed(lambda: peer.bootstrap(best, 1000))
        assert np.allclose(draws.interval("tau"), np.quantile(delays, [0.025, 0.975]), rtol=0.02)
        yield faster("Delayed model, 1,000 bootstrap refits, one core", ours, theirs, name, 30)


def whole_process():
    script = process_seconds(HERE / "peer_reindeer.py")
    with tempfile.TemporaryDirectory() as empty:
        cold = process_seconds("-c", WHOLE_FIT, SYMDYN_CACHE=empty)
        warm = process_seconds("-c", WHOLE_FIT, SYMDYN_CACHE=empty, repeats=2)
    yield faster("Whole process, 100 starts, warm cache", warm, script, "the script", 2)
    yield faster("Whole process, 100 starts, cold cache", cold, script, "the script", 1)


def imports():
    sympy = process_seconds("-c", "import sympy", repeats=5)
    for statement in ("import symdyn", "from symdyn import Model"):
        ours = process_seconds("-c", statement, repeats=5)
        peer, ratio = f"{span(sympy)}, `import sympy`", ours / sympy
        yield Row(
            f"`{statement}`",
            span(ours),
            peer,
            f"{ratio:.2f}",
            "at most 1.5 times as long",
            ratio <= 1.5,
        )


PREDATION = {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024, "x0": 30.0, "y0": 4.0}
YEARS = np.arange(21.0)


def _predation(x, y, a, b, c, d):
    return [a * x - b * x * y, d * x * y - c * y]


def _true_predation():
    """States and sensitivities by (time, state, 1 + parameter), from complex steps."""
    columns = []
    for nudge in np.vstack([np.zeros(6), np.eye(6)]):
        p = np.array(list(PREDATION.values())) + 1e-30j * nudge
        rates = lambda t, z, p=p: _predation(*z, *p[:4])  # noqa: E731
        z = solve_ivp(rates, (0, 20), p[4:], "DOP853", YEARS, rtol=1e-13, atol=1e-13).y.T
        columns.append(z.imag * 1e30 if nudge.any() else z.real)
    return np.stack(columns, axis=-1)


def _symdyn_solver(tolerance):
    model = sd.Model.parse("x' = a*x - b*x*y; y' = d*x*y - c*y")

    def arrange(run):
        rows = [[run[state], *(run.sensitivity(state, p) for p in PREDATION)] for state in "xy"]
        return np.transpose(rows, (2, 0, 1))

    return lambda: model.simulate(YEARS, PREDATION, rtol=tolerance, sensitivities=True), arrange


def _casadi_solver(tolerance):
    import casadi

    z, p = casadi.SX.sym("z", 2), casadi.SX.sym("p", 4)
    ode = {"x": z, "p": p, "ode": casadi.vertcat(*_predation(z[0], z[1], *casadi.vertsplit(p)))}
    options = {"reltol": tolerance, "abstol": tolerance, "linear_multistep_method": "adams"}
    options |= {"nonlinear_solver_iteration": "functional"}
    flow, theta = (
        casadi.integrator("flow", "cvodes", ode, 0, YEARS, options),
        casadi.MX.sym("theta", 6),
    )
    path = casadi.vec(flow(x0=theta[4:], p=theta[:4])["xf"])
    both = casadi.Function("both", [theta], [casadi.horzcat(path, casadi.jacobian(path, theta))])
    values = casadi.DM(list(PREDATION.values()))
    return lambda: both(values), lambda result: np.array(result).reshape(len(YEARS), 2, 7)


def _heyoka_solver(tolerance):
    import heyoka

    states, pars = heyoka.make_vars("x", "y"), [heyoka.par[i] for i in range(4)]
    system = heyoka.var_ode_sys(
        list(zip(states, _predation(*states, *pars), strict=True)), [*pars, *states]
    )
    values = list(PREDATION.values())
    taylor = heyoka.taylor_adaptive(system, values[4:], pars=values[:4], tol=tolerance)
    start = taylor.state.copy()

    def solve():
        taylor.time, taylor.state[:] = 0.0, start
        return taylor.propagate_grid(YEARS)[-1]

    return solve, lambda z: np.dstack([z[:, :2], z[:, 2:].reshape(-1, 2, 6)])


def _seconds_at_matched_accuracy(solver, truth):
    """At the loosest tolerance that gives every value and sensitivity to 1e-6 of its range."""
    for tolerance in 10.0 ** -np.arange(5, 13, 0.5):
        solve, arrange = solver(tolerance)
        if (np.abs(arrange(solve()) - truth) / np.abs(truth).max(axis=0)).max() < 1e-6:
            return timed(solve, 500)[0]
    raise AssertionError("no tolerance is accurate enough")


def lotka_volterra():
    truth, workload = _true_predation(), "Lotka-Volterra, one solve with 6 sensitivities"
    solvers = (_symdyn_solver, _casadi_solver, _heyoka_solver)
    ours, casadi, heyoka = (_seconds_at_matched_accuracy(solver, truth) for solver in solvers)
    yield faster(workload, ours, casadi, "CasADi", 5)
    ratio = ours / heyoka
    yield Row(
        workload,
        span(ours),
        f"{span(heyoka)}, heyoka",
        f"{ratio:.2f}",
        "at most 3 times as long",
        ratio <= 3,
    )


def _logistic_by_hand(times, values):
    grid, places = np.unique(times, return_inverse=True)

    def residuals(params):
        r, K, N0 = (params[name].value for name in ("r", "K", "N0"))
        return odeint(lambda N, t: r * N[0] * (1 - N[0] / K), [N0], grid)[places, 0] - values

    guess = {"r": 0.3, "K": values.max(), "N0": values[0]}
    params = lmfit.create_params(**{name: {"value": x, "min": 0} for name, x in guess.items()})
    return lmfit.minimize(residuals, params).chisqr


def bacteria():
    if not BACTERIA.exists():
        raise FileNotFoundError("needs the bactgrowth data of the R package growthrates")
    data, by, model = (
        pd.read_csv(BACTERIA),
        ["strain", "replicate", "conc"],
        sd.models.get("logistic"),
    )

    def by_hand():
        return [
            _logistic_by_hand(x["hour"].to_numpy(), x["od"].to_numpy()) for _, x in data.groupby(by)
        ]

    ours, table = timed(lambda: model.fit_each(data, by, time="hour", observe="od"), 4)
    theirs, sums = timed(by_hand, 3)
    worse = int((~(table.sort_values(by)["rss"].to_numpy() <= np.array(sums) * 1.0001)).sum())
    workload, remark = "72 bacterial curves, no start values", f"; fitted worse: {worse}"
    yield faster(workload, ours, theirs, "lmfit and odeint", 3, remark, not worse)


def chain():
    """A line of 50 compartments, in ten sections with a rate each; every fifth is measured."""
    rng, times = np.random.default_rng(0), np.linspace(0, 60, 41)
    truth, start = rng.uniform(0.6, 1.6, 10), np.eye(50)[0] * 100

    def solve(rates):
        speeds = np.repeat(rates, 5)

        def change(x, t):
            flow = speeds * x
            net = -flow
            net[1:] += flow[:-1]
            return net

        return odeint(change, start, times)[:, 4::5]

    measured = solve(truth) + rng.normal(0, 0.2, (len(times), 10))
    guess = {f"k{j}": 1.0 for j in range(10)}
    lines = [
        f"x{i}' = k{(i - 1) // 5}*x{i - 1} - k{i // 5}*x{i}; x{i}(0) = 0" for i in range(1, 50)
    ]
    text = "\n".join(["x0' = -k0*x0; x0(0) = 100", *lines])
    data = {"t": times, **{f"x{5 * j + 4}": measured[:, j] for j in range(10)}}

    def by_hand(first):
        pairs = zip(guess, first, strict=True)
        params = lmfit.create_params(**{name: {"value": x, "min": 0} for name, x in pairs})
        residuals = lambda p: (solve([p[name].value for name in guess]) - measured).ravel()  # noqa: E731
        return lmfit.minimize(residuals, params).chisqr

    script = CHAIN_FIT.format(text=text, data={name: x.tolist() for name, x in data.items()})
    for label, options, firsts in (
        ("one start", {"start": guess, "starts": 1}, np.ones((1, 10))),
        ("10 starts", {"starts": 10}, rng.uniform(0.3, 3, (10, 10))),
    ):
        ours, rss = _in_a_new_process(script.replace("OPTIONS", repr(options)))
        theirs, least = timed(lambda firsts=firsts: min(map(by_hand, firsts)), 3)
        assert abs(rss / least - 1) < 1e-4, (rss, least)
        workload = f"Chain of 50 states, {label}, reading and compiling included"
        yield faster(workload, ours, theirs, "lmfit and odeint", 1)


def _in_a_new_process(script):
    """The numbers that it prints, with nothing of its model cached."""
    with tempfile.TemporaryDirectory() as empty, setting("SYMDYN_CACHE", empty):
        return map(float, subprocess.check_output([sys.executable, "-c", script]).split())
