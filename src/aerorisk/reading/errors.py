"""Errors that reach the user as one message and an exit status."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import PurePath


class RiskError(Exception):
    """The run failed."""

    exit_status = 1


class InputError(RiskError, ValueError):
    """A scenario, a file or an argument is wrong. The message says where and how to mend it."""

    exit_status = 2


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
    """The error for a name that is not among `known`, with the nearest one."""
    names = sorted(known)
    listed = ", ".join(names[:25]) + (", ..." if len(names) > 25 else "") or "none"
    nearest = get_close_matches(str(name)[:100], names, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {what} {brief(name)}; {hint}(known: {listed})")


def brief(value: object, length: int = 60) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."
