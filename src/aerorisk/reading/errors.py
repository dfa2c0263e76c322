"""Errors that reach the user as one message and an exit status."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher
from pathlib import PurePath

# The suffixes by which a key states its unit.
_UNITS = {"m", "m2", "km", "km2", "mps", "s", "h", "kg", "deg", "rad", "n", "pa", "k"}


class RiskError(Exception):
    """The run failed."""

    exit_status = 1


class InputError(RiskError, ValueError):
    """A scenario, a file or an argument is wrong. The message says where, and how to fix it."""

    exit_status = 2


class CodeRefusedError(InputError):
    """A model would run code, which the caller has not allowed."""


class ModelError(RiskError):
    """A model call failed and the `invalid` policy is to stop."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix the message of any `RiskError` that is raised in the block with `place`."""
    try:
        yield
    except RiskError as error:
        message = str(error).removeprefix(f"{PurePath(str(place)).name}: ")
        raise type(error)(f"{place}: {message}") from error.__cause__


def unknown_name_error(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a `name` that is not among `known`, with a suggestion if one fits."""
    names = sorted(known)
    hint = _suggestion(str(name)[:100], names)
    return InputError(f"unknown {what} {short_repr(name)}; {hint}(known: {join_names(names, 25)})")


def _suggestion(given: str, names: list[str]) -> str:
    """Return a hint for a mistyped name or a wrong unit, or an empty string.

    A name that is merely similar gets no hint, because it probably means something else.
    """
    stem, _, unit = given.lower().rpartition("_")
    for name in names:
        if _without_separators(name) == _without_separators(given):
            return f"did you mean {name!r}? "
    for name in names:
        name_stem, _, name_unit = name.lower().rpartition("_")
        if (
            name_stem
            and name_unit in _UNITS
            and unit != name_unit
            and name_stem in (stem, given.lower())
        ):
            return f"{name!r} is in {name_unit}, so convert the value if it is not. "
    typos = [
        name for name in names if _is_typo(_without_separators(given), _without_separators(name))
    ]
    return f"did you mean {typos[0]!r}? " if len(typos) == 1 else ""


def _without_separators(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.casefold())


def _is_typo(given: str, name: str) -> bool:
    """Return whether `given` is `name` with one letter added, dropped, changed or moved.

    A different first letter (asin and sin) or a different digit does not count as a typo.
    """
    if given[:1] != name[:1] or re.findall(r"\d+", given) != re.findall(r"\d+", name):
        return False
    common = sum(block.size for block in SequenceMatcher(None, given, name).get_matching_blocks())
    return max(len(given), len(name)) - common <= 1


def join_names(names: Iterable[str], most: int = 12) -> str:
    """Join at most `most` names with commas for a message, or return "none"."""
    names = list(names)
    text = ", ".join(name[:60] for name in names[:most])
    if len(names) > most:
        text += ", ..."
    return text or "none"


def short_repr(value: object, length: int = 60) -> str:
    """Return the `repr` of a user's value, shortened to fit in a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."
