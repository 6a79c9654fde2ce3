"""The clocks of macOS and Windows run here against stand-ins for their system libraries."""

import ctypes
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from symdyn.derive import thread_clock


def system_library(seconds):
    def thread_info(port, flavour, info, words):
        halves = divmod(round(seconds() * 5e5), 10**6)
        info[:4] = [*halves, *halves]
        return 0

    def get_thread_times(handle, created, ended, kernel, user):
        for half in (kernel, user):
            ctypes.cast(half, ctypes.POINTER(ctypes.c_uint64))[0] = round(seconds() * 5e6)
        return 1

    return SimpleNamespace(
        pthread_mach_thread_np=lambda thread: 7,
        thread_info=thread_info,
        OpenThread=lambda access, inherit, thread: 7,
        GetThreadTimes=get_thread_times,
        CloseHandle=lambda handle: 1,
    )


def clock_on(platform, library, monkeypatch):
    monkeypatch.setattr(thread_clock, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(thread_clock, "_library", lambda name: library)
    return thread_clock.clock_of_this_thread()


def test_another_thread_reads_this_ones_clock():
    clock = thread_clock.clock_of_this_thread()
    assert clock is not time.process_time
    with ThreadPoolExecutor(1) as pool:
        before, read, after = time.thread_time(), pool.submit(clock).result(), time.thread_time()
    assert before - 1e-3 <= read <= after + 1e-3


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_each_system_has_its_clock_and_a_wrong_one_is_not_trusted(platform, monkeypatch):
    clock = clock_on(platform, system_library(time.thread_time), monkeypatch)
    assert clock is not time.process_time
    wrong = system_library(lambda: time.thread_time() + 1)
    assert clock_on(platform, wrong, monkeypatch) is time.process_time
    assert clock_on(platform, SimpleNamespace(), monkeypatch) is time.process_time
