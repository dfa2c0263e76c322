"""`risk triage`: which messages make an event, and which of them decides."""

import gzip
import json
from datetime import timedelta

import pytest

from helpers import agrees, solve
from orbits import START, message

NEAR, FAR = 40, 300


@pytest.fixture
def triage(risk, write, tmp_path):
    def triage(*texts, words=()):
        for number, text in enumerate(texts):
            write(f"inbox/{number % 2}/{number}.cdm", text)
        done = risk("triage", tmp_path / "inbox", "--json", *words)
        return [json.loads(line) for line in done.stdout.splitlines()], done

    return triage


def test_the_latest_message_decides_though_the_time_drifts_and_the_objects_swap(triage, write):
    latest = message(NEAR, 5, ("090001", 91001), START + timedelta(seconds=95), swapped=True)
    (event,), done = triage(message(FAR, 30), latest, message(FAR, 50), message(FAR, 30))
    assert done.exit_code == 3 and (event["verdict"], event["trend"]) == ("fail", "rising")
    assert (event["primary"], event["secondary"]) == (90001, 91001)
    assert agrees(event, solve(write("one.cdm", latest)).estimate, 0.005)
    assert [each["created"][8:13] for each in event["history"]] == ["08T22", "09T18", "10T19"]


def test_an_older_failure_is_superseded_but_the_worse_message_wins_a_tie(triage):
    assert triage(message(FAR, 5), message(NEAR, 30))[1].exit_code == 0
    assert triage(message(NEAR, 5), message(FAR, 5))[1].exit_code == 3


def test_other_passes_and_other_objects_are_other_events(triage):
    events, _ = triage(
        message(NEAR, 30),
        message(NEAR + 20, 5, tca=START + timedelta(minutes=49)) + message(FAR, 5, (91001, 7)),
        message(FAR, 4, angle_deg=60),
    )
    assert [each["verdict"] for each in events] == ["fail", "fail", "pass", "pass"]
    own = next(each for each in events[0]["cumulative"] if each["name"] == "SAT 90001")
    assert own["events"] == 3
    assert own["estimate"] == pytest.approx(
        1 - (1 - events[0]["estimate"]) * (1 - events[1]["estimate"])
    )


@pytest.mark.parametrize("fault", [("CT_T = ", "CT_T = -"), ("CREATION_DATE", "MADE")])
def test_a_bad_update_is_named_and_does_not_leave_a_pass(triage, fault):
    good = message(FAR, 30, (1, 2))
    events, done = triage(message(FAR, 30), message(NEAR, 5).replace(*fault), good, good[:300])
    assert done.exit_code == 2 and "1.cdm" in done.stderr and "3.cdm" in done.stderr
    assert [each["verdict"] for each in events] == ["inconclusive", "pass"]


def test_unnamed_objects_wrong_dates_and_archives_do_not_hide_a_failure(triage, write):
    first = message(NEAR, 30, (1, "UNKNOWN"))
    second = message(FAR, 29, (1, "UNKNOWN"), START + timedelta(minutes=10))
    assert [each["verdict"] for each in triage(first, second)[0]] == ["fail", "pass"]
    misdated = message(FAR, 40).replace("DATE = 2026", "DATE = 2062")
    assert triage(message(NEAR, 5), misdated)[0][0]["verdict"] == "inconclusive"
    write("inbox/new.cdm.gz", gzip.compress(first.encode()))
    assert triage(message(FAR), message(FAR))[1].exit_code == 2


def test_near_its_limit_a_message_gets_the_full_budget(triage, write):
    result = solve(write("one.cdm", message(120)))
    (event,), _ = triage(message(120), words=("--limit", result.estimate * 1.01))
    assert (event["estimate"], event["verdict"]) == (result.estimate, "pass")


def test_the_table_and_the_page(risk, write, tmp_path):
    names = ("<script>x</script>", "=1+1")
    for hours in (30, 10):
        write(f"in/{hours}.txt", message(hours * 10, hours, names=names).encode("utf-16"))
    write("in/notes.txt", "Call the other operator.")
    for _ in range(2):
        done = risk(
            "triage", tmp_path / "in", "--now", "2026-03-10T18:00", "--out", tmp_path / "in/out"
        )
    assert all(text in done.stdout for text in ("6.0 h", "rising (2)", "Cumulative"))
    assert "notes.txt" in done.stderr and "Error" not in done.stderr
    page = (tmp_path / "in/out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page and page.count("<img") == 2
    assert "'=1+1" in (tmp_path / "in/out/events.csv").read_text()
