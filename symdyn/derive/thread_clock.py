"""The processor time of one thread, as another thread can read it.

`time.thread_time` tells a thread only its own, so each system is asked in its own way.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

Clock = Callable[[], float]

_SLACK = 0.05  # seconds; Windows counts in ticks of 16 ms
_THREAD_BASIC_INFO, _BASIC_INFO_WORDS = 3, 10  # mach/thread_info.h
_THREAD_QUERY_LIMITED_INFORMATION = 0x0800  # winnt.h


def clock_of_this_thread() -> Clock:
    """A clock that any thread may read for as long as this one lives.

    The system's is used only if it agrees with Python's. Otherwise the whole process is counted,
    which also stands still in a pause, and runs fast only while other threads of ours compute.
    """
    try:
        before = time.thread_time()
        clock = {"darwin": _mach_clock, "win32": _windows_clock}.get(sys.platform, _posix_clock)()
        if before - _SLACK <= clock() <= time.thread_time() + _SLACK:
            return clock
    except (AttributeError, OSError):
        pass
    return time.process_time


def _posix_clock() -> Clock:
    return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))


def _mach_clock() -> Clock:
    system = _library("/usr/lib/libSystem.B.dylib")
    port = ctypes.c_uint(system.pthread_mach_thread_np(ctypes.c_void_p(threading.get_ident())))

    def read() -> float:
        info, words = (ctypes.c_int * _BASIC_INFO_WORDS)(), ctypes.c_uint(_BASIC_INFO_WORDS)
        if system.thread_info(port, _THREAD_BASIC_INFO, info, ctypes.byref(words)):
            raise OSError("thread_info failed")
        user, user_microseconds, kernel, kernel_microseconds = info[:4]
        return float(user + kernel + 1e-6 * (user_microseconds + kernel_microseconds))

    return read


def _windows_clock() -> Clock:
    system, thread = _library("kernel32"), ctypes.c_uint32(threading.get_native_id())
    system.OpenThread.restype = ctypes.c_void_p

    def read() -> float:
        handle = ctypes.c_void_p(system.OpenThread(_THREAD_QUERY_LIMITED_INFORMATION, 0, thread))
        _, _, kernel, user = times = [ctypes.c_uint64() for _ in range(4)]
        known = system.GetThreadTimes(handle, *map(ctypes.byref, times))
        system.CloseHandle(handle)
        if not known:
            raise OSError("GetThreadTimes failed")
        return 1e-7 * (kernel.value + user.value)

    return read


@cache
def _library(name: str) -> Any:
    """An instance of our own, so that the types set on it reach no other package."""
    return getattr(ctypes, "WinDLL", ctypes.CDLL)(name)
