"""Everything that symdyn raises or warns of."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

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
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SymdynWarning, stacklevel=level)
