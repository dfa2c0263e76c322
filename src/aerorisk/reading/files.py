"""Reading, decoding, hashing and writing files."""

import codecs
import hashlib
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path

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
# The encoding of a file that is not Unicode and declares no other.
_FALLBACK_ENCODING = "cp1252"
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    encoding = _detect_encoding(data)
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError):
        raise InputError("is not text in a known encoding; save it as UTF-8") from None
    if "\0" in text:
        raise InputError("holds binary data, not text; save it as UTF-8 text")
    if encoding == _FALLBACK_ENCODING:
        _report_windows_1252(hashlib.sha256(data).digest(), name)
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _report_windows_1252(content_hash: bytes, name: str) -> None:
    """Log the assumed encoding once for each file, even if the file is read several times."""
    if content_hash not in _reported:
        _reported.add(content_hash)
        message = "%s is not UTF-8, and is read as Windows-1252; check its names and titles"
        logging.getLogger("aerorisk").warning(message, name or "a file")


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeError:
        declared = re.match(rb"<\?xml[^>]*encoding=[\"']([A-Za-z][\w-]*)", head)
        return declared[1].decode() if declared else _FALLBACK_ENCODING
    return "utf-8"


def write_whole(path: Path, content: str | bytes) -> None:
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
