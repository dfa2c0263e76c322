"""Cutting a file into its conjunction data messages, and each into its three sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from aerorisk import InputError

from .encodings import BOUNDARY, fields_of
from .fields import Field, Section
from .radius import HBR

MAX_BYTES, MAX_MESSAGE_BYTES = 16 << 20, 1 << 20

_MARK = re.compile(r"_CDM_VERS|<(\w+:)?cdm\b|SAT1_CR_R|\bMIN_RNG\b|tracssCdm", re.IGNORECASE)
_ONCE_EACH = re.compile(r"\w+_CDM_VERS|CREATION_DATE|MESSAGE_ID|TCA")
_SYNONYMS = {"REFERENCE_FRAME": "REF_FRAME"}


@dataclass(frozen=True)
class Message:
    header: Section
    objects: tuple[Section, Section]


def is_cdm(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".cdm" or bool(_MARK.search(text[:100_000]))


@lru_cache(1)
def split(text: str) -> list[list[Field]]:
    """The fields of each message. Each of a file's messages asks for this in turn."""
    messages = [fields for fields in _runs(text) if any("COMMENT" not in f.key for f in fields)]
    if len(text) > MAX_MESSAGE_BYTES * max(len(messages), 1):
        raise InputError("is larger than the 1 MB limit for a message")
    if not messages:
        raise InputError("holds no message")
    return messages


def _runs(text: str) -> Iterator[list[Field]]:
    fields: list[Field] = []
    seen, in_objects = set[str](), False
    for field in fields_of(text, "TCA"):
        if field is BOUNDARY or (field.key in seen and in_objects):
            # Comments just before a first key open the next message.
            end = len(fields)
            while field is not BOUNDARY and fields[end - 1].key.startswith("COMMENT"):
                end -= 1
            yield fields[:end]
            fields, seen, in_objects = fields[end:], set(), False
        if field is not BOUNDARY:
            fields.append(field)
        if _ONCE_EACH.fullmatch(field.key):
            seen.add(field.key)
        in_objects |= field.key in ("OBJECT", "SAT1_X")
    yield fields


def sections(fields: list[Field]) -> Message:
    """An OBJECT field opens a section; flat records put SAT1_ or SAT2_ on each key instead."""
    parts, current = [Section("the header"), Section("OBJECT1"), Section("OBJECT2")], 0
    comments: list[Field] = []
    leading: list[Field] = []
    for field in fields:
        current += field.key == "OBJECT"
        if field.key == "OBJECT" and (field.value.upper() != f"OBJECT{current}" or current > 2):
            raise InputError(f"{field}: a message must hold OBJECT1, then OBJECT2, and no more")
        if field.key.startswith("COMMENT"):
            comments.append(field)
            continue
        # By the standard, comments open the block that they describe.
        for comment in comments:
            opens = field.key == "OBJECT" and current == 1
            if opens and comment.key in HBR:
                leading.append(comment)
            else:
                parts[current - opens].add(comment)
        comments = []
        own = field.key[:5] in ("SAT1_", "SAT2_")
        key = field.key[5 * own :]
        parts[int(field.key[3]) if own else current].add(
            field._replace(key=_SYNONYMS.get(key, key))
        )
    for comment in comments:
        parts[current].add(comment)
    header, first, second = parts
    # NASA puts the sum of both radii just there, and then gives neither object its own.
    firsts = any(map(second.get, HBR)) and not any(map(first.get, HBR))
    for comment in leading:
        (first if firsts else header).add(comment)
    _refuse_partial(header, first, second)
    return Message(header, (first, second))


def _refuse_partial(header: Section, *objects: Section) -> None:
    if "MIN_RNG" in header.fields and not any("X" in each.fields for each in objects):
        raise InputError(
            "is Space-Track's public summary of a CDM, which has no states or covariances; "
            "the owner of either object can get the full message"
        )
    for section in objects:
        if not section.fields:
            raise InputError(
                f"{section.title} is missing; the file may be cut short, so get it again"
            )
