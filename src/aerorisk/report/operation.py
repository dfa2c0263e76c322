"""The record of a command other than `assess`, from which its package can be verified."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..core.results import RESULT_FORMAT, to_json_value
from ..reading.files import digest
from ..scenario.document import DocumentControl
from ..studies.run import software


@dataclass(frozen=True)
class Operation:
    """What was run and what it found. `write_report` stores it as `result.json`."""

    name: str
    """The key of its function in `risk_operations`."""
    arguments: Mapping[str, Any]
    """The keyword arguments that repeat it, as values that JSON can hold."""
    files: Iterable[Path]
    """The files that it read."""
    findings: Mapping[str, Any]
    """The entries of `result.json` that are particular to it."""
    outcome: str
    """The sentence beside the verdict, which states the limit."""
    judgement: str | None = None
    """The worst verdict, if there is one."""
    assumptions: Iterable[str] = ()
    document: Mapping[str, Any] = field(default_factory=dict)
    """The `id`, `revision`, `author` and `date` of the report."""

    def record(self, title: str) -> dict[str, Any]:
        """Return the content of `result.json`."""
        provenance = {
            "directory": str(Path.cwd()),
            "arguments": self.arguments,
            "files": {str(path): digest(path) for path in self.files},
            **software(),
            "started": datetime.now(UTC).isoformat(),
        }
        record = {
            "format": RESULT_FORMAT,
            "operation": self.name,
            "title": title,
            "document": DocumentControl.parse(dict(self.document), "document").record(),
            "verdict": self.judgement,
            "outcome": self.outcome,
            "assumptions": list(self.assumptions),
            **self.findings,
            "provenance": provenance,
        }
        return dict(to_json_value(record))


def result_text(record: Mapping[str, Any]) -> str:
    """Return the text of `result.json`."""
    return json.dumps(record, indent=1, allow_nan=False) + "\n"


def page_frame(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return what every report shows around its own content, given its `result.json`."""
    provenance = record["provenance"]
    return {
        "title": record["title"],
        "document": {"date": provenance["started"][:10]} | record.get("document", {}),
        "verdict": record["verdict"],
        "outcome": record.get("outcome", ""),
        "assumptions": record.get("assumptions", ()),
        "provenance": provenance,
        "result_hash": hashlib.sha256(result_text(record).encode()).hexdigest(),
    }
