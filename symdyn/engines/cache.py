"""Compiled code on disk, private to the user. A cache that fails only costs a compilation."""

import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

_DIGEST_BYTES = 32


class BuildFailed(Exception):
    """A compiler is missing or has refused."""


def folder() -> Path:
    return Path(os.environ.get("SYMDYN_CACHE") or platformdirs.user_cache_dir("symdyn"))


def cached(kind: str, key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` gives, from disk if it was built before. `key` holds all it depends on."""
    name = f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:40]}"
    path = folder() / name
    with suppress(OSError):
        if _is_private(path.parent):
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == _digest(name, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
    content = build()
    with suppress(OSError):
        _store(path, _digest(name, content) + content)
    return content


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_private(directory: Path) -> bool:
    """Machine code is only run from a folder that no other user can write to."""
    if not hasattr(os, "geteuid"):
        return True
    status = directory.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & 0o002


def _store(path: Path, content: bytes) -> None:
    """Written aside and renamed, so that a concurrent reader sees all of it or nothing."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix="partial-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)


def build_apart(module: str, job: str = "", environment: dict[str, str] | None = None) -> bytes:
    """Run a module's `build(job)` in a new process and an empty folder, and return its bytes.

    Compilers read the working folder, change global settings and may exit.
    """
    folders = [os.path.abspath(entry) for entry in sys.path]
    script = (
        f"import os, pathlib, sys; sys.path[:] = {folders!r}; "
        f"from {module} import build; pathlib.Path('built').write_bytes(build(sys.stdin.read()))"
        "; os._exit(0)"  # taking a compiler's objects apart would waste half a second
    )
    with tempfile.TemporaryDirectory(prefix="symdyn-") as empty:
        try:
            child = subprocess.run(
                [sys.executable, "-c", script],
                input=job.encode(),
                capture_output=True,
                cwd=empty,
                env=os.environ | {"TMPDIR": empty} | (environment or {}),
            )
        except OSError as error:
            raise BuildFailed(str(error)) from None
        if child.returncode:
            raise BuildFailed(child.stderr.decode(errors="replace").strip()[-2000:])
        return Path(empty, "built").read_bytes()
