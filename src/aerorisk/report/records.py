"""Finding lists of records in a result's details."""

from collections.abc import Mapping
from typing import Any

from ..core.results import Result


def records(result: Result, key: str, field: str) -> list[Mapping[str, Any]]:
    """Return the records under `key` that have `field`.

    A plugin's model may use the same key for something else, which must not break the report.
    """
    entries = result.details.get(key)
    if not isinstance(entries, list | tuple):
        return []
    return [entry for entry in entries if isinstance(entry, Mapping) and field in entry]
