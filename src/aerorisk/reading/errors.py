"""Errors that reach the user as one message and an exit status."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher
from pathlib import PurePath

_UNITS = {"m", "m2", "km", "km2", "mps", "s", "h", "kg", "deg", "rad", "n", "pa", "k"}


class RiskError(Exception):
    """The run failed."""

    exit_status = 1


class InputError(RiskError, ValueError):
    """A scenario, a file or an argument is wrong. The message says where and how to mend it."""

    exit_status = 2


class CodeRefusedError(InputError):
    """A model would run code, which the caller has not allowed."""


class ModelError(RiskError):
    """A model call failed and the `invalid` policy is to stop."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any error raised inside."""
    try:
        yield
    except RiskError as error:
        message = str(error).removeprefix(f"{PurePath(str(place)).name}: ")
        raise type(error)(f"{place}: {message}") from error.__cause__


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`."""
    names = sorted(known)
    hint = _hint(str(name)[:100], names)
    return InputError(f"unknown {what} {brief(name)}; {hint}(known: {listing(names, 25)})")


def _hint(given: str, names: list[str]) -> str:
    """Only a slip of the fingers gets one. A name that is merely near means something else."""
    stem, _, unit = given.lower().rpartition("_")
    for name in names:
        if _letters(name) == _letters(given):
            return f"did you mean {name!r}? "
    for name in names:
        own_stem, _, own_unit = name.lower().rpartition("_")
        if (
            own_stem
            and own_unit in _UNITS
            and unit != own_unit
            and own_stem in (stem, given.lower())
        ):
            return f"{name!r} is in {own_unit}, so convert the value if it is not. "
    slips = [name for name in names if _slip(_letters(given), _letters(name))]
    return f"did you mean {slips[0]!r}? " if len(slips) == 1 else ""


def _letters(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.casefold())


def _slip(given: str, name: str) -> bool:
    """One letter added, lost, changed or moved; but not the first, as in asin, nor a digit."""
    same = sum(block.size for block in SequenceMatcher(None, given, name).get_matching_blocks())
    alike = given[:1] == name[:1] and re.findall(r"\d+", given) == re.findall(r"\d+", name)
    return alike and max(len(given), len(name)) - same <= 1


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names for a message."""
    names = list(names)
    return ", ".join(name[:60] for name in names[:most]) + ", ..." * (len(names) > most) or "none"


def brief(value: object, length: int = 60) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."
