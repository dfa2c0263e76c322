"""Finding the messages in files and folders, and what each says of its event."""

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
from ..reading.fields import Field, Section
from ..reading.messages import MAX_BYTES, is_cdm, sections, split

# In a folder, a file with such an ending may hold a message even if none can be read in it.
SUSPECT_ENDINGS = (".cdm", ".kvn", ".xml", ".gz", ".bz2", ".xz", ".zip", ".7z", ".tar", ".tgz")
# Pages and scenarios quote messages, and are none.
OTHER_ENDINGS = (".html", ".toml", ".md", ".pdf", ".png", ".jpg")
# A message made later than this after its conjunction has a wrong date.
LATEST_CREATED = timedelta(days=1)


@dataclass(frozen=True)
class Heading:
    path: Path
    number: int | None
    """In a file of several."""
    objects: tuple[str, str]
    names: tuple[str, str]
    tca: datetime
    created: datetime | None
    undated: str
    """Why `created` is None, if it is."""
    radius_m: float
    """From the Earth's centre. This and the speed are NaN if the states cannot be read."""
    speed_mps: float

    @property
    def place(self) -> str:
        return _place(self.path, self.number)


@dataclass
class Inbox:
    headings: list[Heading] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    """Files in folders that are no messages."""
    seen: set[bytes] = field(default_factory=set)

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Inbox":
        inbox = cls()
        for path in paths:
            files = inbox._files(path) if path.is_dir() else [path]
            for file in files:
                try:
                    inbox._read(file, named=file is path)
                except InputError as error:
                    inbox.errors.append(error)
        return inbox

    def _files(self, folder: Path) -> Iterator[Path]:
        def unlisted(error: OSError) -> None:
            self.errors.append(InputError(f"{error.filename}: cannot be read ({error.strerror})"))

        walked = set()
        for parent, folders, names in os.walk(folder, onerror=unlisted, followlinks=True):
            walked.add(Path(parent).resolve())
            folders[:] = sorted(
                n for n in folders if n[0] != "." and Path(parent, n).resolve() not in walked
            )
            yield from (Path(parent, name) for name in sorted(names) if name[0] != ".")

    def _read(self, path: Path, named: bool) -> None:
        ending = path.suffix.lower()
        other = not named and (ending in OTHER_ENDINGS or not path.is_file())
        text = "" if other else read_text(path, MAX_BYTES)
        if other or not (
            is_cdm(path, text) or re.search(r"(?s)\bTCA\b.*\bOBJECT1\b", text[:100_000])
        ):
            if named or ending in SUSPECT_ENDINGS or not (other or text.strip()):
                raise InputError(f"{path}: is no conjunction data message")
            self.skipped.append(path)
            return
        with located(path):
            messages = split(text)
        for index, fields in enumerate(messages, 1):
            number = index if len(messages) > 1 else None
            content = hashlib.sha256(ascii([(f.key, f.value, f.unit) for f in fields]).encode())
            if content.digest() in self.seen:
                continue
            self.seen.add(content.digest())
            try:
                self.headings.append(_heading(path, number, fields))
            except InputError as error:
                self.errors.append(InputError(f"{_place(path, number)}: {error}"))


def _place(path: Path, number: int | None) -> str:
    return f"{path}" + f", message {number}" * bool(number)


def _heading(path: Path, number: int | None, fields: list[Field]) -> Heading:
    message = sections(fields)
    (one, name), (other, other_name) = map(_identity, message.objects)
    tca, created, undated = message.header["TCA"].time(), None, ""
    radius_m = speed_mps = math.nan
    try:
        created = message.header["CREATION_DATE"].time()
    except InputError as error:
        undated = str(error)
    if created and created > tca + LATEST_CREATED:
        created, undated = None, f"its CREATION_DATE, {created:%Y-%m-%d}, is long after its TCA"
    with suppress(InputError):
        radius_m = math.hypot(*(message.objects[0][k].number({"km": 1e3, "m": 1}) for k in "XYZ"))
        speed_mps = math.dist(
            *(
                [each[f"{k}_DOT"].number({"km/s": 1e3, "m/s": 1}) for k in "XYZ"]
                for each in message.objects
            )
        )
    return Heading(
        path, number, (one, other), (name, other_name), tca, created, undated, radius_m, speed_mps
    )


def _identity(section: Section) -> tuple[str, str]:
    name, number = section.text("OBJECT_NAME"), section.text("OBJECT_DESIGNATOR")
    if not (name or number):
        raise InputError(f"{section.title} has no OBJECT_DESIGNATOR, so its event is not known")
    return catalogue_number(number) or name.upper(), name or number
