"""Answers from a table of finished runs, against exact binomial and order-statistic bounds."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import aerorisk
from aerorisk.reading.run_tables import read_runs
from helpers import TOML, codes, solve


def campaign(count, failures=0, seed=0):
    """Return the columns of a table in which `failures` runs have a miss above 100."""
    rng = np.random.default_rng(seed)
    miss = rng.uniform(0, 100, count)
    miss[rng.permutation(count)[:failures]] += 100
    return {"run": np.arange(count), "wind": miss + rng.normal(0, 20, count), "miss": miss}


def as_csv(columns):
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows)]) + "\n"


@pytest.fixture
def ask(write):
    def ask(table, model=None, **question):
        path = write("runs.csv", table if isinstance(table, str | bytes) else as_csv(table))
        keys = {"kind": "runs", "file": str(path)} | (model or {})
        return solve({"model": keys, "question": [{"output": "miss"} | question]})

    return ask


@pytest.mark.parametrize(("count", "floor", "level"), [(59, 0.95, 0.95), (1771, 0.9987, 0.9)])
def test_the_shortest_campaign_that_shows_a_requirement(ask, count, floor, level):
    question = {"below": 100, "at_least": floor, "confidence": level, "one_sided": True}
    assert ask(campaign(count), **question).verdict == "pass"
    short = ask(campaign(count - 9), **question)
    assert short.verdict == "inconclusive"
    assert short.details["runs_needed"] == 9
    assert ask(campaign(count - 1), **question).verdict == "inconclusive"


def test_six_failures_in_two_thousand(ask):
    result = ask(campaign(2000, 6), above=100, confidence=0.9, one_sided=True)
    assert result.estimate == 0.003
    assert result.interval[1] == pytest.approx(5.260e-3, rel=1e-4)


def test_a_quantile_is_bounded_by_order_statistics_and_is_not_extrapolated(ask):
    question = {"kind": "quantile", "exceedance": 0.05, "limit": 100, "one_sided": True}
    result = ask(campaign(59), **question)
    assert result.verdict == "pass"
    assert result.interval[1] == campaign(59)["miss"].max()
    short = ask(campaign(58), **question)
    assert short.verdict == "inconclusive"
    assert short.details["runs_needed"] == 1


def test_a_mean_has_students_interval(ask):
    table = campaign(400)
    interval = stats.ttest_1samp(table["miss"], 0).confidence_interval()
    result = ask(table, kind="expectation")
    assert result.reliable
    assert result.interval == pytest.approx(tuple(interval), rel=2e-3)


@pytest.mark.parametrize("invalid", ["event", "no-event"])
def test_crashed_runs_leave_a_mean_inconclusive(ask, invalid):
    table = campaign(400)
    table["miss"][::50] = np.nan
    assert ask(table, {"invalid": invalid}, kind="expectation", limit=60).verdict == "inconclusive"


def test_a_zone_holds_its_share_of_a_normal_scatter(write):
    x, y = np.random.default_rng(0).normal(size=(2, 4000))
    path = write("runs.csv", as_csv({"x": x, "y": y}))
    question = {"kind": "zone", "outputs": ["x", "y"], "exceedance": 0.05, "shape": "circle"}
    result = solve({"model": {"kind": "runs", "file": str(path)}, "question": [question]})
    assert result.reliable
    assert result.estimate == pytest.approx(0.05, abs=0.02)


def test_crashed_runs_go_through_invalid(ask):
    table = campaign(200)
    table["miss"][[5, 50]] = np.nan
    with pytest.raises(aerorisk.RiskError, match="invalid"):
        ask(table, above=100)
    assert ask(table, {"invalid": "event"}, above=100).estimate == 0.01
    assert ask(table, {"invalid": "no-event"}, below=100, at_least=0.9).estimate == 0.99


@pytest.mark.parametrize("crashed", ["0,2.5,", "0,,", ",2.5,", "n/a,n/a,n/a"])
@pytest.mark.parametrize("row", [0, 7])
def test_a_run_with_blank_cells_is_not_taken_for_the_header(ask, crashed, row):
    header, *lines = as_csv(campaign(99)).splitlines()
    lines.insert(row, crashed)
    assert ask("\n".join([header, *lines]), {"invalid": "event"}, above=100).estimate == 0.01


def test_a_table_that_is_mostly_text(ask):
    rows = [f"case-{k},nominal,{miss}" for k, miss in enumerate(campaign(100, 2)["miss"])]
    assert ask("\n".join(["name,mode,miss", *rows]), above=100).estimate == 0.02


def test_a_table_that_was_pasted_twice_is_no_more_evidence(ask):
    text = as_csv(campaign(40))
    result = ask(text + text.partition("\n")[2], below=100, at_least=0.95, one_sided=True)
    assert result.verdict == "inconclusive"
    assert "duplicate-rows" in codes(result)


LANDS = {"below": 100, "at_least": 0.99, "confidence": 0.9, "one_sided": True}
HIDDEN_CRASHES = {
    "identical rows": ("{wind},{miss}", "9999,9999"),
    "emptied rows": ("{wind},{miss}", ","),
    "one column": ("{miss}", ""),
    "comments": ("{wind},{miss}", "# crashed"),
    "gaps": ("{run},{miss}", None),
    "placeholders": ("{wind},{miss}", "{wind},-9999"),
    "a status": ("{miss},OK", "{miss},CRASHED"),
    "an unknown status": ("{miss},GROUND", "{miss},MAX_TIME"),
    "gaps in labels": ("case_{run},{miss}", None),
    "zeros": ("{wind},{miss}", "{wind},0"),
    "an exit code": ("{miss},{exit_code}", "{miss},139"),
}


@pytest.mark.parametrize("kind", HIDDEN_CRASHES)
def test_crashes_that_a_table_hides_prevent_a_pass(ask, kind):
    good, crashed = HIDDEN_CRASHES[kind]
    columns = campaign(2000) | {"exit_code": np.zeros(2000)}
    runs = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def table(bad):
        rows = [(bad if k > 600 and k % 35 == 0 else good, run) for k, run in enumerate(runs)]
        lines = [form.format(**run) for form, run in rows if form is not None]
        return "\n".join([good.format(**{name: name for name in columns}), *lines])

    assert ask(table(good), **LANDS).verdict == "pass"
    assert ask(table(crashed), {"invalid": "no-event"}, **LANDS).verdict != "pass"


def test_an_unused_flag_prevents_a_pass_unless_it_was_dispersed(ask):
    table = campaign(2000) | {"timeout": 1.0 * (np.arange(2000) % 31 == 0)}
    assert ask(table, **LANDS).verdict == "inconclusive"
    assert ask(table, {"inputs": ["timeout"]}, **LANDS).verdict == "pass"


def test_gaps_in_the_run_numbers_are_found_in_any_order(ask):
    order = np.random.default_rng(0).permutation(2000)
    for rows, verdict in [(order, "pass"), (order[40:], "inconclusive")]:
        table = {name: values[rows] for name, values in campaign(2000).items()}
        assert ask(table, **LANDS).verdict == verdict


def test_a_pass_cannot_count_crashes_in_its_favour_unless_that_is_accepted(ask):
    table = campaign(2000)
    table["miss"][::50] = np.nan
    assert ask(table, {"invalid": "no-event"}, **LANDS).verdict == "fail"
    assert "favoured-failures" in codes(ask(table, {"invalid": "event"}, **LANDS))
    quantile = {"kind": "quantile", "exceedance": 0.01, "limit": 100}
    assert ask(table, {"invalid": "no-event"}, **quantile).verdict == "inconclusive"
    assert ask(table, {"invalid": "event", "accept_missing": True}, **LANDS).verdict == "pass"


@pytest.mark.parametrize(("method", "is_random"), [("mixture", False), ("monte-carlo", True)])
def test_our_own_calls_are_a_random_sample_only_from_monte_carlo(
    risk, write, tmp_path, method, is_random
):
    scenario = write("s.toml", TOML.replace("monte-carlo", method))
    risk("assess", scenario, "--budget", 2000, "--out", tmp_path / "out")
    calls = tmp_path / "out/calls.csv"
    paths = [calls] if is_random else [calls, write("renamed.csv", calls.read_bytes())]
    for path in paths:
        question = {"output": "value", "above": 3}
        result = solve({"model": {"kind": "runs", "file": str(path)}, "question": [question]})
        assert result.reliable == is_random
        assert ("not-random" in codes(result)) != is_random


def test_the_report_names_the_failing_runs_and_the_input_that_separates_them(risk, write, tmp_path):
    table = campaign(500, 12) | {"mass": np.random.default_rng(1).normal(size=500)}
    write("runs.csv", as_csv(table))
    scenario = write(
        "s.toml",
        '[model]\nkind = "runs"\nfile = "runs.csv"\ninputs = ["mass", "wind"]\n'
        '[[question]]\noutput = "miss"\nabove = 100\nlimit = 0.001\n',
    )
    assert risk("assess", scenario, "--out", tmp_path / "out").exit_code == 3
    runs = json.loads((tmp_path / "out/result.json").read_text())["results"][0]["details"]["runs"]
    assert {run["line"] for run in runs["failing"]} == set(np.flatnonzero(table["miss"] > 100) + 2)
    assert runs["separation"][0]["input"] == "wind"
    assert "Kolmogorov" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert risk("verify", tmp_path / "out").exit_code == 0


SAVED = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "a title and blank rows": lambda text: "Campaign B\n\n" + text.replace("\n", "\n\n"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old line endings": lambda text: text.replace("\n", "\r"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_table_as_people_save_it(ask, saved):
    result = ask(SAVED[saved](as_csv(campaign(1200, 7))), above=100)
    assert result.estimate == pytest.approx(7 / 1200)


@pytest.mark.parametrize(
    ("title", "name"), [("MISS", "MISS"), ("Miss (m)", "miss_m"), ("miss\n,m/s,m", "miss_m")]
)
def test_the_error_gives_the_name_that_a_title_became(ask, title, name):
    text = as_csv(campaign(1200, 7)).replace("miss", title)
    with pytest.raises(aerorisk.InputError, match=f"unknown output.*'{name}'"):
        ask(text, above=100)
    assert ask(text, output=name, above=100).estimate == pytest.approx(7 / 1200)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("run,miss\n", "has no rows"),
        ("run,miss\n1,3.5\n2,crash\n3,4.5\n", "line 3.*crash"),
        (as_csv(campaign(900)) + "900,1.5,abort\n", "line 902.*abort"),
        ('{"miss": 1}\n{"miss": 2', "line 2"),
    ],
    ids=["empty", "header only", "text", "text far down", "cut short"],
)
def test_a_bad_table_gets_one_clear_message(ask, text, message):
    with pytest.raises(aerorisk.InputError, match=message):
        ask(text, above=100)


@given(st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=1, max_size=30), st.booleans())
def test_numbers_survive_both_formats(rows, is_json):
    columns = dict(zip("ab", np.transpose(rows), strict=True))
    json_lines = "\n".join(json.dumps({"a": a, "b": b}) for a, b in rows)
    table = read_runs(json_lines if is_json else as_csv(columns))
    assert all(np.array_equal(table.columns[name], columns[name]) for name in columns)


def test_rocketpy_files_are_read_as_they_are(reference):
    def count(name, radius):
        model = {"kind": "runs", "file": str(reference / "fallout" / name)}
        model["outputs"] = {"distance": "hypot(x_impact, y_impact)"}
        result = solve({"model": model, "question": [{"output": "distance", "above": radius}]})
        assert result.reliable
        return result.details["runs"]["failures"]

    assert [count("rocketpy_mc_impacts.csv", r) for r in (2500, 2750, 3000)] == [103, 33, 9]
    impacts = np.loadtxt(reference / "fallout/rocketpy_mc_impacts.csv", delimiter=",", skiprows=1)
    beyond = np.sum(np.hypot(*impacts[:200, :2].T) > 2500)
    assert count("rocketpy_mc_first200.outputs.txt", 2500) == beyond


def test_a_crashed_run_that_kept_the_previous_output_prevents_a_pass(ask):
    table = campaign(500)
    assert ask(table, above=100, limit=0.01).verdict == "pass"
    table["miss"][200] = table["miss"][199]
    result = ask(table, above=100, limit=0.01)
    assert result.verdict == "inconclusive" and "line 202" in result.warnings[0].message


def test_rounded_results_may_repeat_by_chance(ask):
    table = campaign(2000)
    table["miss"] = table["miss"].round(1)
    assert np.any(np.diff(table["miss"]) == 0)
    assert ask(table, above=100, limit=0.01).verdict == "pass"


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (";", "."), ("\t", ".")])
def test_a_long_table_is_read_alike_in_plain_blocks_and_in_odd_ones(separator, mark):
    table = campaign(60_000)
    table["miss"][[700, 45_000]] = np.nan
    lines = as_csv(table).replace("nan", "").replace(",", separator).replace(".", mark).split("\n")
    lines.insert(30_000, "")
    read = read_runs("\n".join(lines))
    for name, values in table.items():
        np.testing.assert_array_equal(read.columns[name], values)
    assert read.lines[[0, 29_998, 29_999, -1]].tolist() == [2, 30_000, 30_002, 60_002]


def test_a_table_beyond_the_size_limit_is_refused_unread(tmp_path):
    path = tmp_path / "runs.csv"
    with path.open("wb") as file:
        file.truncate(257 << 20)
    scenario = {"model": {"kind": "runs", "file": str(path)}, "question": [{"above": 1}]}
    with pytest.raises(aerorisk.InputError, match="256 MB limit"):
        aerorisk.assess(scenario)


def test_copied_runs_are_found_although_their_run_times_differ(ask):
    table = {name: np.tile(values, 3) for name, values in campaign(500).items() if name == "miss"}
    table["wall_s"] = np.random.default_rng(1).uniform(50, 60, 1500)
    result = ask(table, above=100, limit=0.003)
    assert result.verdict == "inconclusive" and "duplicate-rows" in codes(result)


def test_a_nested_campaign_is_found_in_any_order(ask):
    rng = np.random.default_rng(2)
    wind = np.repeat(rng.normal(size=100), 30)
    miss = wind + 0.1 * rng.normal(size=3000)
    result = ask({"wind": wind[np.argsort(miss)], "miss": np.sort(miss)}, above=9, limit=0.003)
    assert result.verdict == "inconclusive" and "duplicate-rows" in codes(result)


def test_a_small_pool_of_draws_is_found(ask):
    rng = np.random.default_rng(3)
    mass = rng.choice(rng.normal(900, 10, 30), 1800)
    result = ask({"mass": mass, "miss": mass + rng.normal(size=1800)}, above=999, limit=0.003)
    assert result.verdict == "inconclusive" and "duplicate-rows" in codes(result)


def test_summary_rows_without_labels_and_time_outs_are_found(ask):
    rng = np.random.default_rng(4)
    table = {"run": np.arange(200.0), "t_end": rng.normal(300, 4, 200), "miss": rng.random(200)}
    assert ask(table, output="miss", above=2, limit=0.1).verdict == "pass"
    timed_out = table | {"t_end": np.where(table["run"] % 40 == 7, 600, table["t_end"])}
    for changed in (as_csv(table) + ",300.1,0.51\n,4.02,0.29\n", timed_out):
        assert "missing-runs" in codes(ask(changed, output="miss", above=2, limit=0.1))


@pytest.mark.parametrize(("cut", "is_missing"), [(2.0, True), (9.0, False)])
def test_gaps_in_the_index_of_a_data_frame_show_dropped_runs(write, cut, is_missing):
    frame = pd.DataFrame({"miss": np.random.default_rng(0).standard_normal(3000)})
    file = write("runs.csv", frame[frame.miss < cut].to_csv())
    scenario = {"model": {"kind": "runs", "file": str(file)}, "question": [{"above": 2.5}]}
    result = solve(scenario)
    assert ("missing-runs" in codes(result)) == is_missing
    assert result.estimate == np.mean(frame.miss[frame.miss < cut] > 2.5)


@pytest.mark.parametrize("keys", [None, [0, 1, 2]])
@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize(("cut", "is_missing"), [(2.0, True), (9.0, False)])
def test_dropped_runs_show_in_joined_data_frames(ask, keys, is_shuffled, cut, is_missing):
    rng = np.random.default_rng(1)
    parts = [pd.DataFrame({"miss": rng.standard_normal(count)}) for count in (500, 900, 200)]
    frame = pd.concat(parts, keys=keys)
    frame = frame.sample(frac=1, random_state=0) if is_shuffled else frame
    assert ("missing-runs" in codes(ask(frame[frame.miss < cut].to_csv(), above=3))) == is_missing


@pytest.mark.parametrize("average", [np.mean, np.median])
def test_blank_results_that_were_filled_with_an_average_are_found(ask, average):
    miss = np.random.default_rng(2).rayleigh(100, 2000)
    assert "missing-runs" not in codes(ask({"miss": miss.round()}, above=300))
    miss[miss > 300] = average(miss[miss <= 300])
    assert "missing-runs" in codes(ask({"miss": miss}, above=300))
