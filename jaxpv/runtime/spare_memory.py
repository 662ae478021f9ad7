"""Reusing freed memory, and handing it back to the system."""

import ctypes
import sys

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_TRIM, _TUNE = (getattr(_LIBC, name, None) for name in ("malloc_trim", "mallopt"))
_M_ARENA_MAX = -8


def give_back() -> None:
    """Release the holes in glibc's heaps. Other allocators need no telling.

    A batch's large arrays come and go among small ones that stay, on threads that each have their
    own heap. So the holes are seldom reused whole, and a long job would grow batch by batch.
    """
    if _TRIM:
        _TRIM(ctypes.c_size_t(0))


def share_one_heap() -> None:
    """Let each thread reuse what the others have freed, which saves asking the system for more.

    It lasts for the process, so it is for a command and not for a library call.
    """
    if _TUNE:
        _TUNE(_M_ARENA_MAX, 1)
