"""Reading, decoding, hashing and writing files."""

import hashlib
import logging
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import charset_normalizer

from .errors import InputError, RiskError, located

MEGABYTE = 1 << 20
# The size in bytes above which a file is refused, unless its reader sets another limit.
DEFAULT_LIMIT = 64 * MEGABYTE
# Recorded in place of the hash of a file that does not exist.
ABSENT = "absent"
# Recorded in place of the hash of a file that the model itself writes.
WRITTEN = "written"
# Recorded in place of a file name for the folder from which a model's relative paths start.
WORKING_FOLDER = "(working folder)"

# The hashes of the files that were reported as Windows-1252.
_reported: set[bytes] = set()
# The decoder ranks encodings by how much their text looks like prose, which misreads short files of
# numbers and symbols. With a sample of one character it takes the first valid encoding instead.
_BYTE_TEXT: dict[str, Any] = {"cp_isolation": ["utf_8", "cp1252"], "steps": 1, "chunk_size": 1}
# Only these encodings put zero bytes in text, and their byte order does need a sample.
_WIDE_TEXT: dict[str, Any] = {"cp_isolation": ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]}


def read_bytes(path: Path, limit: int = DEFAULT_LIMIT) -> bytes:
    """Return the content of a file, or refuse it if it is longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports a size of zero, so it is read up to the limit.
            data = file.read((size or limit) + 1) if size <= limit else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({cause}); check the path") from None
    if max(size, len(data)) > limit:
        raise InputError(f"is larger than the {limit // MEGABYTE} MB limit for this kind of file")
    return data


def read_text(path: Path, limit: int = DEFAULT_LIMIT) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    with located(path):
        return decode(read_bytes(path, limit), path.name)


def digest(path: Path) -> str:
    """Return the SHA-256 of a file of any size, or `ABSENT` if it cannot be read."""
    try:
        if not path.is_file():
            return ABSENT
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ABSENT


def working_folder_digest() -> str:
    """Return the SHA-256 of the path of the working folder."""
    return hashlib.sha256(os.fsencode(Path.cwd())).hexdigest()


def real_hashes(files: Mapping[str, str]) -> dict[str, str]:
    """Return the entries that are hashes of files, without those that hold a placeholder."""
    return {
        name: sha
        for name, sha in files.items()
        if sha not in (ABSENT, WRITTEN) and name != WORKING_FOLDER
    }


def decode(data: bytes, name: str = "") -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252 text, and normalise its line endings."""
    options = _WIDE_TEXT if b"\0" in data else _BYTE_TEXT
    match = charset_normalizer.from_bytes(
        data, threshold=math.inf, preemptive_behaviour=False, **options
    ).best()
    if match is None:
        raise InputError("is not text in a known encoding; save it as UTF-8")
    text = str(match)
    if "\0" in text:
        raise InputError("holds binary data, not text; save it as UTF-8 text")
    if match.encoding == "cp1252":
        _report_windows_1252(hashlib.sha256(data).digest(), name)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _report_windows_1252(content_hash: bytes, name: str) -> None:
    """Log the assumed encoding once for each file, even if the file is read several times."""
    if content_hash not in _reported:
        _reported.add(content_hash)
        message = "%s is not UTF-8, and is read as Windows-1252; check its names and titles"
        logging.getLogger("aerorisk").warning(message, name or "a file")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file atomically: if writing fails, the previous content is left in place."""
    data = content if isinstance(content, bytes) else content.encode(errors="replace")
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RiskError(f"cannot write {path} ({error.strerror}); it was left as it was") from None
