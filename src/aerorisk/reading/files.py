"""The one place where files are read, decoded and written."""

import codecs
import hashlib
import logging
import os
import re
from pathlib import Path

from .errors import InputError, RiskError, located

MEGABYTE = 1 << 20
DEFAULT_LIMIT = 64 * MEGABYTE
# In place of a hash: a file that is not there, and one that the model itself writes.
ABSENT, WRITTEN = "absent", "written"
# In place of a name: what a model's relative paths start from.
HERE = "(working folder)"

_GUESS = "cp1252"
_guessed: set[bytes] = set()
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = DEFAULT_LIMIT) -> bytes:
    """A file's content, refused unread when it is longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read(size + 1 if size else limit + 1) if size <= limit else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({cause}); check the path") from None
    if max(size, len(data)) > limit:
        raise InputError(f"is larger than the {limit // MEGABYTE} MB limit for this kind of file")
    return data


def read_text(path: Path, limit: int = DEFAULT_LIMIT) -> str:
    """A text file as people save it."""
    with located(path):
        return decode(read_bytes(path, limit), path.name)


def digest(path: Path) -> str:
    """The SHA-256 of a file of any size, or `ABSENT`."""
    try:
        if not path.is_file():
            return ABSENT
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ABSENT


def digest_here() -> str:
    return hashlib.sha256(os.fsencode(Path.cwd())).hexdigest()


def decode(data: bytes, name: str = "") -> str:
    """Text as people save it: UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    try:
        text = data.decode(encoding := _encoding(data))
    except (UnicodeError, LookupError):
        raise InputError("is not text in a known encoding; save it as UTF-8") from None
    if "\0" in text:
        raise InputError("holds binary data, not text; save it as UTF-8 text")
    if encoding == _GUESS:
        _say_guessed(hashlib.sha256(data).digest(), name)
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _say_guessed(content: bytes, name: str) -> None:
    """Once for each file, though it is read several times."""
    if content not in _guessed:
        _guessed.add(content)
        message = "%s is not UTF-8, and is read as Windows-1252; check its names and titles"
        logging.getLogger("aerorisk").warning(message, name or "a file")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeError:
        declared = re.match(rb"<\?xml[^>]*encoding=[\"']([A-Za-z][\w-]*)", head)
        return declared[1].decode() if declared else _GUESS
    return "utf-8"


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file completely or leave what was there."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(
                    content if isinstance(content, bytes) else content.encode(errors="replace")
                )
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RiskError(f"cannot write {path} ({error.strerror}); it was left as it was") from None
