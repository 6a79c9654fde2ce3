"""A fit gives the same digits when its process is stopped for 10 s at any of five points.

python tests/benchmarks/bench_pauses.py      # about a minute; needs SIGSTOP, so not on Windows

A child process announces when it enters each stage, and this one stops it there.
"""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

PAUSE = 10
FITS = {
    "St. Paul": ("N' = r*N*(1 - N/X); X' = -a*N", "reindeer_st_paul"),
    "St. George, delayed": ("N' = a*N*(1 - N(t - tau)/K); K' = -b*N", "reindeer_st_george"),
}
# For each point, functions of which every fit calls at least one.
POINTS = {
    "reading the model": ["model.parse"],
    "choosing the engine": ["derive.form.by_rules", "engines.choose.fastest"],
    "searching": ["infer.fitting.Search"],
    "polishing": ["infer.fitting.polish"],
    "checking": ["infer.fitting.solve_again"],
}


def child(name, point):
    import symdyn as sd

    pending = [point]

    def announcing(function):
        def announced(*args, **options):
            if pending:
                print(pending.pop(), flush=True)
                sys.stdin.readline()  # until it has been stopped and continued
            return function(*args, **options)

        return announced

    for path in POINTS.get(point, ()):
        module, attribute = f"symdyn.{path}".rsplit(".", 1)
        module = import_module(module)
        setattr(module, attribute, announcing(getattr(module, attribute)))
    text, data = FITS[name]
    fit = sd.Model.parse(text).fit(sd.datasets.load(data), observe={"N": "count"})
    engine = fit.engine
    print(json.dumps([dict(fit.values), dict(fit.stderr), fit.rss, engine, fit.warnings]))


def outcome(name, point=""):
    command = [sys.executable, "-W", "ignore", __file__, name, point]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        if point:
            assert run.stdout.readline().strip() == point, f"the fit never came to {point}"
            run.send_signal(signal.SIGSTOP)
            try:
                time.sleep(PAUSE)
            finally:
                run.send_signal(signal.SIGCONT)
        printed = run.communicate("\n")[0]
    assert run.returncode == 0, f"the fit failed after a pause while {point}"
    return printed


def main():
    verdicts = []
    for name in FITS:
        undisturbed = outcome(name)
        print(name, json.loads(undisturbed)[0])
        with ThreadPoolExecutor(len(POINTS)) as pool:  # at once, so each is also under load
            paused = list(pool.map(outcome, [name] * len(POINTS), POINTS))
        for point, printed in zip(POINTS, paused, strict=True):
            verdicts.append(printed == undisturbed)
            print(f"  stopped while {point}: {'the same' if verdicts[-1] else printed}")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(child(*sys.argv[1:]) if sys.argv[1:] else main())
