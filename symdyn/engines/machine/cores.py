"""How many cores to use, and the threads that run compiled code on them."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache


def core_count() -> int:
    """SYMDYN_CORES if that is set, else the cores that this process may run on."""
    stated = os.environ.get("SYMDYN_CORES", "")
    if stated.isdecimal() and int(stated) > 0:
        return int(stated)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads() -> ThreadPoolExecutor:
    return _threads_of(os.getpid())  # threads do not survive a fork


@lru_cache(maxsize=1)
def _threads_of(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="symdyn")
