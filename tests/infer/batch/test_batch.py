import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import symdyn as sd
from symdyn.cli import main

DECAY = sd.Model.parse("N' = -k*N")


def plate(count):
    rng, times = np.random.default_rng(0), np.arange(8.0)
    rates = np.linspace(0.2, 0.6, count)[:, None]
    sizes = 10 * np.exp(-rates * times) + rng.normal(0, 0.01, (count, 8))
    wells = np.repeat([f"w{index:05}" for index in range(count)], 8)
    return pd.DataFrame({"well": wells, "t": np.tile(times, count), "N": sizes.ravel()})


def test_a_row_for_each_curve_and_a_failure_stops_nothing():
    data = plate(5).astype({"N": object})
    data.loc[9, "N"] = "smudge"
    data.loc[17:23, "N"] = np.nan
    with pytest.warns(sd.SymdynWarning, match="2 of 5 curves"):
        table = DECAY.fit_each(data, by="well")
    assert table["k"][[0, 3, 4]].tolist() == pytest.approx([0.2, 0.5, 0.6], abs=0.01)
    assert "smudge" in table["error"][1] and "Too few points" in table["error"][2]
    alone = DECAY.fit(plate(5)[-8:], "t", "N")
    assert table["k_stderr"][4] == pytest.approx(alone.stderr["k"], rel=1e-5)


def test_a_wrong_option_is_raised_at_once():
    with pytest.raises(sd.FitError, match="Did you mean 'noise'"):
        DECAY.fit_each(plate(3), by="well", noize="normal")
    with pytest.raises(sd.ModelError, match="'q' is not a parameter"):
        DECAY.fit_each(plate(3), by="well", fixed={"q": 1})


def test_a_checkpoint_resumes_and_refits_only_what_changed(tmp_path):
    path, data = tmp_path / "rows.jsonl", plate(6)
    whole = DECAY.fit_each(data, by="well", checkpoint=path)
    header, first, *rest = path.read_text().splitlines()
    marked = json.loads(first)
    marked["row"]["warnings"] = "from the file"
    path.write_text("\n".join([header, json.dumps(marked), rest[0], rest[1][:40]]))
    data.loc[8:15, "N"] *= 2
    resumed = DECAY.fit_each(data, by="well", checkpoint=path)
    assert resumed["warnings"][0] == "from the file"
    assert resumed["N0"].tolist() == pytest.approx(whole["N0"] * [1, 2, 1, 1, 1, 1])
    before = path.read_text()
    with pytest.raises(sd.DataError, match="not a checkpoint of this model"):
        DECAY.fit_each(data, by="well", checkpoint=path, noise="student")
    assert path.read_text() == before


def all_parallel_work(executor):
    fit = DECAY.fit(plate(1), "t", "N", starts=40, executor=executor)
    draws = fit.bootstrap(300, executor=executor).to_frame()
    return dict(fit.values), draws.to_dict(), DECAY.fit_each(plate(8), "well", executor).to_csv()


@pytest.mark.parametrize(
    "make", [ThreadPoolExecutor, lambda count: ProcessPoolExecutor(count, get_context("spawn"))]
)
def test_executors_change_no_result(make):
    with make(2) as executor:
        assert all_parallel_work(executor) == all_parallel_work(None)


def test_dask_gives_the_serial_results_also_when_a_worker_is_killed(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    data, path = plate(200), tmp_path / "rows.jsonl"
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster) as client, ThreadPoolExecutor(1) as aside:
        assert all_parallel_work(client) == all_parallel_work(None)
        victim = next(iter(client.run(os.getpid).values()))
        batch = aside.submit(DECAY.fit_each, data, "well", client, checkpoint=path)
        wait_for_rows(path, 10)
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert rows_in(path) < 200
        pd.testing.assert_frame_equal(
            batch.result(), DECAY.fit_each(data, "well"), check_exact=True
        )
        plate(4).to_csv(tmp_path / "plate.csv", index=False)
        words = [tmp_path / "plate.csv", "--equations", "N' = -k*N", "--by", "well", "--json"]
        assert main(["fit", *map(str, words), "--scheduler", cluster.scheduler_address]) == 0
    assert json.loads(capsys.readouterr().out)[3]["k"] == pytest.approx(0.6, abs=0.01)


def rows_in(path):
    return path.read_text().count("\n") - 1 if path.exists() else 0


def wait_for_rows(path, count):
    for _ in range(24_000):
        if rows_in(path) >= count:
            return
        time.sleep(0.005)
    raise AssertionError("the batch wrote no rows")


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_leaves_no_worker_and_keeps_the_finished_rows(tmp_path):
    psutil = pytest.importorskip("psutil")
    plate(6000).to_csv(tmp_path / "plate.csv", index=False)
    words = ["fit", "plate.csv", "--equations", "N' = -k*N", "--by", "well", "--checkpoint", "rows"]
    process = subprocess.Popen(
        [sys.executable, "-m", "symdyn", *words],
        cwd=tmp_path,
        env=os.environ | {"SYMDYN_CORES": "2"},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for_rows(tmp_path / "rows", 50)
    workers = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    assert (
        process.communicate()[1] == "symdyn: stopped: interrupted\n" and process.returncode == 130
    )
    _, left = psutil.wait_procs(workers, timeout=10)
    assert workers and all(worker.status() == psutil.STATUS_ZOMBIE for worker in left)
    assert 50 <= rows_in(tmp_path / "rows") < 6000
