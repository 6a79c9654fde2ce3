"""Work in another process, and in a folder that is gone afterwards."""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from symdyn.engines.machine.cache import BuildFailed

_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # or Windows flashes a console

_PREFIX, _SPENT = "symdyn-", "spent-scratch"
_BUILD = """
import importlib, json, os, pathlib, sys
sys.path[:], module, job = json.load(sys.stdin)
pathlib.Path('built').write_bytes(importlib.import_module(module).build(job))
os._exit(0)  # taking a compiler's objects apart would waste half a second
"""
_REMOVE = """
import json, os, shutil, sys, time
left, tries = json.load(sys.stdin), 100
while (left := list(filter(os.path.exists, left))) and (tries := tries - 1):
    time.sleep(0.3)
    for path in left:
        shutil.rmtree(path, ignore_errors=True)
        if os.path.isdir(path):
            open(os.path.join(path, sys.argv[1]), 'w').close()
"""
_held: list[str] = []


def can_start_python() -> bool:
    """In a program that embeds Python, starting `sys.executable` would open that program again."""
    if not os.path.isfile(sys.executable or "") or getattr(sys, "frozen", False):
        return False
    paths = (sys.executable, os.path.realpath(sys.executable))
    return any("python" in os.path.basename(path).lower() for path in paths)


def build_apart(module: str, job: str = "", environment: dict[str, str] | None = None) -> bytes:
    """Run a module's `build(job)` in a new process and an empty folder, and return its bytes.

    Compilers read the working folder, change global settings and may exit.
    """
    if not can_start_python():
        raise BuildFailed(f"sys.executable is {sys.executable!r}, which is not Python.")
    request = json.dumps([[os.path.abspath(entry) for entry in sys.path], module, job])
    try:
        # A pipe would stay open for as long as any helper that a compiler leaves running.
        with scratch() as empty, (empty / "errors").open("w+b") as errors:
            settings = {"TMPDIR": str(empty), "PYTHONIOENCODING": "utf-8", **(environment or {})}
            child = subprocess.run(
                [sys.executable, "-W", "ignore", "-c", _BUILD],
                input=request.encode("ascii"),
                stdout=subprocess.DEVNULL,
                stderr=errors,
                cwd=empty,
                env=os.environ | settings,
                creationflags=_NO_WINDOW,
            )
            if not child.returncode and (empty / "built").exists():
                return (empty / "built").read_bytes()
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip().rpartition("\n")[2][-300:]
    except OSError as error:
        raise BuildFailed(f"Compiling could not start: {error}.") from None
    raise BuildFailed(f"Compiling failed: {said.rstrip('.') or f'exit code {child.returncode}'}.")


@contextmanager
def scratch() -> Iterator[Path]:
    """A private folder. Windows deletes no module while it is loaded, so that is left for later."""
    for mark in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/{_SPENT}"):  # of killed processes
        _discard(mark.parent)
    path = Path(tempfile.mkdtemp(prefix=_PREFIX))
    try:
        yield path
    finally:
        _discard(path)
        if path.exists():
            _held.append(str(path))


def _discard(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        os.close(os.open(path / _SPENT, os.O_CREAT | os.O_EXCL))  # only if the folder remains


@atexit.register
def _remove_once_gone() -> None:
    """Leave a process behind that removes what this one holds, as soon as this one has ended."""
    if _held and can_start_python():
        with suppress(OSError):
            remover = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _REMOVE, _SPENT],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=tempfile.gettempdir(),
                creationflags=_NO_WINDOW,
            )
            with remover.stdin as request:  # type: ignore[union-attr]
                request.write(json.dumps(_held).encode("ascii"))
