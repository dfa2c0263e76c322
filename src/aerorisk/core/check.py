"""What a check gives."""

from dataclasses import dataclass

from ..reading.remarks import RAISE_BUDGET
from .results import Notice


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    finding: str
    """Sentences for the reviewer."""
    code: str = ""
    """The warning that a failure gives."""
    remedy: str = RAISE_BUDGET
    caution: Notice | None = None
    """A warning that even a pass gives."""

    def record(self) -> dict[str, str | bool]:
        return {"name": self.name, "passed": bool(self.passed), "finding": self.finding}

    def notice(self) -> Notice:
        return Notice(self.code, f"{self.finding} {self.remedy}", unreliable=True)
