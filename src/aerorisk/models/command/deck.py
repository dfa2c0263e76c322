"""Reading the outputs of a solver that runs each sample in a folder of its own."""

import re
from pathlib import Path, PurePath
from typing import Literal, Self

from pydantic import model_validator

from ...reading.errors import InputError, short_repr
from ...reading.files import decode, read_bytes
from ...reading.settings import Settings
from ..isolate import CallError
from .process import MAX_OUTPUT_BYTES
from .streams import parse_number


def check_name(name: str) -> str:
    """Refuse a file name that would lead outside the sample's folder."""
    path = PurePath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise InputError(f"{name!r} must be a file's name within the sample's folder")
    return name


class Reading(Settings):
    """Where to find an output: in a file, or otherwise on standard output."""

    pattern: str
    """A regular expression with one group."""
    file: str | None = None
    """The file to search. The default is standard output."""
    match: Literal["only", "first", "last", "all"] = "only"
    """Which match to take. `"only"` requires exactly one, and `"all"` gives a vector."""

    @model_validator(mode="after")
    def _check_file_and_pattern(self) -> Self:
        check_name(self.file or "stdout")
        try:
            groups = re.compile(self.pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(f"pattern is not a regular expression: {error}") from None
        if groups != 1:
            raise InputError("pattern needs exactly one group in parentheses, around the number")
        return self

    def value(self, folder: Path, stdout: str) -> float | list[float]:
        """Return the output of a run in `folder` that printed `stdout`.

        With `match = "all"`, several matches give the components of a vector, in their order.
        """
        place = self.file or "standard output"
        try:
            text = decode(read_bytes(folder / self.file, MAX_OUTPUT_BYTES)) if self.file else stdout
        except InputError as error:
            raise CallError(f"{place} {error}") from None
        matches = list(re.finditer(self.pattern, text, re.MULTILINE))
        if not matches or (len(matches) > 1 and self.match == "only"):
            hint = ""
            if matches:
                hint = '; if the last is meant, set match = "last", or "all" for a vector'
            raise CallError(
                f"the pattern {short_repr(self.pattern)} occurs {len(matches)} "
                f"times in {place}{hint}"
            )
        if self.match == "all" and len(matches) > 1:
            return [_required_number(match, place) for match in matches]
        return _required_number(matches[-1 if self.match == "last" else 0], place)


def _required_number(match: re.Match[str], place: str) -> float:
    """Return the number in the group of a match in `place`, or fail the call."""
    value = _captured_number(match)
    if value is None:
        raise CallError(
            f"the pattern took {short_repr(match[1])} from {place}, which is not a complete number"
        )
    return value


def _captured_number(match: re.Match[str]) -> float | None:
    """Return the number in the group of a match, or None if the group is not a complete number."""
    if not match[1]:
        return None
    # A pattern such as ([\d.]+) would take 1.5 from 1.5E+03.
    following = match.string[match.end(1) : match.end(1) + 20]
    if re.match(r"[eEdD]?[+-]?\d\S*", following):
        return None
    return parse_number(match[1].strip())
