"""Comparing a review with an earlier one: what moved, and which inputs and limits changed."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from ...core.confidence import Confidence
from ...core.results import to_json_value
from ...reading.errors import InputError, located, short_repr
from ..verify import read_result
from .rows import Row, ends, is_floor, rows_of

# A value whose text is longer than this is recorded by its hash.
MAX_VALUE_LENGTH = 200
# These keys of a question say how it is answered or named, and not what is required.
_METHOD_KEYS = ("name", "requirement", "method", "budget", "precision", "options")
# These say how strict it is, which the rows show too.
_LIMIT_KEYS = ("limit", "at_least", "confidence", "one_sided")
# These keys, and those that begin with "accept_", set a doubt aside.
_WAIVERS = ("invalid", "random", "censored", "population_outside", "population_spread")


def dotted_keys(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every value of a scenario under its dotted key, as `--set` would name it."""
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        value = {item.get("name", index): item for index, item in enumerate(value)}
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from dotted_keys(item, f"{path}.{key}" if path else str(key))
        return
    value = to_json_value(value)
    text = json.dumps(value)
    yield (
        path,
        value if len(text) <= MAX_VALUE_LENGTH else hashlib.sha256(text.encode()).hexdigest(),
    )


@dataclass(frozen=True)
class Baseline:
    """The rows of an earlier review, with each scenario's keys and files by the scenario's name."""

    rows: list[Row]
    scenarios: Mapping[str, Mapping[str, Any]]

    @classmethod
    def read(cls, path: Path) -> "Baseline":
        """Read the folder of a review, or of `risk assess` on one or several scenarios."""
        path = path / "result.json" if path.is_dir() else path
        paths = [path] if path.is_file() else sorted(path.parent.glob("*/result.json"))
        if path.name != "result.json" and not path.is_file():
            paths = []
        if not paths:
            raise InputError(
                f"the baseline {path} does not exist; give the folder of an earlier run"
            )
        rows: list[Row] = []
        scenarios = {}
        for each in paths:
            with located(each):
                record = read_result(each)
                try:
                    if record.get("operation") == "review":
                        return cls(list(map(_checked, record["requirements"])), record["scenarios"])
                    name = PureWindowsPath(record["provenance"]["source"] or each.parent.name).name
                    rows += map(_checked, rows_of(record, name, Path(name).stem))
                    scenarios[name] = {"files": dict(record["provenance"]["files"])}
                except (LookupError, TypeError, ValueError, AttributeError) as error:
                    raise InputError(
                        f"is not the result of a review or an assessment ({short_repr(error)})"
                    ) from None
        return cls(rows, scenarios)

    def compare(self, rows: list[Row], scenarios: Mapping[str, Mapping[str, Any]]) -> list[Row]:
        """Add to each row what it was and what has changed, and return the rows that are gone."""
        remaining = {row["requirement"]: row for row in self.rows}
        matches = {row["requirement"]: remaining.pop(row["requirement"], None) for row in rows}
        by_question = {_question_of(row): row for row in remaining.values() if row["scenario"]}
        done: dict[str, Row] = {}
        for row in rows:
            old = matches[row["requirement"]]
            if (
                old is None
                and row["scenario"]
                and (old := by_question.pop(_question_of(row), None))
            ):
                del remaining[old["requirement"]]
            row |= {"previous": None, "changed": [], "status": "added", "moved": False}
            if old:
                row |= self._difference(old, row, scenarios, done)
            done[row["requirement"]] = row
        return [_summary(row) for row in remaining.values()]

    def _difference(
        self,
        old: Row,
        new: Row,
        scenarios: Mapping[str, Mapping[str, Any]],
        done: Mapping[str, Row],
    ) -> Row:
        before = self.scenarios.get(old["scenario"], {})
        after = scenarios.get(new["scenario"], {})
        own_before, own_after = _own_keys(before, old), _own_keys(after, new)
        changed = _changed_inputs(before, after, new)
        own = []
        if "keys" in before and "keys" in after:
            own = _differing(own_before, own_after)
            changed += [f"{new.get('question_key')}.{key}" for key in own]
        if old["limit"] != new["limit"] and not {"limit", "at_least"} & set(own):
            changed.append("limit")
        parts = [done[name] for name in new.get("sum", ()) if name in done]
        changed += [key for part in parts for key in part["changed"]]
        if old.get("sum") != new.get("sum"):
            changed.append("sum")

        redefined = [key for key in own if key.split(".")[0] not in (*_METHOD_KEYS, *_LIMIT_KEYS)]
        statuses = {part["status"] for part in parts}
        # The result of an assessment has no keys, but its subject states the event.
        has_new_subject = "keys" not in before and old["subject"] != new["subject"]
        is_redefined = redefined or has_new_subject or "sum" in changed or "redefined" in statuses
        is_waived = any(map(_is_waiver, changed))
        status = "redefined" if is_redefined or is_waived else _strictness(old, new)
        has_fewer_parts = not set(old.get("sum", ())) <= set(new.get("sum", ()))
        is_easier = _has_easier_threshold(own_before, own_after, new) and bool(own)
        has_easier_part = any(
            part["status"] == "relaxed" and _is_event_changed(part) for part in parts
        )
        if has_fewer_parts or is_easier or has_easier_part or _strictness(old, new) == "relaxed":
            status = "relaxed"
        (old_low, old_high), (low, high) = ends(old), ends(new)
        return {
            "previous": _summary(old),
            "changed": list(dict.fromkeys(changed)),
            "status": status,
            "moved": old_high < low or high < old_low,
        }


def _is_waiver(key: str) -> bool:
    name = key.rpartition(".")[2]
    return name in _WAIVERS or name.startswith("accept_")


def _is_event_changed(row: Row) -> bool:
    """Return whether a row asks about something else than before, and not just more strictly."""
    return bool(row["previous"]["subject"] != row["subject"] or row.get("sum"))


def _checked(row: Row) -> Row:
    """Return a stored row, after reading all that a comparison needs from it."""
    ends(row)
    _summary(row)
    _question_of(row)
    return row


def _summary(row: Row) -> Row:
    kept = ("requirement", "estimate", "interval", "confidence", "limit", "verdict", "reliable")
    return {key: row[key] for key in (*kept, "subject", "details")}


def _question_of(row: Row) -> tuple[str, str]:
    return PureWindowsPath(row["scenario"] or "").name, row["name"]


def _differing(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    return [key for key in {**after, **before} if before.get(key) != after.get(key)]


def _changed_inputs(before: Mapping[str, Any], after: Mapping[str, Any], row: Row) -> list[str]:
    """Return the keys and files that differ. The scenario's own file counts if its keys cannot."""
    if not (before and after):
        return []
    files = _differing(before["files"], after["files"])
    if not ("keys" in before and "keys" in after):
        return files
    name = Path(row["scenario"]).name
    keys = [
        key for key in _differing(before["keys"], after["keys"]) if not key.startswith("question.")
    ]
    return keys + [file for file in files if file != name or not name.lower().endswith(".toml")]


def _own_keys(scenario: Mapping[str, Any], row: Row) -> dict[str, Any]:
    """Return the keys of a row's own question."""
    prefix = f"{row.get('question_key')}."
    keys = scenario.get("keys", {}).items()
    return {key.removeprefix(prefix): value for key, value in keys if key.startswith(prefix)}


def _strictness(old: Row, new: Row) -> str:
    """Compare the limits and the confidence levels of two rows."""
    if old.get("error") or new.get("error") or (old["limit"] is None and new["limit"] is None):
        return "same"
    if old["limit"] is None or new["limit"] is None:
        return "relaxed" if new["limit"] is None else "tightened"
    if old["details"].get("at_least") != new["details"].get("at_least"):
        return "redefined"
    tails = [
        Confidence(row["confidence"], bool(row["details"].get("one_sided"))).tail
        for row in (old, new)
    ]
    easing = [(new["limit"] - old["limit"]) * (-1 if is_floor(new) else 1)]
    if 1 not in (old["confidence"], new["confidence"]):
        easing.append(tails[1] - tails[0])
    return "relaxed" if max(easing) > 0 else "tightened" if min(easing) < 0 else "same"


def _has_easier_threshold(before: Mapping[str, Any], after: Mapping[str, Any], row: Row) -> bool:
    """Return whether a threshold moved so that a requirement on a probability is easier to meet."""
    side = -1 if is_floor(row) else 1
    signs = {"above": side, "below": -side, "exceedance": 1}
    for key, value in after.items():
        sign = 0 if key.startswith("given.") else signs.get(key.rpartition(".")[2], 0)
        are_numbers = all(isinstance(each, int | float) for each in (before.get(key), value))
        if are_numbers and sign * (value - before[key]) > 0:
            return True
    return False
