"""The table of the combinations of discrete states that contribute most to an answer."""

from collections.abc import Iterator

from ..core.digits import short
from ..core.glossary import Glossary
from ..core.results import Result
from ..core.sections import Section
from .records import records

NO_FAULTS = "None: every discrete input is in its most likely state"


def combination_sections(result: Result) -> Iterator[Section]:
    """Yield the table of combinations, if the result has any."""
    glossary = Glossary.of(result.details)
    rows = [
        {
            "Faults": glossary.sentence(entry["states"], len(entry["states"])) or NO_FAULTS,
            "Contribution": short(entry["probability"], 3),
            "Share of the answer": _percentage(entry["share"]),
        }
        for entry in records(result, "combinations", "states")
    ]
    if rows:
        yield Section(
            "Combinations of faults that contribute most",
            "Each row names the discrete inputs that are not in their most likely state. Its "
            "contribution is the part of the answer that comes from exactly that combination.",
            rows=rows,
        )
    rows = [
        {
            "Faults": ", ".join(
                f"{count} in {glossary[name].label}" for name, count in entry["counts"].items()
            )
            or NO_FAULTS,
            "Contribution": short(entry["probability"], 2),
            "Share of the answer": _percentage(entry["share"]),
        }
        for entry in records(result, "fault_counts", "counts")
    ]
    if rows:
        yield Section(
            "Numbers of faults that contribute most",
            "Each row adds up all the combinations with these numbers of faults in each input. "
            "Unless every combination was run, the sums have sampling error.",
            rows=rows,
        )


def _percentage(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
