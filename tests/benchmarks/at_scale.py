"""How time and memory grow with the size of the work."""

import gc
import threading

import numpy as np
import pandas as pd
import psutil
from against_peers import REINDEER
from timing import Row, cores, faster, peak_bytes, span, timed

import symdyn as sd

LOGISTIC = sd.models.get("logistic")


def curves(count, points=25):
    rng, times = np.random.default_rng(0), np.linspace(0, 24, points)
    r, K, N0 = (rng.uniform(low, 2 * low, (count, 1)) for low in (0.3, 0.5, 0.01))
    sizes = K / (1 + (K / N0 - 1) * np.exp(-r * times)) + rng.normal(0, 0.01, (count, points))
    wells = np.repeat(np.arange(count), points)
    return pd.DataFrame({"well": wells, "t": np.tile(times, count), "N": sizes.ravel()})


def conditions(count):
    """Each has its own dose, sampling times and inflow, so no two share a solve."""
    rng, parts = np.random.default_rng(0), []
    for subject in range(count):
        times, dose, inflow = np.r_[0, np.sort(rng.uniform(0, 8, 9))], *rng.uniform(1, 4, 2)
        after = np.maximum(times - times[5], 0)
        sizes = dose * np.exp(-0.4 * times) - inflow / 0.4 * np.expm1(-0.4 * after)
        columns = {"t": times, "u": inflow * (times >= times[5]), "x": rng.normal(sizes, 0.05)}
        parts.append(pd.DataFrame({"subject": subject, "dose": dose, **columns}))
    return pd.concat(parts, ignore_index=True)


def tenfold():
    tank = sd.Model.parse("x' = a*u - k*x; x(0) = dose")
    subjects = {size: conditions(12 * size) for size in (1, 10)}
    cycles, params = sd.models.get("hutchinson"), {"r": 1, "K": 1, "tau": 1.7, "N0": 0.5}
    long, many = (
        {size: make(size) for size in (1, 10)}
        for make in (lambda x: curves(1, 1000 * x), lambda x: curves(50 * x))
    )
    for name, work in {
        "observations (from 1,000)": lambda size: LOGISTIC.fit(long[size], "t", "N"),
        "curves (from 50)": lambda size: LOGISTIC.fit_each(many[size], "well"),
        "conditions (from 12)": lambda size: tank.fit(
            subjects[size], by="subject", given=["dose", "u"]
        ),
        "time span (from 100 delays)": lambda size: cycles.simulate(
            np.arange(170 * size), params, "kernel"
        ),
    }.items():
        with cores(1):
            usual, large = (timed(lambda w=work, s=size: w(s), 3)[0] for size in (1, 10))
            little, much = (peak_bytes(lambda w=work, s=size: w(s)) for size in (1, 10))
        ratios = f"{large / usual:.1f} in time, {much / little:.1f} in memory"
        met = max(large / usual, much / little) <= 12
        yield Row(
            f"Ten times the {name}",
            span(large),
            f"{span(usual)}, the usual size",
            ratios,
            "at most 12",
            met,
        )


def _with_peak_memory(work):
    """The work's result, and the most that this process and its workers held together."""
    me, done, peak = psutil.Process(), threading.Event(), [0]

    def watch():
        while not done.wait(1):
            try:
                peak.append(sum(x.memory_info().rss for x in (me, *me.children(recursive=True))))
            except psutil.Error:
                continue

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return work(), max(peak)
    finally:
        done.set()
        watcher.join()


def two_cores():
    data = curves(10_000)
    LOGISTIC.fit_each(curves(5), "well")  # neither side pays for the first imports
    with cores(1):
        one, serial = timed(lambda: LOGISTIC.fit_each(data, "well"))
    with cores(2):
        (two, shared), peak = _with_peak_memory(
            lambda: timed(lambda: LOGISTIC.fit_each(data, "well"))
        )
    pd.testing.assert_frame_equal(serial, shared, check_exact=True)
    remark = f", in under 1 GB; used {peak / 1e9:.2f} GB"
    yield faster("10,000 curves on two cores", two, one, "one core", 1.6, remark, peak < 1e9)


def leaks():
    model, params = sd.Model.parse(REINDEER), {"a": 0.557, "b": 0.0754, "K0": 213, "tau": 2.06}
    for engine, count in (("kernel", 100_000), ("jitcdde", 10_000)):
        sizes = []
        for repeats in (100, count):
            for _ in range(repeats):
                model.simulate(np.arange(39.0), params, engine, rtol=1e-5)
            gc.collect()
            sizes.append(psutil.Process().memory_info().rss / 1e6)
        grown = sizes[1] - sizes[0]
        yield Row(
            f"Growth over {count:,} solves, {engine}",
            f"{grown:.1f} MB",
            "",
            "",
            "under 20 MB" if engine == "kernel" else "stated",
            grown < 20 or engine != "kernel",
        )
