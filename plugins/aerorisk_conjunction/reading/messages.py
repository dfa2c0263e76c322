"""Splitting a file into its conjunction data messages, and a message into its three sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from aerorisk import InputError

from .encodings import BOUNDARY, read_fields
from .fields import Field, Section
from .radius import HBR_KEYS

MAX_FILE_BYTES = 16 << 20
MAX_MESSAGE_BYTES = 1 << 20

# Any of these marks a text as a conjunction data message.
_CDM_SIGNATURE = re.compile(r"_CDM_VERS|<(\w+:)?cdm\b|SAT1_CR_R|\bMIN_RNG\b|tracssCdm", re.I)
# A message has each of these keys once, so a repeat after its objects starts the next message.
_HEADER_KEY = re.compile(r"\w+_CDM_VERS|CREATION_DATE|MESSAGE_ID|TCA")
_SYNONYMS = {"REFERENCE_FRAME": "REF_FRAME"}
# Flat records mark each object's keys with a prefix, which maps here to the object's number.
_OBJECT_PREFIXES = {"SAT1_": 1, "SAT2_": 2}


@dataclass(frozen=True)
class Message:
    """The sections of one conjunction data message."""

    header: Section
    objects: tuple[Section, Section]


def is_cdm(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".cdm" or bool(_CDM_SIGNATURE.search(text[:100_000]))


@lru_cache(1)
def split_messages(text: str) -> list[list[Field]]:
    """Return the fields of each message in a file.

    The result is cached, because the file is read again for each of its messages.
    """
    messages = [
        fields
        for fields in _group_fields(text)
        if any("COMMENT" not in field.key for field in fields)
    ]
    if len(text) > MAX_MESSAGE_BYTES * max(len(messages), 1):
        raise InputError("is larger than the 1 MB limit for a message")
    if not messages:
        raise InputError("holds no message")
    return messages


def _group_fields(text: str) -> Iterator[list[Field]]:
    """Yield the fields between boundaries of messages. A group may be empty, or all comments."""
    fields: list[Field] = []
    header_keys: set[str] = set()
    in_objects = False
    for field in read_fields(text, "TCA"):
        if field is BOUNDARY or (field.key in header_keys and in_objects):
            # Comments just before the first key of a message belong to that message.
            end = len(fields)
            while field is not BOUNDARY and fields[end - 1].key.startswith("COMMENT"):
                end -= 1
            yield fields[:end]
            fields = fields[end:]
            header_keys = set()
            in_objects = False
        if field is not BOUNDARY:
            fields.append(field)
        if _HEADER_KEY.fullmatch(field.key):
            header_keys.add(field.key)
        if field.key in ("OBJECT", "SAT1_X"):
            in_objects = True
    yield fields


def parse_message(fields: list[Field]) -> Message:
    """Sort a message's fields into its header and its two objects.

    An OBJECT field starts an object's section. Flat records put SAT1_ or SAT2_ on each key instead.
    """
    sections = [Section("the header"), Section("OBJECT1"), Section("OBJECT2")]
    header, first, second = sections
    current = 0
    pending_comments: list[Field] = []
    radii_before_first_object: list[Field] = []
    for field in fields:
        if field.key.startswith("COMMENT"):
            pending_comments.append(field)
            continue
        if field.key == "OBJECT":
            current += 1
            if field.value.upper() != f"OBJECT{current}" or current > 2:
                raise InputError(f"{field}: a message must hold OBJECT1, then OBJECT2, and no more")
        # By the standard, comments come at the start of the block that they describe.
        starts_first_object = field.key == "OBJECT" and current == 1
        for comment in pending_comments:
            if not starts_first_object:
                sections[current].add(comment)
            elif comment.key in HBR_KEYS:
                radii_before_first_object.append(comment)
            else:
                header.add(comment)
        pending_comments = []
        section, key = sections[current], field.key
        if key[:5] in _OBJECT_PREFIXES:
            section, key = sections[_OBJECT_PREFIXES[key[:5]]], key[5:]
        section.add(field._replace(key=_SYNONYMS.get(key, key)))
    for comment in pending_comments:
        sections[current].add(comment)

    # NASA puts the sum of both radii just before the first object, and gives neither object its
    # own. A radius there belongs to the first object only if the second has one and it has none.
    belongs_to_first = any(map(second.get, HBR_KEYS)) and not any(map(first.get, HBR_KEYS))
    owner = first if belongs_to_first else header
    for comment in radii_before_first_object:
        owner.add(comment)
    _check_complete(header, first, second)
    return Message(header, (first, second))


def _check_complete(header: Section, *objects: Section) -> None:
    """Refuse a public summary, or a message that lacks an object."""
    if "MIN_RNG" in header.fields and not any("X" in section.fields for section in objects):
        raise InputError(
            "is Space-Track's public summary of a CDM, which has no states or covariances; "
            "the owner of either object can get the full message"
        )
    for section in objects:
        if not section.fields:
            raise InputError(
                f"{section.title} is missing; the file may be cut short, so get it again"
            )
