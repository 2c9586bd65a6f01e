"""What Windows does differently with files.

There a file cannot be renamed or removed while a handle that forbids it is open, and `open` always forbids it.
"""

import ctypes
import msvcrt
import os
import re
import sys
from ctypes.wintypes import DWORD, HANDLE, LPCWSTR, LPVOID
from pathlib import Path

assert sys.platform == "win32"  # which also tells mypy

_READ, _WRITE, _DELETE = 0x80000000, 0x40000000, 0x00010000  # kinds of access
_SHARE_ALL, _OPEN_EXISTING, _NORMAL = 0x7, 3, 0x80
_SHARING_VIOLATION = 32
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]|^(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\.|$)', re.IGNORECASE)

_create_file = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
_create_file.argtypes = [LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE]
_create_file.restype = ctypes.c_ssize_t


def _opened(path: str | Path, access: int) -> int:
    handle = _create_file(os.fspath(path), access, _SHARE_ALL, None, _OPEN_EXISTING, _NORMAL, None)
    if handle == -1:
        code = ctypes.get_last_error()
        raise OSError(None, ctypes.FormatError(code), os.fspath(path), code)
    return msvcrt.open_osfhandle(handle, os.O_NOINHERIT)


def open_movable(path: str, flags: int) -> int:
    """An `opener` of existing files that leaves them free to be renamed or removed, as they are on other systems."""
    return _opened(path, _READ | _WRITE if flags & os.O_RDWR else _READ)


def is_held(path: Path) -> bool:
    """Whether a program has the file open so that it cannot be renamed."""
    try:
        os.close(_opened(path, _DELETE))
    except OSError as error:
        return error.winerror == _SHARING_VIOLATION
    return False


def is_forbidden(name: str) -> bool:
    """A colon would hide the data in a stream of another file, and a device's name would discard it."""
    return bool(_FORBIDDEN.search(name))
