"""Opening text as people save it, and saving it so that a failure leaves the old file whole."""

import codecs
import os
import shutil
import tomllib
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

from phasorline.core import PhasorlineError

FilePath: TypeAlias = str | os.PathLike[str]

MAX_DOCUMENT_BYTES = 1 << 20
"""For line and calibration files, which hold a few kilobytes."""

MAX_DATA_BYTES = 256 << 30
"""For tables and captures, which are read in chunks."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class FileError(PhasorlineError):
    """A file cannot be read or written. The message names the file, the place and the cause."""

    def __init__(self, path: FilePath, problem: str) -> None:
        super().__init__(path, problem)
        self.path = path
        self.problem = problem

    def __str__(self) -> str:
        return f"{os.fspath(self.path)}: {self.problem}"


def sentence(error: Exception) -> str:
    """Return a refusal's text with one full stop, or the question that it ends in."""
    return text if (text := str(error)).endswith((".", "?")) else f"{text}."


def paths_of(paths: FilePath | Sequence[FilePath]) -> Sequence[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else paths


def encoding_of(head: bytes) -> str:
    """Tell a file's encoding from its first bytes. Without a mark, zero bytes betray UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8-sig"


def likely_encoding(head: bytes) -> str:
    """Like `encoding_of`, but Western where the bytes are no UTF-8. Numbers read alike in both."""
    encoding = encoding_of(head)
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeError:
        return "cp1252" if encoding == "utf-8-sig" and head[:3] != codecs.BOM_UTF8 else encoding
    return encoding


@contextmanager
def reading(path: FilePath, max_bytes: int) -> Iterator[IO[bytes]]:
    """Open a file, and refuse one past the limit before reading it."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > max_bytes:
                raise FileError(path, f"has {size:,} bytes and the limit is {max_bytes:,}.")
            yield file
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror or error}.") from error


def read_document(path: FilePath) -> str:
    """Return a small file's text, with its line ends made plain."""
    with reading(path, MAX_DOCUMENT_BYTES) as file:
        content = file.read(MAX_DOCUMENT_BYTES)
    # In a legacy code page, a comment's degree sign is harmless. `fields` refuses it in a value.
    text = content.decode(encoding_of(content), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: FilePath) -> dict[str, Any]:
    try:
        return tomllib.loads(read_document(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise FileError(
            path,
            f"is not TOML: {error}.\nWrite key = value, with text in quotes and a decimal point.",
        ) from error


@contextmanager
def writing(path: FilePath) -> Iterator[IO[str]]:
    """Write a file under another name, and move it into place once it is complete."""
    try:
        # /dev/stdout may lead to a file that the shell has opened, and that is not ours to replace.
        named = Path(path).absolute()
        opened = named.parent in map(Path, ("/dev", "/dev/fd", "/proc/self/fd"))
        if opened or (named.exists() and not named.is_file()):
            with named.open("a", encoding="utf-8", newline="") as file:
                yield file
            return
        target = Path(path).resolve()
        draft = target.with_name(f".phasorline-{uuid.uuid4().hex}")
        try:
            with draft.open("x", encoding="utf-8", newline="") as file:
                yield file
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(path, f"cannot be written: {error.strerror or error}.") from error
