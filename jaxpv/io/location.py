"""Paths and URIs, as a pyarrow file system and a path in it."""

import os
import re

import pyarrow as pa
from pyarrow import fs

from ..errors import UsageError


def is_uri(location: str) -> bool:
    """Whether this is a URI rather than a local path."""
    return re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", location) is not None


def resolve(location: str | os.PathLike[str]) -> tuple[fs.FileSystem, str]:
    """The file system that holds a location, and its path there."""
    location = os.fspath(location)
    if not is_uri(location):
        return fs.LocalFileSystem(), os.path.abspath(os.path.expanduser(location))
    if re.match(r"[^/]+//[^/]*:[^/]*@|.*[?&][^=]*(secret|password|token|sig|key)[^=]*=", location):
        raise UsageError(
            "A URI holds credentials, which would end up in logs and in the store. Put them in "
            "the environment instead, as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    try:
        system, path = fs.FileSystem.from_uri(location)
    except (pa.ArrowException, OSError) as error:
        raise UsageError(f"{location} cannot be opened: {error}") from error
    return system, path.rstrip("/")


def inside(location: str, name: str) -> str:
    """The location of `name` in a folder, keeping a URI's options at the end."""
    folder, mark, options = location.partition("?") if is_uri(location) else (location, "", "")
    return f"{folder.rstrip('/')}/{name}{mark}{options}"
