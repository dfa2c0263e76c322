"""Screening beside astroz and SOCRATES, triage beside `risk assess`, and a trade space's cost."""

import csv
import json
import os
import re
import resource
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sgp4.conveniences import jday_datetime

from common import RISK, ROOT, SCENARIOS, cost, figure, main, reference

sys.path.append(str(ROOT / "tests" / "support"))
import orbits

SOCRATES_START = datetime.fromisoformat("2026-03-09T18:00Z")


def elements():
    path = reference("conjunction/catalogue/socrates_elements.csv")
    with path.open(encoding="utf-8") as file:
        return path, list(csv.DictReader(file))


def command(path, hours, start=orbits.START, within_km=5):
    window = ["--start", f"{start:%Y-%m-%dT%H:%M}", "--hours", hours, "--within-km", within_km]
    return [*RISK, *map(str, ["screen", path, *window, "--max-age-days", 60, "--json"])]


def screened(*words, **keys):
    """The passes, and the CPU seconds of the whole command."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    lines = subprocess.check_output(command(*words, **keys)).splitlines()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return list(map(json.loads, lines)), sum(after[:2]) - sum(before[:2])


def astroz():
    """Ours is the whole command. Its own is `screen` alone, without start-up or reading."""
    import astroz

    path, rows = elements()
    texts = ("EPOCH", "OBJECT_ID", "CLASSIFICATION_TYPE")
    with TemporaryDirectory() as folder:
        typed = [
            {k: v if k in texts else json.loads(v) for k, v in row.items() if k != "OBJECT_NAME"}
            for row in rows
        ]
        (source := Path(folder, "catalogue.json")).write_text(json.dumps(typed))
        constellation = astroz.Constellation(str(source))
    fixed = min(screened(path, 0.01)[1] for _ in range(2))
    passes, ours = screened(path, 24)
    start = time.process_time()
    theirs = astroz.screen(constellation, 1440, threshold=5, start_time=orbits.START)
    their_s = time.process_time() - start
    figure("CPU seconds for a day", ours)
    figure("    astroz's over our whole command", their_s / ours, at_least=8)
    figure("    over ours without start-up and reading", their_s / (ours - fixed), at_least=8)
    found, numbers, lacking = {}, constellation.satnums, 0
    for *pair, time_s, miss_m in orbits.as_tuples(passes):
        found.setdefault(tuple(pair), []).append((time_s, miss_m))
    for i, j, minutes, km, speed in zip(
        theirs.i, theirs.j, theirs.time, theirs.distance, theirs.speed, strict=True
    ):
        pair = tuple(sorted((numbers[i], numbers[j])))
        # The time of a slow pass is ill defined.
        slack_s = 1 + 0.5 / max(speed, 1e-4)
        # Docked objects have one pass here, and one for each flicker of rounding there.
        if km == speed == 0 and pair in found:
            continue
        if not any(
            abs(t - 60 * minutes) < slack_s and m < 1e3 * km + 5 for t, m in found.get(pair, ())
        ):
            lacking += 1
            print(f"    lacking: {pair} at {minutes:.2f} min, {km:.4f} km, {1e3 * speed:.2f} m/s")
    figure(
        f"    of its {len(theirs.i):,} passes, not among our {len(passes):,}", lacking, at_most=0
    )


def socrates():
    path, rows = elements()
    passes, _ = screened(path, 192, SOCRATES_START)
    ours, by_number = (
        {each[:2] for each in orbits.as_tuples(passes)},
        {int(r["NORAD_CAT_ID"]): r for r in rows},
    )
    listed = np.loadtxt(path.with_name("socrates_pairs.csv"), int, delimiter=",", skiprows=1)
    lacking = sorted({tuple(sorted(each)) for each in listed.tolist()} - ours)
    figure(f"share found of {len(listed):,} pairs", 1 - len(lacking) / len(listed), at_least=0.999)
    for pair in lacking:
        own = orbits.brute_force(
            [by_number[n] for n in pair], 192 * 3600, 100, start=SOCRATES_START
        )
        print(f"    {pair}: by brute force {min((p[3] for p in own), default=1e5):,.0f} m at least")


def brute():
    """Invented orbits of all kinds, and real ones with every deep-space object among them."""
    rows = elements()[1]
    real = [row for k, row in enumerate(rows) if float(row["MEAN_MOTION"]) < 6.4 or k % 90 == 0]
    for name, own in (("invented", orbits.catalogue(400, 1)), ("real", real)):
        with TemporaryDirectory() as folder:
            (path := Path(folder, "catalogue.json")).write_text(json.dumps(own))
            ours = orbits.as_tuples(screened(path, 12, within_km=50)[0])
        truth = orbits.brute_force(own, 12 * 3600, 50)
        gaps, lacking = [], []
        for *pair, time_s, miss_m in truth:
            of_pair = [each for each in ours if list(each[:2]) == pair]
            if same := [each for each in of_pair if abs(each[2] - time_s) < 30]:
                gaps.append(abs(same[0][3] - miss_m))
            else:
                lacking.append(dip_m(own, pair, time_s))
        print(f"{len(own)} {name} objects, {len(ours):,} passes for {len(truth):,}")
        figure("    passes that brute force lacks", len(ours) - len(gaps), at_most=0)
        figure("    worst miss distance apart, m", max(gaps), at_most=1)
        figure("    passes that we lack", len(lacking))
        figure("    the deepest of those minima, m", max(lacking, default=0), at_most=1)


def dip_m(rows, pair, time_s):
    """The depth of a minimum of distance: its lesser rise in the two minutes on either side."""
    day, fraction = jday_datetime(orbits.START)
    fractions = fraction + (time_s + np.arange(-120, 121)) / 86_400
    first, second = (
        orbits.satellite(row).sgp4_array(np.full(len(fractions), day), fractions)[1]
        for row in rows
        if int(row["NORAD_CAT_ID"]) in pair
    )
    distances_m = 1e3 * np.linalg.norm(first - second, axis=1)
    return min(distances_m[:120].max(), distances_m[120:].max()) - distances_m[120]


def scaling():
    path, rows = elements()
    # The first run may compile.
    _, (day, day_mb), (days, days_mb) = (cost(command(path, hours)) for hours in (1, 24, 96))
    figure("MB of the largest process", days_mb, at_most=1000)
    figure("4 days over 1: memory", days_mb / day_mb, at_most=1.1)
    figure("    time", days / day, at_most=4)
    with TemporaryDirectory() as folder:
        lines = path.read_text(encoding="utf-8").splitlines()
        (part := Path(folder, "part.csv")).write_text("\n".join(lines[::4]), encoding="utf-8")
        figure(
            f"{len(rows):,} objects over a quarter of them: time",
            days / cost(command(part, 96))[0],
            at_most=16,
        )


def triage(count=500):
    """Every message is its own event. AERORISK_BASELINE may name another `risk` to compare with."""
    sources = sorted(reference("conjunction/cdm").iterdir())
    baseline = [os.environ["AERORISK_BASELINE"]] if "AERORISK_BASELINE" in os.environ else RISK
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.cdm") for k in range(count)]
        for k, path in enumerate(paths):
            text = sources[k % len(sources)].read_text(encoding="utf-8")
            path.write_text(re.sub(r"(OBJECT_DESIGNATOR *= *)", rf"\g<1>{k + 1}", text))
        seconds, printed = [], []
        for words in ([*baseline, "assess"], [*RISK, "triage"], [*RISK, "triage", "--workers=1"]):
            subprocess.run([*words, paths[0]], capture_output=True)
            start = time.perf_counter()
            lines = subprocess.run([*words, "--json", *paths], stdout=subprocess.PIPE).stdout
            seconds.append(time.perf_counter() - start)
            printed.append(list(map(json.loads, lines.splitlines())))
    verdicts = {each["file"]: each["verdict"] for each in printed[1]}
    same = [verdicts[str(p)] == each["verdict"] for p, each in zip(paths, printed[0], strict=True)]
    figure(f"seconds for {count} messages", seconds[1])
    figure("    sooner than risk assess", seconds[0] / seconds[1], at_least=3)
    figure("    on one core", seconds[0] / seconds[2])
    figure("    share of verdicts that are the same", np.mean(same), at_least=1)


def trade_space():
    path, key = SCENARIOS / "avoidance.toml", "model.manoeuvre"
    one = min(cost([*RISK, "assess", path])[0] for _ in range(3))
    varied = f"{key}.before_tca_s=1500:15000:10", f"{key}.delta_v_mps=-0.05:0.05:10"
    grid = cost([*RISK, "sweep", path, "--vary", varied[0], "--vary", varied[1]])[0]
    figure("10 × 10 burns over one warm risk assess", grid / one, at_most=30)


if __name__ == "__main__":
    main(
        astroz=astroz,
        socrates=socrates,
        brute=brute,
        scaling=scaling,
        triage=triage,
        trade=trade_space,
    )
