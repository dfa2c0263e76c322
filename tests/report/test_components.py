"""What the result and the report show of vector outputs, and of combinations of faults."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aerorisk import Bound
from aerorisk.questions.components import MAX_BLOCKS, component_details
from aerorisk.report.combinations import NO_FAULTS
from aerorisk.report.figures import standard_sections
from aerorisk.report.tables import result_sheets
from helpers import NORMAL, formula, report_html, solve


def test_shares_match_the_exact_ones_and_reach_the_package(tmp_path):
    offsets = np.array([0, 0.3, -1])
    inputs = {"x": NORMAL | {"size": 3}, "offset": offsets.tolist()}
    result = solve(formula({"life": "x + offset"}, inputs, below=-4, budget=10_000), out=tmp_path)
    each = stats.norm.cdf(-4 - offsets)
    exact = each / (1 - np.prod(1 - each))
    error = np.sqrt(exact * (1 - exact) / result.details["effective_size"])
    shares = result.details["components"][0]["shares"]
    assert (np.abs(shares - exact) < 4 * error).all()
    assert all(min(sample["values"]) < -4 for sample in result.details["histories"][0]["samples"])

    with next(tmp_path.glob("*-components.csv")).open() as file:
        assert [float(row["share"]) for row in csv.DictReader(file)] == shares
    page = report_html(tmp_path)
    assert 'alt="Which components of life carry the risk"' in page
    assert 'alt="Examples of life in the event"' in page


def test_a_long_history_is_summarised_without_losing_its_crossing():
    values = np.zeros((3, 25_001))
    values[0, 12_345] = 2
    values[1, -1] = 3
    values[2] = np.nan
    details = component_details([Bound("v", 1)], {"v": values}, np.array([2.0, 1.0, 1.0]))
    (entry,) = details["components"]
    assert len(entry["shares"]) <= MAX_BLOCKS
    assert entry["shares"][12_345 // entry["block"]] == 0.5
    assert entry["shares"][-1] == 0.25
    samples = details["histories"][0]["samples"]
    assert [sample["indices"][np.argmax(sample["values"])] for sample in samples] == [
        12_345,
        25_000,
    ]


def test_a_failure_mode_lists_only_the_extremes_of_a_long_output():
    inputs = {"x": NORMAL, "ramp": list(range(50))}
    result = solve(formula({"v": "x + ramp"}, inputs, above=51, method="monte-carlo", budget=2000))
    assert list(result.details["modes"][0]["outputs"]) == ["v[0]", "v[49]"]


@pytest.fixture(scope="module")
def plain_result():
    return solve(formula("x", above=1, method="monte-carlo", budget=200))


def test_the_table_of_combinations(plain_result):
    details = {
        "labels": {"pump": {"label": "pump failed", "unit": ""}},
        "combinations": [
            {"states": {"pump[1]": 1.0, "valve": 2.0}, "probability": 3e-7, "share": 0.75},
            {"states": {}, "probability": 1e-7, "share": 0.25},
        ],
    }
    result = replace(plain_result, details=details)
    (section,) = standard_sections(result, with_zones=False)
    assert section.title == "Combinations of faults that contribute most"
    assert [list(row.values()) for row in section.rows] == [
        ["pump failed [1] = 1, valve = 2", "3e-7", "75.0%"],
        [NO_FAULTS, "1e-7", "25.0%"],
    ]
    (sheet,) = result_sheets(result)
    assert sheet.header == ("probability", "share", "pump[1]", "valve")
    assert sheet.rows == [(3e-7, 0.75, 1, 2), (1e-7, 0.25, None, None)]


def test_a_plugin_may_use_the_same_keys_for_something_else(plain_result):
    result = replace(plain_result, details={"components": 4, "histories": ["a"]})
    assert not [*standard_sections(result, with_zones=False), *result_sheets(result)]
