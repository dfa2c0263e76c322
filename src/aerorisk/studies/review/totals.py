"""Adding the answers of several requirements into a risk budget."""

import math
from collections.abc import Iterator, Mapping

from ...core.check import Check
from ...core.confidence import STANDARD, Confidence
from ...core.results import Answer, Estimate
from ...core.verdict import MISSED_REGIONS, Evidence, Requirement, decide
from ...reading.errors import InputError, join_names
from .plan import Total
from .rows import Row, ends, is_floor, row_of

# These answers are not amounts of anything, so they do not add up.
_NOT_ADDITIVE = ("quantile", "sobol")
# An interval that leaves more than this in a tail says too little about one at the standard level.
MAX_TAIL = 0.25


def total_row(total: Total, rows: Mapping[str, Row]) -> Row:
    """Return the row of a total, given the rows of the requirements before it.

    Its interval adds the ends of theirs, which holds however their errors are correlated.
    """
    parts = {name: rows.get(name) for name in total.sum}
    known = {name: row for name, row in parts.items() if row and not row.get("error")}
    unit = _common_unit(known)
    _refuse_double_counting(total, rows)
    amounts = {name: _amount(name, row) for name, row in known.items()}
    estimate = Estimate(
        sum(each.value for each in amounts.values()),
        sum(each.low for each in amounts.values()),
        sum(each.high for each in amounts.values()),
    )
    if len(known) < len(parts):
        estimate = Estimate(estimate.value, estimate.low, math.inf)
    _refuse_offsets(known, amounts)
    would_pass = total.limit is not None and estimate.high <= total.limit
    reasons = {name: _doubt(row, rows, would_pass) for name, row in parts.items()}
    doubtful = {name: reason for name, reason in reasons.items() if reason}
    finding = " ".join(f"The part {name} {reason}." for name, reason in doubtful.items())
    check = Check(
        MISSED_REGIONS, not doubtful, finding or "Every part is reliable.", "unreliable-part"
    )
    evidence = Evidence().with_checks([check], [MISSED_REGIONS])
    terms = [f"1 − {name}" if "opposite" in row["details"] else name for name, row in known.items()]
    terms = [f"({term})" if term.startswith("1 −") else term for term in terms]
    subject = " + ".join([*terms, *(name for name in parts if name not in known)])
    answer = Answer(estimate, details={"unit": unit, "subject": f"The total of {subject}"})
    result = decide("total", "total", "sum", 0, answer, Requirement(total.limit), evidence)
    shares = [
        {
            "requirement": name,
            "estimate": each.value,
            "high": each.high,
            "reliable": name not in doubtful,
        }
        for name, each in amounts.items()
    ]
    where = {"scenario": None, "title": "Total", "folder": None, "sum": total.sum, "parts": shares}
    return row_of(result.to_dict(), total.requirement) | where


def _doubt(row: Row | None, rows: Mapping[str, Row], would_pass: bool) -> str:
    """Return why a part cannot support a verdict on its total, or an empty string."""
    if not row or row.get("error"):
        return "was not assessed"
    if not row["reliable"]:
        return "is unreliable"
    if _tail(row) > MAX_TAIL:
        return f"has under {1 - MAX_TAIL:.0%} one-sided confidence, which is too little to add"
    if would_pass and row["verdict"] != "pass":
        # Some warnings withhold a pass, which only a limit of the part's own can put to the test.
        if row["warnings"]:
            codes = join_names([each["code"] for each in row["warnings"]])
            return f"has a warning ({codes}), so it must pass a limit of its own"
        if any(_doubt(rows.get(name), rows, True) for name in row.get("sum", ())):
            return "has a part with a warning, which must pass a limit of its own"
    return ""


def _refuse_offsets(rows: Mapping[str, Row], amounts: Mapping[str, Estimate]) -> None:
    if any(row["kind"] == "probability" for row in rows.values()):
        for name in (name for name, amount in amounts.items() if amount.value < 0):
            raise InputError(f"{name} is negative, so it cannot be added to a probability")


def _tail(row: Row) -> float:
    return Confidence(row["confidence"], bool(row["details"].get("one_sided"))).tail


def _common_unit(rows: Mapping[str, Row]) -> str:
    units = {row["details"].get("unit", ""): name for name, row in rows.items()}
    if len(units) > 1:
        found = [
            f"{name} is {f'in {unit}' if unit else 'a pure number'}" for unit, name in units.items()
        ]
        raise InputError(f"it adds different units: {', and '.join(found)}")
    return str(next(iter(units), ""))


def _refuse_double_counting(total: Total, rows: Mapping[str, Row]) -> None:
    def leaves(names: list[str]) -> Iterator[str]:
        for name in names:
            yield from leaves(rows[name]["sum"]) if "sum" in rows.get(name, ()) else [name]

    names = list(leaves(total.sum))
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"it counts {join_names(sorted(repeated))} twice, through another total")


def _amount(name: str, row: Row) -> Estimate:
    """Return what a requirement adds, with an interval at no less than the standard level.

    A required probability of success adds its probability of failure.
    """
    answer = row["details"].get("opposite", row)
    if row["kind"] in _NOT_ADDITIVE or (answer is row and is_floor(row)):
        what = f"a {row['kind']}" if row["kind"] in _NOT_ADDITIVE else "a minimum"
        raise InputError(f"{name} is {what}, which does not add to a risk; remove it from the sum")
    value = math.nan if answer["estimate"] is None else answer["estimate"]
    (low, high), tail = ends(answer), _tail(row)
    if not STANDARD.tail * 1.001 < tail <= MAX_TAIL:
        return Estimate(value, low, high)
    # The first ratio is right for a normal error, and the second for a count of no events.
    sigmas = Confidence(1 - tail, one_sided=True).sigmas
    factor = max(STANDARD.sigmas / sigmas, math.log(STANDARD.tail) / math.log(tail))
    widened = value - factor * (value - low)
    return Estimate(
        value, max(widened, 0) if low >= 0 else widened, value + factor * (high - value)
    )
