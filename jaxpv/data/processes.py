"""Whether a process that left its number in shared storage is still alive."""

import os
import socket
import uuid
from pathlib import Path

import psutil


def place() -> str:
    """The host's name, and then what tells where process ids mean the same as here.

    Clones share their name and their machine id, but a kernel draws a new boot id at each start.
    """
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        unique = f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        unique = f"{uuid.getnode():x} {psutil.boot_time()}"
    return f"{socket.gethostname()} {unique}"


def has_ended(pid: int) -> bool:
    """Whether a process of this `place` is gone."""
    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
