"""Standard streams that outlast their reader, so that `| head` costs no file and no exit code."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class _Pipe(io.FileIO):
    def write(self, data: "ReadableBuffer") -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            _discard(self.fileno())
            return memoryview(data).nbytes


def _discard(descriptor: int) -> None:
    """Send whatever else is written there to nowhere."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)


def _lasting(stream: TextIO | None, original: TextIO | None) -> TextIO:
    """What to write to in place of a standard stream. Only a pipe or a socket is replaced."""
    if stream is None:  # it was closed before we started
        return io.StringIO()
    if isinstance(stream, io.TextIOWrapper):  # a console that lacks a letter must not end the run
        stream.reconfigure(errors="backslashreplace")
    if stream is not original:
        return stream
    mode = os.fstat(stream.fileno()).st_mode
    if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
        return stream
    stream.flush()
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(
        pipe, stream.encoding, stream.errors, line_buffering=bool(stream.line_buffering)
    )


@contextmanager
def lasting_streams() -> Iterator[None]:
    before = sys.stdout, sys.stderr
    sys.stdout = _lasting(sys.stdout, sys.__stdout__)
    sys.stderr = _lasting(sys.stderr, sys.__stderr__)
    try:
        yield
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        sys.stdout, sys.stderr = before
