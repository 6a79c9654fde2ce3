"""Compiled code on disk, private to the user. A cache that fails only costs a compilation."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from symdyn.core.errors import warn

_DIGEST_BYTES = 32


class BuildFailed(Exception):
    """Machine code cannot be made or loaded here. The message is one sentence."""


def folder() -> Path:
    """Without links, so that the path which is checked is the path which is read."""
    named = os.environ.get("SYMDYN_CACHE") or platformdirs.user_cache_dir("symdyn")
    return _real(named)


def _real(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def cached(kind: str, key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` gives, from disk if it was built before. `key` holds all it depends on."""
    name = f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:40]}"
    path = folder() / name
    if not _is_ready(path.parent):
        return build()
    with suppress(OSError):
        if sys.platform == "win32" or _is_own(path.lstat(), stat.S_IFREG):
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == _digest(name, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
    content = build()
    with suppress(OSError):
        _store(path, _digest(name, content) + content)
    return content


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_ready(directory: Path) -> bool:
    """Machine code is only run from a folder that no other user can write to, or replace."""
    try:
        if not directory.is_dir():
            for step in (*reversed(directory.parents), directory):  # each private, for any umask
                if not step.is_dir():
                    step.mkdir(mode=0o700, exist_ok=True)
        exposure = _exposure(directory)
    except OSError:
        return False
    if exposure:
        _warn_once(
            f"The cache {directory} is not used, since {exposure}. Every session will compile "
            "anew until that is changed, or SYMDYN_CACHE names a folder of your own."
        )
    return not exposure


@cache
def _warn_once(message: str) -> None:
    warn(message)


def _exposure(directory: Path) -> str | None:
    home = _real("~")
    if sys.platform == "win32":  # which keeps a user's profile private, and by default no more
        own = (home, _real(platformdirs.user_cache_dir("symdyn")))
        return None if any(map(directory.is_relative_to, own)) else f"it is outside {home}"
    if not _is_own(directory.lstat(), stat.S_IFDIR):
        return "other users can write to it"
    for parent in directory.parents:
        if parent not in home.parents and _lets_others_rename(parent.lstat()):
            return f"other users can write to {parent}"
    return None


if sys.platform != "win32":
    import grp
    import pwd

    def _is_own(status: os.stat_result, kind: int) -> bool:
        is_shared = status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        return stat.S_IFMT(status.st_mode) == kind and not is_shared

    def _lets_others_rename(status: os.stat_result) -> bool:
        if status.st_uid not in (0, os.geteuid()):
            return True
        writers = stat.S_IWOTH | (0 if _is_personal_group(status.st_gid) else stat.S_IWGRP)
        return bool(status.st_mode & writers) and not status.st_mode & stat.S_ISVTX

    def _is_personal_group(number: int) -> bool:
        """Many Linux systems give each user a group, and then let it write to ~/.cache."""
        with suppress(KeyError):
            if number == os.getegid() != 0:
                group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
                return {group.gr_name, *group.gr_mem} == {user}
        return False


def _store(path: Path, content: bytes) -> None:
    """Written aside and renamed, so that a concurrent reader sees all of it or nothing."""
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix="partial-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
