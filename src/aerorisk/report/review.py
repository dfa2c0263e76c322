"""The page, the table and the JUnit file of a review, each made from its `result.json` alone."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..core.cells import answer_cells, format_limit
from ..core.digits import short
from ..core.sections import Section
from ..studies.review.rows import Row, is_floor, margin
from .operation import page_frame
from .spreadsheet import as_csv

# The figure of a budget shows this many of its parts, and adds up the others.
MAX_BARS = 15
# A row lists this many of the keys and files that changed.
MAX_CHANGES = 8
_CSV_KEYS = (
    "requirement",
    "scenario",
    "name",
    "estimate",
    "low",
    "high",
    "limit",
    "verdict",
    "reliable",
)


def outcome(rows: Sequence[Row]) -> str:
    """Count the requirements by their verdicts."""
    counts = Counter("error" if row.get("error") else row["verdict"] for row in rows)
    words = {
        "fail": "not met",
        "inconclusive": "inconclusive",
        "error": "not assessed",
        "pass": "met",
        None: "without a limit",
    }
    listing = ", ".join(f"{counts[key]:,} {word}" for key, word in words.items() if counts[key])
    relaxed = sum(row.get("status") in ("relaxed", "redefined") for row in rows)
    since = f" Since the baseline, {relaxed:,} were relaxed or redefined." if relaxed else ""
    return f"Of {len(rows):,} requirement(s): {listing}.{since}"


def matrix_row(row: Row) -> dict[str, str]:
    """Return a row as the terminal and the page show it."""
    estimate, (title, interval), _, _ = answer_cells(row).items()
    answer, limit = estimate[1], _limit_text(row)
    if title != "95% interval":
        interval += f" ({title})"
    if row.get("error"):
        answer = interval = "-"
    return {
        "Requirement": row["requirement"],
        "Limit": limit,
        "Answer": answer,
        "95% interval": interval,
        "Margin": margin(row),
        "Verdict": row["verdict"] or "-",
    }


def _limit_text(row: Row) -> str:
    if row["limit"] is None:
        return "-"
    text = format_limit(row["limit"], row["details"]).removeprefix("at least ")
    default = " (default)" if row["details"].get("default_limit") else ""
    return f"{'at least' if is_floor(row) else 'at most'} {text}{default}"


def change_rows(record: Mapping[str, Any]) -> list[dict[str, str]]:
    """Return a row for each requirement that differs from the baseline, the notable ones first."""

    def state(row: Row | None) -> str:
        if row is None:
            return "-"
        answer = f"{row['verdict'] or 'no verdict'}: {answer_cells(row)['Estimate']}"
        return answer if row["limit"] is None else f"{answer}, {_limit_text(row)}"

    changes: list[tuple[int, str, list[str], Row | None, Row | None, list[str]]] = [
        (0, old["requirement"], ["Removed"], old, None, []) for old in record.get("removed", ())
    ]
    for row in record["requirements"] if "removed" in record else ():
        old = row["previous"]
        labels = [] if row["status"] == "same" else [row["status"].capitalize()]
        if old and old["verdict"] != row["verdict"]:
            labels.append("Verdict changed")
        if row["moved"]:
            labels.append("Answer moved")
        if labels or row["changed"]:
            rank = {"relaxed": 0, "redefined": 1, "added": 1}.get(row["status"], 2 if labels else 3)
            labels = labels or ["Within its interval"]
            changes.append((rank, row["requirement"], labels, old, row, row["changed"]))
    return [
        {
            "Requirement": name,
            "Change": ", ".join(labels),
            "Before": state(old),
            "Now": state(new),
            "What differs": ", ".join(keys[:MAX_CHANGES])
            + (f", and {len(keys) - MAX_CHANGES} more" if len(keys) > MAX_CHANGES else ""),
        }
        for _, name, labels, old, new, keys in sorted(changes, key=lambda change: change[0])
    ]


def budget_sections(rows: Sequence[Row]) -> list[Section]:
    """Return a figure for each total, which shows what uses its budget."""
    text = (
        "The bars add up to the estimate, and the line reaches the upper end of the total's "
        "interval, which is the sum of its parts' upper ends."
    )
    return [
        Section(
            f"The budget of {row['requirement']}",
            f"{row['subject']}. {text}",
            partial(_draw_budget, row),
        )
        for row in rows
        if row.get("parts")
    ]


def _draw_budget(row: Row, axes: Any) -> None:
    parts = sorted(row["parts"], key=lambda part: -(part["estimate"] or 0))
    bars = [(part["requirement"][:30], part["estimate"] or 0, part["reliable"]) for part in parts]
    if len(bars) > MAX_BARS:
        _, values, flags = zip(*bars[MAX_BARS:], strict=True)
        bars[MAX_BARS:] = [(f"{len(values)} others", sum(values), all(flags))]
    axes.figure.set_figheight(1.4 + 0.3 * len(bars))
    start = 0.0
    for index, (_, value, is_reliable) in enumerate(bars):
        axes.barh(
            index,
            value,
            left=start,
            color="#9dc3e6",
            hatch="" if is_reliable else "//",
            ec="#1f4e79",
        )
        start += value
    axes.barh(len(bars), start, color="#1f4e79")
    if (high := row["interval"][1]) is not None:
        axes.plot([start, high], [len(bars)] * 2, "|-", color="black")
    if limit := row["limit"]:
        axes.axvline(limit, color="#c0392b", linestyle="--", label=f"limit {short(limit)}")
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    labels = []
    for name, value, is_reliable in [*bars, ("Total", start, True)]:
        share = f" ({short(100 * value / limit, 2)}% of the limit)" if limit else ""
        labels.append(f"{name}{'' if is_reliable else ', unreliable'}{share}")
    axes.set_yticks(range(len(labels)), labels)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(lambda value, _: short(value, 3))
    axes.set_xlabel(row["details"].get("unit", ""))


def review_files(record: Mapping[str, Any]) -> dict[str, str]:
    """Return the texts of a review's table and page, by file name."""
    from .markup import render_figure, render_template

    rows = record["requirements"]
    cells = [row | dict(zip(("low", "high"), row["interval"], strict=True)) for row in rows]
    page = render_template(
        "review.html",
        **page_frame(record),
        matrix=[(row, matrix_row(row)) for row in rows],
        changes=change_rows(record) if "removed" in record else None,
        budgets=list(map(render_figure, budget_sections(rows))),
    )
    table = as_csv(_CSV_KEYS, [[row[key] for key in _CSV_KEYS] for row in cells])
    return {"requirements.csv": table, "report.html": page}


def as_junit(record: Mapping[str, Any]) -> str:
    """Return the requirements as test cases. Only one that is met passes."""
    suite = Element("testsuite", name=_xml_text(record["title"]))
    counts: Counter[str] = Counter()
    for row in record["requirements"]:
        names = {
            "classname": _xml_text(row["scenario"] or "totals"),
            "name": _xml_text(row["requirement"]),
        }
        case, shown = SubElement(suite, "testcase", names), matrix_row(row)
        answer = f"{shown['Answer']} ({shown['95% interval']})"
        limit = "it has no limit" if row["limit"] is None else f"the limit is {shown['Limit']}"
        message = f"{row['subject']} is {answer}; {limit}"
        if row.get("status") in ("relaxed", "redefined"):
            message += f"; it was {row['status']} since the baseline"
        tags = {"fail": "failure", "inconclusive": "failure", None: "skipped"}
        if tag := "error" if row.get("error") else tags.get(row["verdict"]):
            counts[tag] += 1
            element = SubElement(case, tag, message=_xml_text(row.get("error") or message))
            if tag != "skipped":
                element.set("type", row["verdict"])
                element.text = _xml_text("\n".join(each["message"] for each in row["warnings"]))
        SubElement(case, "system-out").text = _xml_text(message)
    totals = {"tests": len(suite), "failures": counts["failure"], "errors": counts["error"]}
    suite.attrib |= {
        key: str(count) for key, count in (totals | {"skipped": counts["skipped"]}).items()
    }
    root = Element("testsuites", suite.attrib)
    root.append(suite)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _xml_text(text: str) -> str:
    """Replace the characters that XML cannot hold."""
    return re.sub("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", "?", text)
