"""Waiting, a slow machine and threads change no answer. bench_pauses.py stops real processes."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp

import symdyn as sd
from symdyn.derive.closed_forms import form, invariants, peaks
from symdyn.derive.closed_forms import solve as closed_form
from symdyn.engines.exact import engine as exact


def spin():
    while True:
        pass


def hinder_once(monkeypatch, module, name, hindrance):
    original, pending = getattr(module, name), [hindrance]

    def hindered(*args):
        if pending:
            pending.pop()()
        return original(*args)

    monkeypatch.setattr(module, name, hindered)
    return pending


def test_a_pause_longer_than_the_limit_changes_no_engine(monkeypatch):
    monkeypatch.setattr(exact, "_SAFETY_SECONDS", 1.0)
    pending = hinder_once(monkeypatch, exact, "structural_form", lambda: time.sleep(1.2))
    assert exact.has_explicit_form(sd.Model.parse("N' = -paused*N")._system) and not pending


def test_the_engine_does_not_depend_on_what_was_solved_before(monkeypatch):
    monkeypatch.setattr(exact, "structural_form", lambda x: form.structural_form(x, effort=10))
    fresh, solved = (sd.Model.parse(f"N' = {r}*N*(1 - N/K) - h") for r in ("fresh", "solved"))
    solved.solve()
    assert [exact.has_explicit_form(x._system) for x in (fresh, solved)] == [False, False]


def test_a_formula_too_laborious_to_fit_with_is_given_up_by_count_not_by_clock():
    text = "A' = -a*A + b*B; B' = a*A - (b + c)*B; C' = B^3 - d*C; D' = C^2 - e*D"
    assert form.structural_form(sd.Model.parse(text)._system) is None


def test_invariants_are_sought_again_after_a_time_out(monkeypatch):
    text = "S' = -again*S*I; I' = again*S*I"
    hinder_once(monkeypatch, invariants, "_search", spin)
    with monkeypatch.context() as brief, pytest.warns(sd.SymdynWarning, match="may be more"):
        brief.setattr(invariants, "_SECONDS", 0.01)
        assert sd.Model.parse(text).invariants() == []
    assert str(sd.Model.parse(text).invariants()) == "[I(t) + S(t)]"


def test_a_peak_is_sought_again_after_a_time_out_deep_inside(monkeypatch):
    system = sd.Model.parse("N' = (again - t)*N")._system
    with monkeypatch.context() as slow:
        slow.setattr(closed_form, "structural_form", lambda *args: spin())
        slow.setattr(peaks, "cases", lambda system, timeout: closed_form.cases(system, 0.01))
        assert peaks.peak(system, system.states[0]).value is None
    value = peaks.peak(system, system.states[0]).value
    assert sp.simplify(value.subs(dict.fromkeys(system.parameters, 2))) == 2 * sp.E**2


@pytest.mark.parametrize("options", [{"method": "nelder"}, {"engine": "scipy"}])
def test_fits_in_threads_leave_the_warning_filters_alone(options):
    data = {"well": [x for x in "abcdef" for _ in range(4)], "t": [0, 1, 2, 3] * 6}
    data["N"] = [8.1, 3.9, 2.1, 0.9] * 6
    model = sd.Model.parse("N' = -k*N")
    model.fit_each(data, "well", starts=1, **options)  # importing a library may add a filter
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as executor:
        model.fit_each(data, "well", executor, starts=2, **options)
    assert warnings.filters == before
