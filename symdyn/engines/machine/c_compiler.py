"""Whether there is a C compiler, found out without starting a build."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from functools import cache
from pathlib import Path


def compiler() -> str:
    """The command that setuptools will use. On Windows it takes Microsoft's, whatever CC says."""
    if sys.platform == "win32":
        return "cl"
    return os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"


@cache
def absence(command: str) -> str | None:
    """Why this compiler cannot be used, as far as can be told at once."""
    try:
        program, *options = shlex.split(command)
    except ValueError:
        return f"CC is {command!r}, which is not a command."
    path = shutil.which(program)
    if sys.platform == "win32":
        programs = os.environ.get("PROGRAMFILES(X86)") or os.environ.get("PROGRAMFILES", "")
        locator = Path(programs, "Microsoft Visual Studio", "Installer", "vswhere.exe")
        return None if path or locator.exists() else "Microsoft's C++ Build Tools are missing."
    if path is None:
        return f"There is no C compiler ({program})."
    # Without the developer tools, macOS has stubs there that open a dialog.
    is_stub = sys.platform == "darwin" and os.path.realpath(path).startswith("/usr/bin/")
    if is_stub and not _succeeds("/usr/bin/xcode-select", "--print-path"):
        return "Apple's command line tools are missing."
    return None if _succeeds(path, *options, "--version") else f"The C compiler {program} fails."


def _succeeds(*command: str) -> bool:
    try:
        return not subprocess.run(command, input=b"", capture_output=True).returncode
    except OSError:
        return False
