import errno
import math
import os
import random
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import symdyn as sd
from symdyn.engines.jitcdde.code import compiles
from symdyn.engines.machine import cache

MODEL = "x' = -x(t - tau); x(0) = 1; real: x"
SCRIPT = f"""
import symdyn as sd
model = sd.Model.parse({MODEL!r})
runs = [model.simulate([2], dict(tau=1), engine) for engine in ('auto', 'kernel')]
print(runs[0].engine, *(round(run['x'][0], 6) for run in runs))
"""


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """An empty cache but for the stepper, which takes seconds to compile."""
    sd.Model.parse(MODEL).simulate([1], {"tau": 1}, "kernel")
    folder = tmp_path / "cache"
    folder.mkdir(mode=0o700)
    for stepper in cache.folder().glob("kernel-*"):
        shutil.copy(stepper, folder)
    monkeypatch.setenv("SYMDYN_CACHE", str(folder))
    return folder


def start(cwd, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        cwd=cwd,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
    )


def test_two_processes_compile_one_model_at_once_beside_a_broken_project_file(own_cache, tmp_path):
    expected = "jitcdde" if compiles(sd.Model.parse(MODEL)._system) else "kernel"
    (tmp_path / "pyproject.toml").write_text("[project]\nname = 3")
    for process in [start(tmp_path), start(tmp_path)]:
        assert process.communicate()[0].split() == [expected, "-0.5", "-0.5"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "pyproject.toml"]
    assert list(own_cache.glob("rates-*")) and not list(own_cache.glob("partial-*"))


@pytest.mark.skipif(os.name == "nt", reason="CC is ignored on Windows")
@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_c_compiler_the_kernel_takes_over(own_cache, tmp_path, compiler):
    assert start(tmp_path, CC=compiler).communicate()[0].split() == ["kernel", "-0.5", "-0.5"]


def test_a_cache_is_used_and_a_corrupt_one_is_rebuilt(own_cache):
    assert cache.cached("test", "key", lambda: b"first") == b"first"
    assert cache.cached("test", "key", lambda: b"second") == b"first"
    (entry,) = own_cache.glob("test-*")
    for damaged in (b"", entry.read_bytes()[:-1], b"x" * 100):
        entry.write_bytes(damaged)
        assert cache.cached("test", "key", lambda: b"again") == b"again"


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_cache_only_costs_a_compilation(own_cache, monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(cache.os, "replace", refuse)
    run = sd.Model.parse(f"x' = {code}; x(0) = 0").simulate([1], engine="kernel")
    assert run["x"] == pytest.approx(code) and not list(own_cache.glob("partial-*"))


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
def test_code_is_not_taken_from_a_folder_that_others_can_write_to(own_cache):
    cache.cached("test", "key", lambda: b"planted")
    own_cache.chmod(0o777)
    with pytest.warns(sd.SymdynWarning, match="not used"):
        assert cache.cached("test", "key", lambda: b"own") == b"own"


@pytest.mark.parametrize("engine", ["auto", "kernel", "scipy"])
def test_threads_share_a_model(engine):
    model = sd.Model.parse("x' = -k*x(t - 2); x(0) = 1")
    rates = np.linspace(0.1, 0.9, 24)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: model.simulate([1], {"k": k}, engine)["x"][0], rates))
    assert found == pytest.approx(1 - rates)


def test_the_users_global_state_is_left_alone():
    def snapshot():
        return os.getcwd(), np.geterr(), random.getstate(), np.random.get_state()[1].tolist()

    model = sd.Model.parse("N' = r*N(t - tau)*(1 - N/K); N(0) = 9.6")
    with np.errstate(all="raise"):
        before = snapshot()
        fit = model.fit(sd.datasets.load("yeast_carlson"), starts=8)
        fit.bootstrap(20)
        with pytest.raises(sd.SimulationError):
            sd.Model.parse("N' = N^2; N(0) = 1").simulate([3])
        assert snapshot() == before and math.isfinite(fit.rss)
