"""Ground risk through the `Impacts` protocol: outside simulators, files, notices and RocketPy."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import aerorisk
from aerorisk_fallout import Chart
from aerorisk_fallout.report.notam import format_navarea, notice_polygons
from common import ROOT, SCENARIOS, confidently_wrong, covers, figure, main

sys.path.append(str(ROOT / "tests" / "support"))
import generated_falls as falls

FIRST_SEED, CASES = 1000, 200
QUESTIONS = {"casualties": falls.CASUALTIES, "individual risk": falls.INDIVIDUAL}


def one_case(seed, budget, from_file):
    with tempfile.TemporaryDirectory() as folder:
        model, *truths = falls.case(seed, Path(folder))
        scenario = falls.outside(model) | {"question": list(QUESTIONS.values())}
        scenario["model"]["population_spread"] = "even"
        if from_file:
            rng, path = np.random.default_rng(seed), Path(folder, "impacts.csv")
            inputs = scenario.pop("inputs").values()
            points = np.transpose(
                [rng.normal(each["mean"], each["std"], budget) for each in inputs]
            )
            np.savetxt(path, points, delimiter=",", header="lat,lon", comments="")
            scenario["model"] |= {"file": str(path), "simulator": None}
        results = aerorisk.assess(scenario, seed=seed, budget=budget).results
    return [
        (
            r.reliable,
            abs(r.estimate / truth - 1),
            covers(r, truth, 1e-3),
            confidently_wrong(r, truth),
        )
        for r, truth in zip(results, truths, strict=True)
    ]


def in_worker(*arguments):
    sys.path.append(str(ROOT / "tests" / "support"))
    return one_case(*arguments)


def arrangements(budget=None, from_file=False, at_least=None):
    seeds = range(FIRST_SEED, FIRST_SEED + CASES)
    rows = Parallel(-1)(delayed(in_worker)(seed, budget, from_file) for seed in seeds)
    for name, own in zip(QUESTIONS, np.swapaxes(rows, 0, 1), strict=True):
        reliable, errors, covered, wrong = own.T
        figure(f"{name}: within 3%", np.mean(errors < 0.03), at_least)
        figure("    median error, %", 100 * np.median(errors))
        figure("    reliable", reliable.mean())
        figure("    coverage when reliable", covered @ reliable / reliable.sum())
        figure("    confidently wrong", wrong.sum(), at_most=0)


def simulator():
    arrangements(at_least=0.95)


def slow():
    arrangements(1000)


def files():
    arrangements(1000, from_file=True)


def notices():
    held, ratios, counts = [], [], []
    for seed in range(FIRST_SEED, FIRST_SEED + CASES):
        zone, origin = falls.zone(seed)
        polygons = notice_polygons(zone, Chart(*origin))
        text = "\n".join(f"NAVAREA: {format_navarea(each.corners)}" for each in polygons)
        outline = falls.notice_outline(text, origin)
        held.append(outline.contains(zone))
        ratios.append(outline.area / zone.area)
        counts.append(len(polygons))
    figure(f"of {CASES} notices, those that hold their zone", sum(held), at_least=CASES)
    figure("    largest area over the zone's", max(ratios), at_most=3)
    figure("    most polygons", max(counts))


def rocketpy():
    """The zone is checked against flights that had no part in drawing it."""
    import shapely

    scenario = SCENARIOS / "rocketpy" / "landing.toml"
    with tempfile.TemporaryDirectory() as folder:
        (zone,) = aerorisk.assess(scenario, out=folder, workers=os.cpu_count()).results
        has_map = 'alt="Map"' in Path(folder, "report.html").read_text()
        figure("maps and KML files", has_map + Path(folder, "landing-zones.kml").exists(), 2)
        question = {"output": "distance_m", "above": 0, "method": "monte-carlo", "budget": 400}
        aerorisk.assess(scenario, out=folder, keys={"question": [question]}, seed=1, workers=2)
        calls = np.genfromtxt(Path(folder, "calls.csv"), delimiter=",", names=True)
    polygon = shapely.geometry.shape(zone.levels[0].geometry)
    figure("lines of the scenario", len(scenario.read_text().splitlines()), at_most=29)
    figure(f"97% zone from {zone.calls} flights by {zone.method}, km²", polygon.area / 1e6)
    figure("    reliable", zone.reliable, at_least=1)
    inside = shapely.contains_xy(polygon, calls["east_m"], calls["north_m"])
    figure(f"    share of {len(calls)} fresh flights outside it", 1 - inside.mean())


if __name__ == "__main__":
    main(simulator=simulator, slow=slow, files=files, notices=notices, rocketpy=rocketpy)
