"""Clocks and settings that the benchmarks share."""

import os
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager
from typing import NamedTuple


class Row(NamedTuple):
    workload: str
    ours: str
    peer: str
    ratio: str
    target: str
    met: bool


def timed(work, repeats=1):
    """The least of several times, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def process_seconds(*arguments, repeats=1, **environment):
    command, settings = [sys.executable, *map(str, arguments)], os.environ | environment
    return timed(
        lambda: subprocess.run(command, env=settings, check=True, capture_output=True), repeats
    )[0]


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def span(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def faster(workload, ours, peer, name, target, remark="", holds=True):
    """A row for a workload that should be `target` times faster than its peer."""
    wanted, met = f"{target:g} times faster{remark}", peer / ours >= target and holds
    return Row(workload, span(ours), f"{span(peer)}, {name}", f"{peer / ours:.3g}", wanted, met)


@contextmanager
def setting(name, value):
    before = os.environ.get(name, "")
    os.environ[name] = str(value)
    try:
        yield
    finally:
        os.environ[name] = before


def cores(count):
    return setting("SYMDYN_CORES", count)
