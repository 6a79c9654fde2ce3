"""Everything that symdyn raises or warns of."""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class SymdynError(Exception):
    """The base of every symdyn error."""


class ModelError(SymdynError, ValueError):
    """A declaration, a name or a parameter value is wrong."""


class DataError(SymdynError, ValueError):
    """Data or a file cannot be read, or cannot be used as asked."""


class NoClosedForm(SymdynError):
    """No formula was found; the message says what was tried."""


class SimulationError(SymdynError):
    """A trajectory could not be computed. `time` and `state` say where, when that is known."""

    def __init__(self, message: str, time: float | None = None, state: str | None = None) -> None:
        super().__init__(message)
        self.time = time
        self.state = state


class FitError(SymdynError):
    """A fit, or a question put to one, has no answer."""


class SymdynWarning(UserWarning):
    """A result stands, but needs care."""


@contextmanager
def as_model_errors() -> Iterator[None]:
    """SymPy rejects a senseless expression with whatever exception it happens upon."""
    try:
        yield
    except SymdynError:
        raise
    except RecursionError:
        raise ModelError("The nesting of an expression is past the limit.") from None
    except (TypeError, ValueError, LookupError, ArithmeticError, NotImplementedError) as error:
        raise ModelError(f"An expression is not valid: {str(error).strip()[:200]}") from error


def warn(message: str) -> None:
    """Issue a SymdynWarning that points at the user's own line."""
    if (kept := _treatment(SymdynWarning)) is not None:
        if isinstance(kept, list):
            kept.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SymdynWarning, stacklevel=level)


# `warnings.catch_warnings` swaps the filters of the whole process, and two threads that overlap
# put back each other's. What follows acts on the calling thread alone.


def silenced(*categories: type[Warning]) -> AbstractContextManager[None]:
    """Ignore these warnings in this thread. Our own are ignored only if SymdynWarning is named."""
    return _treated(*((category, "ignore") for category in categories))


def as_errors(category: type[Warning]) -> AbstractContextManager[None]:
    """Raise a library's warnings of this category, in this thread."""
    return _treated((category, "error"))


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The messages of our own warnings in this thread, which are not shown. Others are ignored."""
    messages: list[str] = []
    with _treated((SymdynWarning, messages), (Warning, "ignore")):
        yield messages


_Rule = tuple[type[Warning], str | list[str]]
_rules: ContextVar[tuple[_Rule, ...]] = ContextVar("rules", default=())  # the innermost first


def _treatment(category: type) -> str | list[str] | None:
    for covered, treatment in _rules.get():
        if covered is category or (category is not SymdynWarning and issubclass(category, covered)):
            return treatment
    return None


class _ByThread(type):
    """A category that holds the warnings which the asking thread treats as its name says."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _treatment(category) == cls.__name__


_FILTERS = [(x, None, _ByThread(x, (Warning,), {}), None, 0) for x in ("ignore", "error")]
_filtering = threading.Lock()
_blocks: list[object] = []  # those under way, in any thread; the last to end removes the filters


@contextmanager
def _treated(*rules: _Rule) -> Iterator[None]:
    token = _rules.set((*rules, *_rules.get()))
    try:
        with _filtering:
            _blocks.append(token)
            _lead_filters_with(_FILTERS)
        yield
    finally:
        _rules.reset(token)
        with _filtering:
            _blocks[:] = [block for block in _blocks if block is not token]
            if not _blocks:
                _lead_filters_with([])


def _lead_filters_with(first: list[Any]) -> None:
    filters: Any = warnings.filters
    filters[:] = [*first, *(entry for entry in filters if entry not in _FILTERS)]
