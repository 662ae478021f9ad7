"""Which files in a store's folder are jaxpv's. It deletes no other, and writes among no others."""

import re
from collections.abc import Sequence

from ..errors import StoreError
from .folder import DERIVED, Folder

_DRAFT = r"\.[0-9a-f]{32}\.tmp"
_NAMES = {
    "fits": r"part-\d{8}\.parquet",
    "runs": r"runs\.parquet",
    **{table: rf"{table}\.parquet" for table in DERIVED},
    "_ledger": r"claims-\d{8}\.parquet|files\.parquet|journal\.json",
    "_staging": rf"[0-9a-f]{{32}}\.(parquet|arrow)|{_DRAFT}",
    "_leases": rf"[0-9a-f]{{32}}\.json|{_DRAFT}",
    "_points": r"[0-9a-f]{32}\.parquet",
    "_steps": r"steps\.parquet",
    "_inventory": r"parts\.parquet",
    "_damaged": r"[0-9a-f]{32}\.damaged",
    "_drafts": _DRAFT,
}
"""The names that jaxpv gives its files in each of its folders."""
FORMAT_1_LEDGER = "_ledger/files.parquet"
FOR_FITS = tuple(folder for folder in _NAMES if folder not in DERIVED)


def has_own_name(path: str) -> bool:
    """Whether a path from the store's root is one that jaxpv would write."""
    folder, _, name = path.partition("/")
    return folder in _NAMES and re.fullmatch(_NAMES[folder], name) is not None


def _is_stamped(store: Folder, file: str) -> bool:
    try:
        return b"jaxpv" in (store.schema(file).metadata or {})
    except StoreError:
        return is_cut_table(store, file)


def _is_used(store: Folder) -> bool:
    """Whether a job has written to this folder."""
    return any(map(has_own_name, [*store.entries("fits"), *store.entries("_ledger")]))


def is_cut_table(store: Folder, file: str) -> bool:
    """Whether a file in a store is what a cut or a power failure leaves of a Parquet file."""
    if not (store.is_damaged(file) and (file.startswith("runs/") or _is_used(store))):
        return False
    return b"PAR1".startswith(store.content(file)[:4].rstrip(b"\0"))


def is_own(store: Folder, path: str) -> bool:
    """Whether jaxpv wrote what is at a path from the store's root.

    A user could well have a `rates/rates.parquet` too, so such a file must bear our stamp.
    """
    if has_own_name(path):
        return path.partition("/")[0] not in (*DERIVED, "runs") or _is_stamped(store, path)
    if path in _NAMES and path[0] == "_":
        return all(map(has_own_name, store.entries(path)))
    return path == "report.html"


def own_files(store: Folder, folder: str) -> list[str]:
    """jaxpv's files in a folder."""
    return [file for file in store.entries(folder) if is_own(store, file)]


def refuse_clashes(store: Folder, folders: Sequence[str]) -> None:
    """Refuse to write to folders in which readers would take a user's files for jaxpv's.

    A folder that is not yet a store must be free for every table, so that no later command fails.
    """
    used = any(has_own_name(file) for name in ("fits", "runs") for file in store.entries(name))
    top = store.entries("")
    for folder in _NAMES if "fits" in folders and not used else folders:
        if folder in top and top[folder].is_file:
            raise _clash(store, folder, folder)
        for file in store.entries(folder) if folder in top else ():
            name = file.partition("/")[2]
            # Readers pass over hidden files, and no reader looks in a store's own folders.
            harmless = name[0] in "._" or (used and folder[0] == "_")
            if not (harmless or is_own(store, file)):
                raise _clash(store, folder, file)


def _clash(store: Folder, folder: str, file: str) -> StoreError:
    return StoreError(
        f"{store.location} holds {file}, which jaxpv did not write, and a store needs the name "
        f"{folder} for itself. Nothing was changed. Move it away, or give --out a folder of its own."
    )
