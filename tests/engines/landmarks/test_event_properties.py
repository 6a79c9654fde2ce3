"""`peak` and `time_to` on random models, against a dense integration that knows nothing of symdyn.

For a long sweep, set SYMDYN_SWEEP to the number of models.
"""

import os
from bisect import bisect_left
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import symdyn as sd

END = 40.0
SEEDS = range(int(os.environ.get("SYMDYN_SWEEP", "4")))
pytestmark = pytest.mark.filterwarnings("ignore:.*where the search stopped")

# y is a body that x feeds: by a pulse, by jumps, seasonally and through a delay.
TEXT = """
{x}' = (-a*{x} + Piecewise((h, on < t < off), (0, True)))/T
{y}' = (b*{fed} + c*cos(w*t/T) - d*({y} - B) - e*Max({y} - B - top, 0))/T
{x}(0) = first
{y}(0) = B + second
jump: {x} = {x} + dose at when
jump: {y} = {y} + kick every period
real: {y}, B, kick, second, h
"""


def _draw(seed):
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def sometimes(value):
        return value * float(random.random() < 0.5)

    p = SimpleNamespace(a=spread(0.1, 30), b=spread(0.1, 10), d=spread(0.1, 30), w=spread(0.3, 5))
    p.on, p.when, p.period = (float(x) for x in random.uniform(3, 25, 3))
    p.off, p.h = p.on + spread(0.003, 2), sometimes(spread(1, 100))
    p.c, p.e, p.top = sometimes(sometimes(spread(1e-3, 1))), spread(0.1, 5), spread(0.01, 1)
    p.first, p.second = sometimes(sometimes(spread(0.1, 1))), float(random.normal())
    p.dose, p.kick = spread(0.1, 10), sometimes(float(random.normal()))
    p.tau = spread(1, 10) * (seed % 2)
    return p, random


def _model(p, x="x", y="y"):
    return sd.Model.parse(TEXT.format(x=x, y=y, fed=f"{x}(t - tau)" if p.tau else x))


def _values(p, hours=1.0, grams=1.0, baseline=0.0):
    values = vars(p) | {"T": hours, "B": baseline}
    values |= {name: values[name] * hours for name in ("on", "off", "when", "period", "tau")}
    sized = ("h", "c", "top", "first", "second", "dose", "kick")
    values |= {name: values[name] * grams for name in sized}
    return {name: value for name, value in values.items() if p.tau or name != "tau"}


def _pieces(rate, start, stops, after):
    """Solutions between the stops; `rate` is also told the middle of its piece."""
    stops, found, value = [0.0, *sorted({x for x in stops if x < END}), END], [], start
    for low, high in pairwise(stops):
        options = {"rtol": 1e-11, "atol": 1e-14, "dense_output": True, "args": [(low + high) / 2]}
        found.append(solve_ivp(rate, (low, high), [value], "LSODA", max_step=0.2, **options).sol)
        value = found[-1](high)[0] + after(high)
    return stops, found


def _brute_force(p):
    """y at dense times, which hold each jump's time twice."""
    own = [p.on, p.off, p.when]
    stops, xs = _pieces(
        lambda t, x, middle: -p.a * x + p.h * (p.on < middle < p.off),
        p.first,
        own,
        lambda t: p.dose * (t == p.when),
    )

    def rate(t, y, middle):
        x = xs[bisect_left(stops, middle - p.tau) - 1](t - p.tau) if middle > p.tau else p.first
        return p.b * x + p.c * np.cos(p.w * t) - p.d * y - p.e * np.maximum(y - p.top, 0)

    kicks = list(p.period * np.arange(1, 15))
    breaks = [*kicks, *(x + p.tau for x in own), p.tau or END]
    ends, ys = _pieces(rate, p.second, breaks, lambda t: p.kick * (t in kicks))
    grids = [np.linspace(a, b, 200 + int(1000 * (b - a))) for a, b in pairwise(ends)]
    return np.concatenate(grids), np.concatenate([y(t)[0] for y, t in zip(ys, grids, strict=True)])


def _first_peak(times, y, least):
    """Of those that stand out by this much on both sides."""
    risen = np.flatnonzero(y > np.minimum.accumulate(y) + least)
    later = y[risen[0] :] if risen.size else y[:0]
    fallen = np.flatnonzero(later < np.maximum.accumulate(later) - least)
    if not fallen.size:
        return None
    top = risen[0] + later[: fallen[0]].argmax()
    return times[top], y[top]


@pytest.mark.parametrize("seed", SEEDS)
def test_events_agree_with_brute_force(seed):
    p, random = _draw(seed)
    model, values, (times, y) = _model(p), _values(p), _brute_force(p)
    for level in y.min() + np.ptp(y) * np.array([0.002, random.random(), 0.998]):
        first = np.argmax((y - level) * (y[0] - level) <= 0)
        found = float(model.time_to("y", level, values))
        assert times[first - 1] - 1e-6 <= found <= times[first] + 1e-6
    peak, clear, faint = model.peak("y", values), *(_first_peak(times, y, x) for x in (1e-5, 1e-10))
    if clear is not None and clear == faint:  # else brute force cannot be sure which is first
        assert peak.value == approx(clear[1], rel=1e-3, abs=1e-7)
        near = abs(times - peak.time) < 1.1e-3  # a flat top has no sharp time
        assert y[near].max() == approx(clear[1], abs=1e-9) and peak.time < clear[0] + 3
    elif clear is not None:
        assert peak.time < clear[0] + 1e-2


@pytest.mark.parametrize("seed", SEEDS)
def test_units_baselines_and_names_change_events_only_as_they_should(seed):
    p, random = _draw(seed)
    p.c, p.dose = 0.0, p.dose + 1  # a faint ripple is rightly lost on a high baseline
    p.second, p.first = abs(p.second), 0.0
    hours, grams = 10 ** random.uniform(-6, 6, 2)
    baseline = grams * 10 ** random.uniform(0, 6) * random.choice([-1, 1])
    plain, other = _model(p), _model(p, x="zebra", y="N_1")
    values, changed = _values(p), _values(p, float(hours), float(grams), float(baseline))
    peak, moved = plain.peak("y", values), other.peak("N_1", changed)
    assert moved.time / hours == approx(peak.time, rel=1e-4)
    assert (moved.value - baseline) / grams == approx(peak.value, rel=1e-4, abs=1e-6)
    level = (peak.value + p.second) / 2
    found = float(other.time_to("N_1", baseline + grams * level, changed))
    assert found / hours == approx(float(plain.time_to("y", level, values)), rel=1e-4)
