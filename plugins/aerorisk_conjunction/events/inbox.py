"""Finding the messages in files and folders, and reading what identifies each one's event."""

import hashlib
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

from aerorisk import InputError, located, read_text

from ..reading.catalogue import catalogue_number
from ..reading.cdm import read_position, read_velocity
from ..reading.fields import Field, Section
from ..reading.messages import MAX_FILE_BYTES, is_cdm, parse_message, split_messages
from ..reading.statements import trial_ephemeris

# A file with one of these suffixes may hold a message even if none can be read from it, so it is
# reported as an error rather than skipped.
MESSAGE_SUFFIXES = (".cdm", ".kvn", ".xml", ".gz", ".bz2", ".xz", ".zip", ".7z", ".tar", ".tgz")
# Reports and scenarios may quote messages, so in a folder these files are skipped unread.
SKIPPED_FILES = ("report.html", "*.toml", "*.md", "*.pdf", "*.png", "*.jpg")
# A line of a message in KVN, which may be quoted or stand among other text.
_KEYWORD_LINE = re.compile(r"\b[A-Z][A-Z0-9_]+[ \t]*=[^<\r\n]*")
# A message that was created longer than this after its conjunction has a wrong date.
MAX_CREATION_DELAY = timedelta(days=1)


@dataclass(frozen=True)
class MessageInfo:
    """Where a message is, and the facts by which it is assigned to an event."""

    path: Path
    number: int | None
    """The message's position from 1, if its file holds several."""
    designators: tuple[str, str]
    names: tuple[str, str]
    tca: datetime
    created: datetime | None
    date_error: str
    """The reason why `created` is None, if it is."""
    orbit_radius_m: float
    """The first object's distance from the Earth's centre, or NaN if it cannot be read."""
    speed_mps: float
    """The relative speed, or NaN if the states cannot be read."""
    is_trial: bool
    """Whether the message is about a burn that is only being tried out."""

    @property
    def location(self) -> str:
        return _location(self.path, self.number)


@dataclass
class Inbox:
    """The distinct messages in some files and folders, and the files that gave none."""

    messages: list[MessageInfo] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    """The files in folders that are not messages."""
    digests: set[bytes] = field(default_factory=set)
    """A hash of each message so far, by which exact copies are dropped."""

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(message.path for message in self.messages))

    @classmethod
    def read(cls, paths: Iterable[Path]) -> "Inbox":
        inbox = cls()
        for path in paths:
            is_folder = path.is_dir()
            for file in inbox._walk(path) if is_folder else [path]:
                try:
                    inbox._read_file(file, named_by_user=not is_folder)
                except InputError as error:
                    inbox.errors.append(error)
        return inbox

    def _walk(self, folder: Path) -> Iterator[Path]:
        """Yield the files under a folder, skipping hidden names and folders already visited."""

        def record_error(error: OSError) -> None:
            self.errors.append(InputError(f"{error.filename}: cannot be read ({error.strerror})"))

        visited = set()
        for parent, folders, names in os.walk(folder, onerror=record_error, followlinks=True):
            visited.add(Path(parent).resolve())
            folders[:] = sorted(
                name
                for name in folders
                if not name.startswith(".") and Path(parent, name).resolve() not in visited
            )
            yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))

    def _read_file(self, path: Path, named_by_user: bool) -> None:
        suffix = path.suffix.lower()
        is_skipped = any(map(Path(path.name.lower()).match, SKIPPED_FILES))
        is_ignored = not named_by_user and (is_skipped or not path.is_file())
        text = "" if is_ignored else read_text(path, MAX_FILE_BYTES)
        if is_ignored or not _looks_like_message(path, text):
            is_empty = not is_ignored and not text.strip()
            if named_by_user or suffix in MESSAGE_SUFFIXES or is_empty:
                raise InputError(f"{path}: is not a conjunction data message")
            self.skipped.append(path)
            return
        with located(path):
            messages = _split_for_identity(text)
        for position, fields in enumerate(messages, 1):
            self._add_message(path, position if len(messages) > 1 else None, fields)

    def _add_message(self, path: Path, number: int | None, fields: list[Field]) -> None:
        content = ascii([(item.key, item.value, item.unit) for item in fields])
        digest = hashlib.sha256(content.encode()).digest()
        if digest in self.digests:
            return
        self.digests.add(digest)
        try:
            self.messages.append(_read_info(path, number, fields))
        except InputError as error:
            self.errors.append(InputError(f"{_location(path, number)}: {error}"))


def _split_for_identity(text: str) -> list[list[Field]]:
    """Split a file into messages. If other text surrounds them, find at least their events.

    Assessing such a message still fails, which makes its event inconclusive.
    """
    for candidate in (text, "\n".join(_KEYWORD_LINE.findall(text))):
        with suppress(InputError):
            if all(map(parse_message, messages := split_messages(candidate))):
                return messages
    return split_messages(text)


def _looks_like_message(path: Path, text: str) -> bool:
    return is_cdm(path, text) or bool(re.search(r"(?s)\bTCA\b.*\bOBJECT1\b", text[:100_000]))


def _location(path: Path, number: int | None) -> str:
    return f"{path}, message {number}" if number else str(path)


def _read_info(path: Path, number: int | None, fields: list[Field]) -> MessageInfo:
    message = parse_message(fields)
    first, second = message.objects
    first_designator, first_name = _designator_and_name(first)
    second_designator, second_name = _designator_and_name(second)
    tca = message.header["TCA"].time()
    created, date_error = _creation_date(message.header, tca)
    orbit_radius_m = speed_mps = math.nan
    with suppress(InputError):
        orbit_radius_m = math.hypot(*read_position(first))
        speed_mps = math.dist(read_velocity(first), read_velocity(second))
    return MessageInfo(
        path=path,
        number=number,
        designators=(first_designator, second_designator),
        names=(first_name, second_name),
        tca=tca,
        created=created,
        date_error=date_error,
        orbit_radius_m=orbit_radius_m,
        speed_mps=speed_mps,
        is_trial=bool(trial_ephemeris(message.objects)),
    )


def _creation_date(header: Section, tca: datetime) -> tuple[datetime | None, str]:
    """Return the creation date, or None and the reason why it cannot be used."""
    try:
        created = header["CREATION_DATE"].time()
    except InputError as error:
        return None, str(error)
    if created > tca + MAX_CREATION_DELAY:
        return None, f"its CREATION_DATE, {created:%Y-%m-%d}, is long after its TCA"
    return created, ""


def _designator_and_name(section: Section) -> tuple[str, str]:
    """Return an object's designator and name. Either takes the place of the other if missing."""
    name = section.text("OBJECT_NAME")
    number = section.text("OBJECT_DESIGNATOR")
    if not (name or number):
        raise InputError(f"{section.title} has no OBJECT_DESIGNATOR, so its event is not known")
    return catalogue_number(number) or name.upper(), name or number
