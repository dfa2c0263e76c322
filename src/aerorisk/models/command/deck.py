"""The files of a solver that runs one sample in one folder, and its outputs in them."""

import re
from pathlib import Path, PurePath
from typing import Literal, Self

from pydantic import model_validator

from ...reading.errors import InputError, brief
from ...reading.files import decode, read_bytes
from ...reading.settings import Settings
from ..isolate import CallError
from .process import MAX_OUTPUT_BYTES
from .streams import number


def check_name(name: str) -> str:
    if PurePath(name).is_absolute() or ".." in PurePath(name).parts or not PurePath(name).parts:
        raise InputError(f"{name!r} must be a file's name within the sample's folder")
    return name


class Reading(Settings):
    """Where an output stands: in a file, or else on standard output."""

    pattern: str
    file: str | None = None
    match: Literal["only", "first", "last"] = "only"

    @model_validator(mode="after")
    def _usable(self) -> Self:
        check_name(self.file or "stdout")
        try:
            groups = re.compile(self.pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"pattern is not a regular expression: {error}") from None
        if groups != 1:
            raise InputError("pattern needs exactly one group in parentheses, around the number")
        return self

    def value(self, folder: Path, printed: str) -> float:
        place = self.file or "standard output"
        try:
            text = (
                decode(read_bytes(folder / self.file, MAX_OUTPUT_BYTES)) if self.file else printed
            )
        except InputError as error:
            raise CallError(f"{place} {error}") from None
        found = list(re.finditer(self.pattern, text, re.MULTILINE))
        if not found or (len(found) > 1 and self.match == "only"):
            hint = '; if the last is meant, set match = "last"' * bool(found)
            raise CallError(
                f"the pattern {brief(self.pattern)} occurs {len(found)} times in {place}{hint}"
            )
        chosen = found[-1 if self.match == "last" else 0]
        # A pattern such as ([\d.]+) would take 1.5 from 1.5E+03.
        rest = (
            re.match(r"[eEdD]?[+-]?\d\S*", text[chosen.end(1) : chosen.end(1) + 20])
            if chosen[1]
            else None
        )
        if rest or (value := number((chosen[1] or "?").strip())) is None:
            raise CallError(
                f"the pattern took {brief(chosen[1])} from {place}, which is not the whole of a "
                "number"
            )
        return value
