"""A few bytes of an input file, by which a copy of it is known, and a later version that goes on.

A job may read a text file while it is being written, and take half an id or half a sweep for a
curve. Only a later version shows that: it has the same bytes, and they now make other curves.
"""

import hashlib
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from ..data.location import open_file

END_BYTES = 2**16
"""What a fingerprint takes of each end of a file."""
TAIL_BYTES = 160
"""Enough of a text's end to hold several measured numbers, which no other curve repeats."""
_BLOCK_BYTES = 2**22
_NOT_TEXT = (b"PAR1", b"PK\x03\x04", b"ARROW1", b"\x1f\x8b")


class Sample(NamedTuple):
    """What a job saw of a file. It is empty if the file could not be read.

    Attributes:
        fingerprint: A hash of its size, start and end.
        tail: The last bytes of a text, unless it has the same shortly before.
    """

    fingerprint: str = ""
    size: int = 0
    tail: bytes = b""

    def ends_a_line(self) -> bool:
        """Whether the tail does, in any encoding."""
        return self.tail.rstrip(b"\0").endswith((b"\n", b"\r"))

    def is_cut(self, other: "Sample") -> bool:
        """Whether a text stops within a line, though another version of it does not."""
        return bool(self.tail) and not self.ends_a_line() and other.ends_a_line()


def _sample(file: pa.NativeFile, size: int) -> Sample:
    """The sample of a file's first `size` bytes."""
    start = file.read(min(size, END_BYTES))
    file.seek(rest := max(len(start), size - END_BYTES))
    ends = start + (file.read(size - rest) if size > rest else b"")
    tail = ends[-TAIL_BYTES:]
    telling = not start.startswith(_NOT_TEXT) and ends.find(tail) == len(ends) - len(tail)
    fingerprint = hashlib.sha256(b"%d %b" % (size, ends)).hexdigest()[:24]
    return Sample(fingerprint, size, tail if telling else b"")


def sample_of(location: str, content: pa.Buffer | None = None) -> Sample:
    """A file's sample. `content` is its bytes, if they are at hand."""
    with suppress(OSError), open_file(location, content) as file:
        return _sample(file, file.size())
    return Sample()


def has_grown(location: str, earlier: Sample) -> bool:
    """Whether a file starts with the whole of an earlier one, and has more."""
    with suppress(OSError), open_file(location) as file:
        longer = 0 < earlier.size < file.size()
        return longer and _sample(file, earlier.size).fingerprint == earlier.fingerprint
    return False


def after_tail(location: str, earlier: Sample) -> bytes:
    """The next few bytes after an earlier file's tail, if a file has that tail exactly once."""
    tail, found, text = earlier.tail, list[bytes](), b""
    with suppress(OSError), open_file(location) as file:
        for first in range(0, file.size() if tail else 0, _BLOCK_BYTES):
            file.seek(first)
            text, at = file.read(_BLOCK_BYTES + len(tail) + 2), -1
            while 0 <= (at := text.find(tail, at + 1)) < _BLOCK_BYTES:
                found.append(text[at + len(tail) :][:2])
                if len(found) > 1:
                    return b""
    return found[0] if found else b""
