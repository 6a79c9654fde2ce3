"""Machines that lack something, or forbid it."""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache as remembered
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest

import symdyn as sd
from symdyn.engines import choose
from symdyn.engines.jitcdde import code as jitcdde_code
from symdyn.engines.kernel import engine, machine_code
from symdyn.engines.machine import c_compiler, cache
from symdyn.engines.machine import child_process as apart
from symdyn.infer.workers import finished_here

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions or a shell")
DECAY = "N' = -k*N(t - 5); N(0) = 2"  # until t = 5 a line, 2 - 2*k*t
LINE = {"t": [0, 1, 2, 3, 4], "N": [2.0, 1.81, 1.59, 1.4, 1.2]}
SLOPE = np.dot(LINE["t"], 2 - np.array(LINE["N"])) / 60


@pytest.fixture
def new_machine(tmp_path, monkeypatch):
    """An empty cache, and a process that has not yet tried to compile."""
    monkeypatch.setenv("SYMDYN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(engine, "_stepper", remembered(engine._stepper.__wrapped__))
    monkeypatch.setattr(jitcdde_code, "_faults", {})
    for module, name in [(choose, "_prepared"), (choose, "fastest"), (jitcdde_code, "_built")]:
        monkeypatch.setattr(module, name, lru_cache(getattr(module, name).__wrapped__))
    return monkeypatch


def program(path, body):
    """A shell script that notes its calls, and a function that counts them."""
    calls = path.with_name("calls")
    calls.touch()
    path.write_text(f"#!/bin/sh\necho >> '{calls}'\n{body}\n")
    path.chmod(0o700)
    return lambda: len(calls.read_text())


@pytest.mark.parametrize("executable", [None, "", "qgis-bin.exe", "no/such/python"])
def test_auto_simulates_where_python_cannot_be_started(new_machine, executable):
    new_machine.setattr(sys, "executable", executable)
    model = sd.Model.parse(DECAY)
    with pytest.warns(sd.SymdynWarning, match="'kernel' is not available.*'scipy'"):
        run = model.simulate([3], {"k": 0.1}, sensitivities=True)
    assert (run["N"][0], run.sensitivity("N", "k")[0]) == pytest.approx((1.4, -6))
    for name in ("kernel", "jitcdde"):
        with pytest.raises(sd.SimulationError, match=f"'{name}' is not available.*'auto'"):
            model.simulate([3], {"k": 0.1}, name)


@posix
@pytest.mark.parametrize("body", ["echo 'No module named numba' >&2; exit 1", "exit 0"])
def test_a_kernel_that_cannot_be_built_is_tried_once(new_machine, tmp_path, body):
    calls = program(tmp_path / "python3", body)
    new_machine.setattr(sys, "executable", str(tmp_path / "python3"))
    for dose in (1, 2, 3):
        model = sd.Model.parse(f"x' = -x; x(0) = 0; jump: x = x + {dose} at 1")
        with pytest.warns(sd.SymdynWarning, match="numba|exit code 0"):
            assert model.simulate([2])["x"][0] == pytest.approx(dose / math.e)
    assert calls() == 1


@pytest.mark.filterwarnings("ignore::symdyn.SymdynWarning")
def test_fits_peaks_and_figures_need_no_kernel(new_machine, tmp_path):
    new_machine.setattr(sys, "frozen", True, raising=False)
    model = sd.Model.parse(DECAY)
    with pytest.warns(sd.SymdynWarning, match="not Python"):
        fit = model.fit(LINE, starts=2)
    assert (fit.engine, fit.values["k"]) == ("scipy", pytest.approx(SLOPE))
    fit.save(tmp_path / "fit.json")
    assert sd.load(tmp_path / "fit.json").rss == pytest.approx(fit.rss)
    table = model.fit_each(LINE | {"pen": ["a"] * 5}, by="pen", starts=2)
    assert table["k"][0] == pytest.approx(SLOPE)
    swing = sd.Model.parse("x' = y; y' = -x - y^3/1e9; x(0) = 0; y(0) = 1; real: x, y")
    assert swing.peak("x", {}).time == pytest.approx(math.pi / 2, rel=1e-5)
    assert swing.plot_phase_plane({}).axes


def test_a_system_that_forbids_new_code_gets_another_engine(request):
    sd.Model.parse(DECAY).simulate([1], {"k": 1}, "kernel")
    built, new_machine = cache.folder(), request.getfixturevalue("new_machine")
    new_machine.setenv("SYMDYN_CACHE", str(built))

    def forbid():
        raise PermissionError

    new_machine.setattr(machine_code.llvm, "check_jit_execution", forbid)
    with pytest.warns(sd.SymdynWarning, match="forbids"):
        run = sd.Model.parse("x' = -k*x; x(0) = 1").simulate([1], {"k": 2}, sensitivities=True)
    assert run.sensitivity("x", "k")[0] == pytest.approx(-math.exp(-2))


def test_tasks_stay_in_this_process_where_python_cannot_be_started(monkeypatch, tmp_path):
    (tmp_path / "ArcGISPro.exe").touch()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "ArcGISPro.exe"))
    assert list(finished_here(lambda _: os.getpid(), [0, 0, 0], 3)) == [
        (index, os.getpid()) for index in range(3)
    ]


@pytest.mark.parametrize("step", ["__init__", "submit"])
def test_tasks_stay_in_this_process_where_workers_are_refused(monkeypatch, step):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(f"loky.ProcessPoolExecutor.{step}", refuse)
    with pytest.warns(sd.SymdynWarning, match="in this process"):
        assert sorted(finished_here(abs, [-1, -2, -3], 2)) == [(0, 1), (1, 2), (2, 3)]


@posix
@pytest.mark.parametrize("body", ["exit 1", '[ "$1" = --version ]'], ids=["at all", "to build"])
def test_a_c_compiler_that_fails_is_not_asked_for_the_next_model(new_machine, tmp_path, body):
    calls, counts = program(tmp_path / "cc", body), []
    new_machine.setenv("CC", str(tmp_path / "cc"))
    for delay in (1, 2, 3):
        assert not jitcdde_code.compiles(sd.Model.parse(f"x' = -x(t - {delay})^{delay}")._system)
        counts.append(calls())
    assert counts == [1 if body == "exit 1" else 3] * 3  # its version, the model, a plain model


def test_a_model_that_c_cannot_express_does_not_condemn_the_compiler(new_machine):
    def build(module, request):
        if "LambertW" in request:
            raise cache.BuildFailed("Compiling failed.")
        return b"code"

    new_machine.setattr(jitcdde_code, "build_apart", build)
    with pytest.raises(cache.BuildFailed):
        jitcdde_code._compile("LambertW")
    assert jitcdde_code._compile("exp") == b"code"


@posix
def test_the_stub_of_a_mac_without_developer_tools_is_not_started(monkeypatch):
    started = []
    monkeypatch.setattr(c_compiler.sys, "platform", "darwin")
    monkeypatch.setattr(c_compiler.shutil, "which", lambda name: f"/usr/bin/{name}")
    monkeypatch.setattr(c_compiler, "_succeeds", lambda *command: started.append(command[0]))
    assert "Apple" in c_compiler.absence.__wrapped__("applecc -arch arm64")
    assert started == ["/usr/bin/xcode-select"]


def planted_is_used(folder, monkeypatch, change):
    monkeypatch.setenv("SYMDYN_CACHE", str(folder))
    assert cache.cached("test", "key", lambda: b"planted") == b"planted"
    change(*folder.glob("test-*"))
    with warnings.catch_warnings(action="ignore"):
        return cache.cached("test", "key", lambda: b"own") == b"planted"


def replace_by_link(entry):
    entry.symlink_to(entry.rename(entry.parents[1] / "elsewhere"))


@posix
@pytest.mark.parametrize(
    ("change", "trusted"),
    [
        (lambda entry: entry.parent.chmod(0o755), True),
        (lambda entry: entry.parent.chmod(0o770), False),
        (lambda entry: entry.parent.chmod(0o1777), False),
        (lambda entry: entry.chmod(0o660), False),
        (lambda entry: entry.parents[3].chmod(0o777), False),
        (lambda entry: entry.parents[1].chmod(0o1777), True),  # as /tmp: only owners may rename
        (replace_by_link, False),
    ],
)
def test_code_is_only_taken_where_no_other_user_can_have_put_it(
    tmp_path, monkeypatch, change, trusted
):
    assert planted_is_used(tmp_path / "a" / "b" / "cache", monkeypatch, change) == trusted


@posix
def test_another_users_cache_is_not_trusted(tmp_path, monkeypatch):
    def become_another(entry):
        monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)

    assert not planted_is_used(tmp_path / "cache", monkeypatch, become_another)


@posix
def test_a_link_is_judged_by_where_it_leads_and_the_user_is_told(tmp_path, monkeypatch):
    (tmp_path / "lab" / "cache").mkdir(0o700, parents=True)
    (tmp_path / "lab").chmod(0o700)
    (tmp_path / "link").symlink_to(tmp_path / "lab" / "cache")
    assert planted_is_used(tmp_path / "link", monkeypatch, lambda entry: None)
    (tmp_path / "lab").chmod(0o770)
    monkeypatch.setattr(cache, "_is_personal_group", lambda number: False)
    with pytest.warns(sd.SymdynWarning, match="other users can write to .*lab"):
        assert cache.cached("test", "key", lambda: b"own") == b"own"


@posix
def test_a_cache_made_under_a_generous_umask_is_used(tmp_path, monkeypatch):
    before = os.umask(0)
    try:
        assert planted_is_used(tmp_path / "a" / "b" / "cache", monkeypatch, lambda entry: None)
    finally:
        os.umask(before)


def test_on_windows_a_cache_is_trusted_inside_the_users_profile(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "me"))
    monkeypatch.setattr(cache.sys, "platform", "win32")
    assert cache._exposure(tmp_path / "me" / "cache") is None
    assert "outside" in cache._exposure(tmp_path / "meeting")


def test_a_job_and_its_errors_survive_any_code_page(tmp_path, monkeypatch):
    (tmp_path / "Łódź").mkdir()
    script = "def build(job): return job.encode() if job else exit('no \\u0141')"
    (tmp_path / "Łódź" / "echoing.py").write_text(script)
    monkeypatch.syspath_prepend(tmp_path / "Łódź")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert apart.build_apart("echoing", "τ\r\n") == "τ\r\n".encode()
    with pytest.raises(cache.BuildFailed, match="no Ł"):
        apart.build_apart("echoing")


HOLDING = """
import os, shutil, sys
from symdyn.engines.machine import child_process as apart
shutil.rmtree = lambda *args, **options: None  # as Windows, while this process has a module loaded
for _ in range(2):
    with apart.scratch() as folder:
        (folder / "module.pyd").touch()
print(len(os.listdir(folder.parent)), flush=True)
"""


@pytest.mark.parametrize("killed", [False, True])
def test_folders_that_a_process_could_not_delete_do_not_stay(tmp_path, monkeypatch, killed):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = HOLDING + "os._exit(0)" * killed
    assert json.loads(subprocess.check_output([sys.executable, "-c", script])) == 2
    if killed:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        with apart.scratch() as in_use, apart.scratch() as latest:
            assert set(tmp_path.iterdir()) == {in_use, latest}
    deadline = time.monotonic() + 120
    while any(tmp_path.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(tmp_path.iterdir())


def test_a_fit_that_named_the_kernel_opens_where_there_is_none(request, tmp_path):
    sd.Model.parse(DECAY).fit(LINE, starts=2, engine="kernel").save(tmp_path / "fit.json")
    request.getfixturevalue("new_machine").setattr(sys, "executable", None)
    with pytest.warns(sd.SymdynWarning, match="'kernel' is not available"):
        fit = sd.load(tmp_path / "fit.json")
    assert fit.rss == pytest.approx(np.sum((2 - 2 * SLOPE * np.arange(5) - LINE["N"]) ** 2))


def test_the_workflow_runs_the_test_commands_of_the_readme():
    root = Path(__file__).resolve().parents[3]
    readme = (root / "README.md").read_text(encoding="utf-8")
    workflow = (root / ".github" / "workflows" / "tests.yml").read_text(encoding="utf-8")
    commands = re.findall(r"^python.*pytest.*", readme, re.MULTILINE)
    assert commands and all(f"run: {command}\n" in workflow for command in commands)


def test_a_plain_ode_does_not_wait_for_the_kernel_and_a_long_one_does_without(new_machine):
    new_machine.setattr(sys, "executable", None)
    model = sd.Model.parse("x' = y; y' = -x; x(0) = 0; y(0) = 1; real: x, y")
    with warnings.catch_warnings(action="error"):
        assert model.simulate([1])["x"][0] == pytest.approx(math.sin(1))
    with pytest.warns(sd.SymdynWarning, match="'kernel' is not available"):
        assert model.simulate([5000], rtol=1e-10)["x"][0] == pytest.approx(math.sin(5000), rel=1e-4)
