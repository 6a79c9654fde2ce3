"""A time limit for pure-Python work, in any thread and on any platform.

The work runs in the caller's thread. A watcher thread interrupts it, as Ctrl-C would, so nothing
is left computing afterwards. One long call into C is interrupted only when it returns.
"""

import ctypes
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

import mpmath

Result = TypeVar("Result")

_REPEAT = 0.05  # seconds between interrupts, since a bare `except:` may swallow one


class TimeUp(BaseException):
    """The time ran out. It is no Exception, so that `except Exception` lets it pass."""


class _Watcher(threading.Thread):
    def __init__(self, seconds: float) -> None:
        super().__init__(name="symdyn time limit", daemon=True)
        self.seconds = min(seconds, threading.TIMEOUT_MAX)
        self.target = threading.get_ident()
        # A class for each limit, so that an inner handler cannot catch an outer limit.
        self.interrupt: type[BaseException] = type("Interrupt", (BaseException,), {})
        self.armed = True
        self.finished = threading.Event()

    def run(self) -> None:
        send = ctypes.pythonapi.PyThreadState_SetAsyncExc
        target, interrupt = ctypes.c_ulong(self.target), ctypes.py_object(self.interrupt)
        wait = self.seconds
        while not self.finished.wait(wait) and self.armed:
            if not _is_delicate(sys._current_frames().get(self.target)) and self.armed:
                send(target, interrupt)
            wait = _REPEAT


def _is_delicate(frame: FrameType | None) -> bool:
    """Whether the work is in the middle of an import, or of starting or ending an inner limit."""
    while frame is not None and frame.f_code is not _work.__code__:
        if frame.f_code is within.__code__ or "importlib._bootstrap" in frame.f_code.co_filename:
            return True
        frame = frame.f_back
    return False


def _work(function: Callable[..., Result], args: tuple[Any, ...]) -> Result:
    return function(*args)


def within(seconds: float, function: Callable[..., Result], *args: Any) -> Result:
    """`function(*args)`, or TimeUp after `seconds`. Limits nest; each raises at its own call."""
    if not seconds > 0:
        raise TimeUp
    watcher, precision = _Watcher(seconds), mpmath.mp.prec
    try:
        try:
            watcher.start()
            return _work(function, args)
        finally:
            watcher.armed = False
            watcher.finished.set()
            if watcher.is_alive():
                watcher.join()
    except watcher.interrupt:
        mpmath.mp.prec = precision  # the interrupt may have come while it was raised
        raise TimeUp from None


def attempt(seconds: float, function: Callable[..., Result], *args: Any) -> Result | None:
    """`function(*args)`, or None if it takes too long or SymPy gives up on it."""
    try:
        return within(seconds, function, *args)
    except (TimeUp, Exception):  # SymPy gives up with errors of many unrelated types
        return None
