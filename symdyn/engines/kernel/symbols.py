"""What machine code needs from outside, and where this process has it.

LLVM links a symbol that it cannot find to address 0, or aborts. Nor does the source tell what is
needed, since code generation adds calls of its own. So the needs are read from the object file.
"""

import ctypes
import struct
import sys
from functools import cache

from symdyn.engines.machine.cache import BuildFailed

_ELF_SYMBOL_TABLE, _MACH_SYMBOL_TABLE, _MACH_UNDEFINED_EXTERNAL = 2, 2, 1


def needed(code: bytes) -> set[str]:
    """The undefined symbols of an object file, by their names in C. Windows gets ELF too."""
    if code.startswith(b"\x7fELF\x02\x01"):
        return _needed_by_elf(code) - {"", "_GLOBAL_OFFSET_TABLE_"}  # which the loader makes
    if code.startswith(b"\xcf\xfa\xed\xfe"):
        return {name.removeprefix("_") for name in _needed_by_mach(code)}
    raise BuildFailed("This system's machine code is not 64-bit little-endian ELF or Mach-O.")


def _needed_by_elf(code: bytes) -> set[str]:
    first, stride, count = struct.unpack_from("<Q10xHH", code, 40)
    sections = [struct.unpack_from("<4xI16xQQI", code, first + i * stride) for i in range(count)]
    return {
        _name(code, sections[strings][1] + name)
        for kind, start, size, strings in sections
        if kind == _ELF_SYMBOL_TABLE
        for name, section in struct.iter_unpack("<I2xH16x", code[start : start + size])
        if not section
    }


def _needed_by_mach(code: bytes) -> set[str]:
    place = 32
    for _ in range(struct.unpack_from("<I", code, 16)[0]):
        command, size = struct.unpack_from("<II", code, place)
        if command == _MACH_SYMBOL_TABLE:
            start, count, strings = struct.unpack_from("<III", code, place + 8)
            table = struct.iter_unpack("<IB11x", code[start : start + 16 * count])
            return {_name(code, strings + at) for at, x in table if x == _MACH_UNDEFINED_EXTERNAL}
        place += size
    return set()


def _name(code: bytes, start: int) -> str:
    return code[start : code.index(0, start)].decode()


@cache
def _c_libraries() -> list[ctypes.CDLL]:
    """On Windows several loaded libraries have an `exp`, and only ntdll has the stack probe."""
    names = ("ucrtbase", "ntdll") if sys.platform == "win32" else (None,)
    return [ctypes.CDLL(name) for name in names]


@cache
def address_of(name: str) -> int:
    for library in _c_libraries():
        try:
            if address := ctypes.cast(library[name], ctypes.c_void_p).value:
                return address
        except AttributeError:
            continue
    raise BuildFailed(f"The compiled code needs '{name}', which this system's C library lacks.")
