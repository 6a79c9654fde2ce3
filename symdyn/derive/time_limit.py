"""A time limit for pure-Python work, in any thread and on any platform.

The work runs in the caller's thread, and only that thread's processor time counts: a pause, a
sleeping laptop or other programs use none of it. A watcher thread interrupts the work, as Ctrl-C
would, so nothing is left computing afterwards. One long call into C is interrupted only when it
returns. Whatever may rest on a limit is cached with `remembered`, never with `lru_cache`.
"""

import contextvars
import ctypes
import sys
import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from traceback import walk_tb
from types import FrameType, SimpleNamespace
from typing import Any, ParamSpec, TypeVar

import mpmath

from symdyn.core.errors import SymdynError
from symdyn.derive.thread_clock import clock_of_this_thread

Result = TypeVar("Result")
Question = ParamSpec("Question")

_REPEAT = 0.05  # seconds between interrupts, since a bare `except:` may swallow one
_GLANCE = 0.002  # seconds; the least wait between two readings of the clock
_ALGEBRA = ("sympy", "mpmath")
_TOOLS = {*sys.stdlib_module_names, "numpy", "scipy"}  # their errors are their callers'
_REFUSALS = (SymdynError, NotImplementedError, RecursionError, MemoryError)


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.tally = SimpleNamespace(time_outs=0)  # an object, so that its watchers can count too


_this_thread = _ThisThread()


class TimeUp(BaseException):
    """The time ran out. It is no Exception, so that `except Exception` lets it pass."""


class _Watcher(threading.Thread):
    def __init__(self, seconds: float) -> None:
        super().__init__(name="symdyn time limit", daemon=True)
        self.target, self.tally = threading.get_ident(), _this_thread.tally
        self.clock = clock_of_this_thread()
        self.deadline = self.clock() + min(seconds, threading.TIMEOUT_MAX / 2)
        # A class for each limit, so that an inner handler cannot catch an outer limit.
        self.interrupt: type[BaseException] = type("Interrupt", (BaseException,), {})
        self.armed = True
        self.finished = threading.Event()

    def run(self) -> None:
        send = ctypes.pythonapi.PyThreadState_SetAsyncExc
        target, interrupt = ctypes.c_ulong(self.target), ctypes.py_object(self.interrupt)
        # A thread's time passes no faster than the wall's, so waiting what is left is never late.
        while (left := self.deadline - self.clock()) > 0:
            if self.finished.wait(max(left, _GLANCE)):
                return
        self.tally.time_outs += 1
        wait = 0.0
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
    """`function(*args)`, or TimeUp after `seconds` of work. Limits nest, each to its own call."""
    if not seconds > 0:
        _this_thread.tally.time_outs += 1
        raise TimeUp
    watcher, precision = _Watcher(seconds), mpmath.mp.prec
    try:
        try:
            watcher.start()
            # In a copy, so that no setting outlives a `with` block that an interrupt cuts short.
            return contextvars.copy_context().run(_work, function, args)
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
    except TimeUp:
        return None
    except Exception as error:
        if _is_giving_up(error):
            return None
        raise


def _is_giving_up(error: Exception) -> bool:
    """SymPy gives up with errors of many unrelated types, so what tells is who raised one."""
    if isinstance(error, _REFUSALS) or type(error).__module__.partition(".")[0] in _ALGEBRA:
        return True
    modules = (frame.f_globals.get("__name__") or "" for frame, _ in walk_tb(error.__traceback__))
    packages = (name.partition(".")[0] for name in modules if name not in ("", __name__))
    callers = [name for name in packages if name not in _TOOLS]
    return not callers or callers[-1] in _ALGEBRA


def remembered(function: Callable[Question, Result]) -> Callable[Question, Result]:
    """Like `lru_cache`, but an answer is not kept if any limit ran out on the way to it.

    What is kept therefore depends on no limit. Only positional arguments make the key, so a
    limit that is passed by keyword shares its answers with every other limit.
    """
    shelf: Callable[..., list[Result]] = lru_cache(maxsize=256)(lambda *question: [])

    @wraps(function)
    def ask(*question: Question.args, **limits: Question.kwargs) -> Result:
        if kept := shelf(*question):
            return kept[0]
        before = _this_thread.tally.time_outs
        answer = function(*question, **limits)
        if _this_thread.tally.time_outs == before:
            kept.append(answer)
        return answer

    return ask
