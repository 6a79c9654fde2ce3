"""The `symdyn` command. Nothing heavy is imported before the arguments have been read."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from symdyn.cli.arguments import parser
from symdyn.cli.output import complain
from symdyn.core.errors import SymdynError, SymdynWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 for an error, 2 for bad usage, 130 after Ctrl-C."""
    options = parser().parse_args(arguments)
    if options.command is None:
        parser().print_help()
        return 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("default", SymdynWarning)
            warnings.showwarning = lambda message, *rest, **more: complain("warning", message)
            import_module(f"symdyn.cli.{options.command}_command").run(options)
    except KeyboardInterrupt:
        complain("stopped", "interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit fails too
        return 1
    except Exception as error:
        if os.environ.get("SYMDYN_DEBUG"):
            raise
        expected = isinstance(error, SymdynError | OSError)
        fault = f"A fault in symdyn ({error!r}). Set SYMDYN_DEBUG=1 for a traceback to report."
        complain("error", error if expected else fault)
        return 1
    return 0
