"""Compiled code on disk, in a cache that cannot serve a stale or damaged entry.

An entry is named by a hash of all that it was made from, carries a checksum, and appears by an
atomic rename. Without a usable folder, nothing is kept.
"""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from epitwin.base.errors import ModelError
from epitwin.base.files import whole_file

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Entry:
    """What is made from the code in some files, and from other things that `repr` describes."""

    def __init__(self, files: Sequence[Path], *others: object) -> None:
        key = _hash_of_files(tuple(files)) + repr(others).encode()
        self.name = hashlib.sha256(key).hexdigest()

    def read(self) -> bytes | None:
        """None if it is missing or damaged."""
        with suppress(OSError, RuntimeError):
            stored = (_folder() / self.name).read_bytes()
            contents = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == self._checksum(contents):
                return contents
        return None

    def write(self, contents: bytes) -> None:
        """Keep it for other processes, if the folder can be written in."""
        with (
            suppress(ModelError, OSError, RuntimeError),
            whole_file(_folder() / self.name) as draft,
        ):
            draft.write_bytes(self._checksum(contents) + contents)

    def _checksum(self, contents: bytes) -> bytes:
        """It covers the name too, so that an entry under another's name is refused."""
        return hashlib.sha256(self.name.encode() + contents).digest()


def _folder() -> Path:
    """Raises RuntimeError if that needs an unknown home folder."""
    if chosen := os.environ.get("EPITWIN_CACHE"):
        return Path(chosen)
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        if caches := os.environ.get(variable):
            return Path(caches) / "epitwin"
    return Path.home() / ".cache" / "epitwin"


@cache
def _hash_of_files(files: tuple[Path, ...]) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
