"""The outcome of one check on an answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..reading.errors import short_repr
from ..reading.remarks import Notice


@dataclass(frozen=True)
class Check:
    """The outcome of one check. An answer is reliable only if all of its checks passed."""

    name: str
    passed: bool
    finding: str
    """What was examined and what was found, in sentences for the reviewer."""
    code: str = ""
    """The code of the warning that a failure gives. The default is the check's name."""
    remedy: str = ""
    """What the user can do about a failure."""
    caution: Notice | None = None
    """A warning that the check gives even though it passed."""

    def __post_init__(self) -> None:
        # A string such as "false" or a NaN is true in Python, and must not count as a pass.
        if not isinstance(self.passed, bool | np.bool_):
            raise TypeError(
                f"check {self.name!r}: passed must be True or False (got {short_repr(self.passed)})"
            )

    def to_dict(self) -> dict[str, str | bool]:
        """Return the check as an entry of a result's `details["checks"]`."""
        return {"name": self.name, "passed": bool(self.passed), "finding": self.finding}

    def notices(self) -> list[Notice]:
        """Return the warnings that the check gives."""
        notices = [self.caution] if self.caution else []
        if not self.passed:
            message = f"{self.finding} {self.remedy}".strip()
            notices.insert(0, Notice(self.code or self.name, message, unreliable=True))
        return notices


def checks_in_details(details: Mapping[str, Any]) -> list[Check]:
    """Convert the entries that a plugin put in `details["checks"]` to `Check` values.

    An entry that cannot be read becomes a failed check.
    """
    entries = details.get("checks")
    if entries is None:
        return []
    if not isinstance(entries, list | tuple):
        entries = [entries]
    return [_read_entry(entry) for entry in entries]


def _read_entry(entry: Any) -> Check:
    if isinstance(entry, Check):
        return entry
    try:
        return Check(str(entry["name"]), entry["passed"], str(entry.get("finding", "")))
    except (LookupError, TypeError, AttributeError):
        finding = f"A plugin reported a check that cannot be read: {short_repr(entry, 200)}."
        remedy = "It must report aerorisk.Check(name, passed, finding), with True or False."
        return Check("unreadable-check", False, finding, remedy=remedy)
