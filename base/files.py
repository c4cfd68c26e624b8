"""Reading a user's text in whatever encoding it was saved, and writing files whole."""

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epitwin.base.errors import ModelError, warn

PathLike = str | os.PathLike[str]


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise ModelError(f"{path} is not a file. Give the path of a file.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read {path}: {reason}. Check the path.") from None
    if len(data) > limit:
        raise ModelError(
            f"{path} is larger than the limit of {limit // 10**6} MB for this kind of file. "
            'Leave out what is not needed; a model keeps big arrays apart, as { file = "P.csv" }.'
        )
    return data


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a mark, and Windows-1252 for what is not."""
    head = data[:400]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = re.sub("[\udc80-\udcff]+", _as_windows, data.decode("utf-8-sig", "surrogateescape"))
    if "\0" in text:
        raise ModelError("it is not a text file, or is damaged. Save it again as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _as_windows(stray: re.Match[str]) -> str:
    if len(stray[0]) > 3:  # Western words have no such runs of accented letters
        warn("a file is not UTF-8, and its letters may be misread. Save it as UTF-8.")
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _unwritable(path: Path, error: OSError) -> ModelError:
    return ModelError(f"cannot write {path}: {error.strerror or error}. Choose another path.")


def check_writable(path: PathLike, is_folder: bool) -> Path:
    """The nearest folder that exists on the way to `path`, if it can be written in."""
    try:
        target = Path(path).resolve()
        if target.exists() and target.is_dir() != is_folder:
            has, wanted = ("file", "folder") if is_folder else ("folder", "file")
            raise ModelError(f"{path} is a {has}. Give the name of a {wanted}.")
        nearest = next(p for p in (target, *target.parents)[not is_folder :] if p.exists())
    except OSError as error:
        raise _unwritable(Path(path), error) from None
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)) and not _is_stream(Path(path)):
        raise ModelError(
            f"cannot write {path}: {nearest} is not a writable folder. Choose another."
        )
    return nearest


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which is written to and cannot be replaced."""
    return path.is_fifo() or path.is_char_device()


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yields a path to write to, which replaces `path` only if the block succeeds."""
    target = Path(path)
    check_writable(path, is_folder=False)
    if _is_stream(target):
        yield target
        return
    target = target.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(Path(path), error) from None


@contextmanager
def whole_folder(path: PathLike) -> Iterator[Path]:
    """Yields an empty folder, whose files move into `path` only if the block succeeds."""
    target = Path(path).resolve()
    draft = check_writable(path, is_folder=True) / f".{secrets.token_hex(6)}"
    try:
        draft.mkdir()
        yield draft
        for file in sorted(file for file in draft.rglob("*") if file.is_file()):
            final = target / file.relative_to(draft)
            final.parent.mkdir(parents=True, exist_ok=True)
            file.replace(final)
    except OSError as error:
        raise _unwritable(Path(path), error) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
