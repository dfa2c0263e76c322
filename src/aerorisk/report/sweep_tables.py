"""The table of a sweep's points, and the sentence that states a solution."""

import math
from collections.abc import Mapping, Sequence

from ..core.cells import answer_cells, interval_title
from ..core.glossary import Glossary
from ..core.wording import common_title
from ..studies.solve import Solution
from ..studies.sweep import Point, format_value, format_values

# A solution is said to "just meet" the limit if its answer is within this fraction of it.
JUST_MET_TOLERANCE = 0.1


def point_rows(points: list[Point]) -> list[dict[str, str]]:
    """Return a row for each question at each point."""
    results = [result for point in points for result in point.results]
    glossary = Glossary.of(results[0]["details"])
    cells = [list(answer_cells(result).values()) for result in results]
    levels = [interval_title(result["confidence"], result["details"]) for result in results]
    title, intervals = common_title(levels, [row[1] for row in cells])
    answers = iter(zip(cells, intervals, strict=True))
    has_several_questions = any(len(point.results) > 1 for point in points)
    columns = ["Question", "Estimate", title, "Limit", "Verdict", "Warnings"]
    rows = []
    for point in points:
        values = {glossary.axis(key): format_value(value) for key, value in point.values.items()}
        texts = [["-", "-", "-", "-", "error", ""]] if point.error else []
        for result in point.results:
            (estimate, _, limit, verdict), interval = next(answers)
            codes = ", ".join(dict.fromkeys(warning["code"] for warning in result["warnings"]))
            if result["details"].get("default_limit"):
                limit += " (default)"
            texts.append([result["name"], estimate, interval, limit, verdict, codes])
        for row in texts:
            pairs = list(zip(columns, row, strict=True))
            rows.append(values | dict(pairs if has_several_questions else pairs[1:]))
    return rows


def describe_solution(solution: Solution, solved: Mapping[str, Sequence[float]]) -> str:
    """Say where the limit is just met, or that it is not met anywhere."""
    ((key, ends),) = solved.items()
    low, high = map(format_value, ends)
    best = solution.best
    if best is None:
        all_fail = all(point.verdict == "fail" for point in solution.points)
        outcome = "meets the limit" if all_fail else "is shown to meet the limit"
        message = f"No value of {key} that was tried from {low} to {high} {outcome}"
        if comparable := [point for point in solution.points if math.isfinite(point.excess)]:
            nearest = min(comparable, key=lambda point: point.excess)
            message += f"; the nearest is at {format_values(nearest.values)}"
        return f"{message}. Widen the range." if all_fail else f"{message}."
    values = ", ".join(f"{name} = {value}" for name, value in best.values.items())
    if not solution.crossings:
        message = (
            f"No value tried from {low} to {high} fails. "
            f"The answer is closest to the limit at {values}."
        )
    elif best.values[key] == 0:
        message = f"The limit is already met at {values}."
    elif best.excess < -JUST_MET_TOLERANCE:
        message = (
            f"The last value shown to pass is {values}; beyond it the verdict changes abruptly."
        )
    else:
        message = f"The limit is just met at {values}."
    if solution.crossings > 1:
        message += " The verdict changes again elsewhere in the range."
    return message
