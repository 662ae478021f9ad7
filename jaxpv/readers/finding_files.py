"""The files that paths, folders, globs and URIs stand for."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyarrow import fs

from ..data.archives import members
from ..data.location import inside, is_uri, resolve
from ..errors import InputError

_HIDDEN = re.compile(r"(^|/)[._~]")
_NOT_DATA = re.compile(
    r"(^|/)(readme|licen[cs]e|thumbs\.db|desktop\.ini)"
    r"|\.(md|pdf|png|jpe?g|gif|bmp|tiff?|svg|html?|docx?|pptx?|py|ipynb|toml|ya?ml|crc|tmp|part)$",
    re.IGNORECASE,
)
_BESIDE_CURVES = re.compile(r"\.(truth|events)(?=(\.\w+)?(\?.*)?$)")
"""What `simulate` adds to the name of its curves, for the tables that it writes beside them."""


class Found(NamedTuple):
    """A file or folder, its size and time if a listing gave them, and any reason to pass it over."""

    file: str
    info: fs.FileInfo | None = None
    passed_over: str = ""


def _reason(name: str) -> str:
    if _HIDDEN.search(name):
        return "its name marks it as hidden"
    return "its name marks it as a document, a picture or a draft" if _NOT_DATA.search(name) else ""


def _passing_over_truth(listed: list[Found]) -> Iterator[Found]:
    """The same files, with x.truth.csv and x.events.csv passed over if x.csv is among them."""
    files = {found.file for found in listed}
    for found in listed:
        curves = _BESIDE_CURVES.sub("", found.file)
        if curves != found.file and curves in files:
            found = found._replace(passed_over="it is named as a simulation's truth or events")
        yield found


def _remote_files(location: str) -> Iterator[Found]:
    name, mark, query = location.partition("?")
    folder = re.sub(r"/[^/]*[*\[].*", "", name)
    system, root = resolve(folder + mark + query)
    if (info := system.get_file_info(root)).type != fs.FileType.Directory:
        yield Found(location, info if folder == name else None)
        return
    listed = system.get_file_info(fs.FileSelector(root, recursive=True))
    for info in sorted(listed, key=lambda info: info.path):
        within = info.path[len(root) :]
        file = folder.rstrip("/") + within
        if info.is_file and (folder == name or fnmatch.fnmatch(file, name)):
            yield Found(file + mark + query, info, _reason(within))


def _is_store(folder: str) -> bool:
    return all(os.path.isdir(os.path.join(folder, name)) for name in ("fits", "_staging"))


def _local_files(name: str, store: str | None) -> Iterator[Found]:
    name = os.path.expanduser(name)
    for match in [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True)):
        if not os.path.isdir(match):
            yield Found(match)
            continue
        unlisted: list[OSError] = []
        for folder, folders, files in os.walk(match, onerror=unlisted.append):
            yield from (Found(os.path.join(folder, f), None, _reason(f)) for f in sorted(files))
            folders.sort()
            for inner in list(folders):
                path = os.path.join(folder, inner)
                other_store = _is_store(path) and identity(path) != store
                if reason := "it is a store" if other_store else _reason(inner):
                    folders.remove(inner)
                    yield Found(path, None, reason)
        # A folder that cannot be listed is an input that fails, so an overwrite keeps its rows.
        yield from (Found(error.filename) for error in unlisted)


def _through_archives(listed: Iterable[Found]) -> Iterator[Found]:
    """The same files, with each zip archive's own files in its place."""
    for found in listed:
        try:
            packed = {} if found.passed_over else members(found.file) or {}
        except (InputError, OSError):  # Reading it will say what is wrong.
            packed = {}
        inner = [Found(inside(found.file, k), packed[k].info, _reason(k)) for k in sorted(packed)]
        yield from inner
        if all(one.passed_over for one in inner):
            yield found


def identity(location: str) -> str:
    """One spelling for all the ways to name a file."""
    return location.partition("?")[0] if is_uri(location) else os.path.realpath(location)


def list_inputs(
    inputs: Iterable[str], besides: Iterable[str | None] = (), store: str | None = None
) -> dict[str, Found]:
    """What paths, folders, globs and URIs stand for, by `identity`.

    A zip archive is a folder. In folders, hidden files, pictures, documents, a simulation's truth and events, the files
    `besides` and stores other than `store` are passed over. An input that matches nothing is kept,
    so that reading it reports the fault.
    """
    files: dict[str, Found] = {}
    others = {identity(os.fspath(other)) for other in besides if other}

    def marked(found: Found, name: str) -> Found:
        taken = others and found.file != name and identity(found.file) in others
        return found._replace(passed_over="an option names it for another use") if taken else found

    for name in inputs:
        try:
            listed = list(_remote_files(name) if is_uri(name) else _local_files(name, store))
        except OSError as error:
            raise InputError(f"{name}: it cannot be listed: {error}") from error
        if all(found.passed_over for found in listed):
            listed.append(Found(name))
        opened = _through_archives(marked(found, name) for found in listed)
        for found in _passing_over_truth([marked(found, name) for found in opened]):
            if (key := identity(found.file)) not in files or files[key].passed_over:
                files[key] = found
    return files


def find_files(inputs: Iterable[str], besides: Iterable[str | None] = ()) -> list[str]:
    """The files of `list_inputs` that are to be read."""
    return [found.file for found in list_inputs(inputs, besides).values() if not found.passed_over]
