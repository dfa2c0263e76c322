"""Risks to people and contours: against closed forms, against plain counts, and their cost."""

import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import shapely
from joblib import Parallel, delayed
from pyproj import Geod

import aerorisk
from aerorisk.scenario.load import load
from aerorisk_fallout.impact_model import outputs_of
from aerorisk_fallout.impacts import land_at
from common import (
    ROOT,
    SCENARIOS,
    confidently_wrong,
    cost_of,
    covers,
    figure,
    main,
    reference,
    repeat,
)

sys.path.append(str(ROOT / "tests" / "support"))
import generated_falls as falls

FIRST_SEED, CASES = 1000, 200
PLAIN = 10_000_000


def first(scenario, **overrides):
    return aerorisk.assess(scenario, **overrides).results[0]


def one_case(seed):
    sys.path.append(str(ROOT / "tests" / "support"))
    with tempfile.TemporaryDirectory() as folder:
        model, *truths = falls.case(seed, Path(folder))
        scenario = {"model": model, "question": [falls.CASUALTIES, falls.INDIVIDUAL]}
        results = aerorisk.assess(scenario, seed=seed).results
    return [
        (
            r.reliable,
            abs(r.estimate / truth - 1) < 0.03,
            covers(r, truth, 1e-3),
            confidently_wrong(r, truth),
        )
        for r, truth in zip(results, truths, strict=True)
    ]


def generated():
    rows = Parallel(-1)(delayed(one_case)(FIRST_SEED + k) for k in range(CASES))
    for name, own in zip(("casualties", "individual risk"), np.swapaxes(rows, 0, 1), strict=True):
        reliable, close, covered, wrong = own.mean(axis=0)
        figure(f"{name} ({reliable:.1%} reliable, {covered:.1%} covered): within 3%", close, 0.95)
        figure("    confidently wrong", wrong * CASES, at_most=0)


def one_contour(seed, target_m2=100):
    """A normal scatter's level set is an ellipse, whose area is log(peak / level) / peak."""
    sys.path.append(str(ROOT / "tests" / "support"))
    rng = np.random.default_rng([seed, 1])
    centre, spreads = rng.uniform(-60, 60, 2), 10 ** rng.uniform(3, 4, 2)
    model = falls.Scatter(centre, spreads / falls.metres_per_degree(centre[0])).model()
    del model["casualty_area_m2"], model["population_outside"]
    hit_m2 = (target_m2**0.5 + model["area_m2"] ** 0.5) ** 2
    peak, depth = 1 / (2 * np.pi * spreads.prod()), 20 ** rng.random()
    chance = float(hit_m2 * peak * np.exp(-depth))
    question = {"kind": "contour", "target_area_m2": target_m2, "probability": chance}
    result, truth = first({"model": model, "question": [question]}, seed=seed), depth / peak
    error, wrong = result.estimate / truth - 1, confidently_wrong(result, truth)
    return result.reliable, covers(result, truth), wrong, error


def contours():
    rows = Parallel(-1)(delayed(one_contour)(FIRST_SEED + k) for k in range(CASES // 2))
    reliable, covered, wrong, errors = np.transpose(rows)
    figure(f"areas of {len(rows)} contours: reliable", reliable.mean())
    figure("    their coverage", covered @ reliable / reliable.sum(), at_least=0.9)
    figure("    confidently wrong", wrong.sum(), at_most=0)
    figure("    worst error, %", 100 * np.abs(errors).max())


def example():
    model = tomllib.loads((SCENARIOS / "launch.toml").read_text(encoding="utf-8"))["model"]
    for key in ("trajectory", "wind_profile", "population", "backdrop"):
        model[key] = str(SCENARIOS / model[key])
    return model


def plain_landings(model, count, target_m2):
    rng = np.random.default_rng(1)
    for _ in range(count // 100_000):
        u = rng.standard_normal((100_000, model.inputs.dimension))
        x = model.inputs.from_normal(u)
        landed = land_at(model, x)
        hit_m2 = (target_m2**0.5 + landed.piece_areas_m2**0.5) ** 2
        yield outputs_of(model, landed), landed.is_hazard * hit_m2


def count(level=1e-7, target_m2=1e4, cell_m=1000, seeds=30):
    """The example, with a city where plain draws can find it."""
    keys = example() | {
        "population": "lat,lon,pop,radius_m\n-19.36,-179.85,5e4,2500\n-19.9,177,300,300"
    }
    contour = {"kind": "contour", "target_area_m2": target_m2, "probability": level}
    people = first({"model": keys, "question": [falls.CASUALTIES]})
    ships = repeat({"model": example(), "question": [contour]}, seeds)
    model, means = load({"model": keys}).model, []
    edges = np.arange(-50e3, 550e3, cell_m), np.arange(-100e3, 200e3, cell_m)
    counts = np.zeros([len(each) - 1 for each in edges])
    for landed, areas in plain_landings(model, PLAIN, target_m2):
        means.append(landed["casualties"].mean())
        counts += np.histogram2d(landed["east_m"], landed["north_m"], edges, weights=areas)[0]
    error = np.hypot(2 * np.std(means) / len(means) ** 0.5, people.interval[1] - people.estimate)
    figure("casualties over a plain count's", people.estimate / np.mean(means))
    figure(
        "    apart, in 95% half-widths", abs(people.estimate - np.mean(means)) / error, at_most=1.5
    )
    counted = counts * model.outcomes / PLAIN / cell_m**2 > level
    centres = np.meshgrid(*(each[1:] - cell_m / 2 for each in edges), indexing="ij")
    inside = shapely.contains_xy(shapely.geometry.shape(ships[0].levels[0].geometry), *centres)
    area = counted.sum() * cell_m**2
    ratios = [each.estimate / area for each in ships]
    figure(f"contour's area over a plain count's, mean of {seeds}", np.mean(ratios), 0.97, 1.03)
    figure("    least", min(ratios))
    figure(
        "    intervals that hold the count's",
        sum(covers(each, area) for each in ships),
        0.9 * seeds,
    )
    figure("    share of the cells in dispute", (inside != counted).sum() / counted.sum())


def ascent(path, latitude=28.5, longitude=-80.6, azimuth=45.0):
    """A two-stage flight towards orbit, by a pitch programme. It is invented."""
    geod, rows, height, speed, step = Geod(ellps="WGS84"), [], 0.0, 0.0, 0.1
    for k in range(4801):
        time_s = k * step
        climb = np.radians(np.interp(time_s, [0, 15, 60, 150, 300, 480], [90, 88, 62, 27, 6, 0.5]))
        if k % 20 == 0:
            east = (longitude + 180) % 360 - 180
            rows.append([time_s, latitude, east, height, speed, np.degrees(climb), azimuth])
        speed += step * np.interp(time_s, [0, 150, 152, 480], [4, 24, 6, 25])
        height += speed * np.sin(climb) * step
        flown = speed * np.cos(climb) * step * geod.a / (geod.a + height)
        longitude, latitude, back = geod.fwd(longitude, latitude, azimuth, flown)
        azimuth = (back + 180) % 360
    header = "time_s,latitude_deg,longitude_deg,altitude_m,speed_mps,flight_path_deg,azimuth_deg"
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return str(path)


def world(folder, classes=20):
    rng, keys = np.random.default_rng(0), example()
    masses = np.geomspace(2, 3000, classes)
    keys["debris"] = [
        {
            "name": f"class {k}",
            "count": float(np.ceil(100 / mass)) * 20 / classes,
            "mass_kg": float(mass),
            "area_m2": float(mass / rng.uniform(30, 400)),
            "drag_coefficient": {"distribution": "lognormal", "mean": 1, "cov": 0.2},
            "delta_v_mps": float(rng.uniform(5, 60)),
        }
        for k, mass in enumerate(masses)
    ]
    keys["failures"] = [
        {"name": "first stage", "probability": 0.01, "from_s": 20, "to_s": 150},
        {"name": "separation", "probability": 0.002, "from_s": 150, "to_s": 156},
        {"name": "second stage", "probability": 0.005, "from_s": 156, "to_s": 480},
    ]
    del keys["assets"], keys["backdrop"]
    grid = str(reference("fallout/world/gpw4_2020_30min.asc"))
    keys |= {"trajectory": ascent(Path(folder, "ascent.csv")), "population": grid}
    return {"model": keys, "question": [falls.CASUALTIES | {"precision": 0.03}]}


def timed(scenario):
    """Seconds of the question alone, after its files are read."""
    found = [aerorisk.assess(scenario, seed=seed) for seed in range(3)]
    return np.median([sum(each.provenance["seconds"].values()) for each in found]), found[
        0
    ].results[0]


def plain_failures(model, count):
    """The casualties of failures at drawn times, each with one piece of every class."""
    schedule, rng, total = model.schedule, np.random.default_rng(1), np.zeros(count)
    own = np.flatnonzero(schedule.debris_classes == 0)
    rates = schedule.pieces[own].sum(axis=1) / model.debris.counts[0]
    spans, passed = rng.choice(len(own), count, p=rates / rates.sum()), rng.random(count)
    u = rng.standard_normal((count, model.inputs.dimension))
    apart = [
        k for k, name in enumerate(model.inputs.labels) if name.startswith(("piece", "imparted"))
    ]
    for kind, pieces in enumerate(model.debris.counts):
        u[:, apart] = rng.standard_normal((count, len(apart)))
        landed = model.land(model.inputs.from_normal(u), kind * len(own) + spans, passed)
        harm = model.population.harm(*landed.coordinates, landed.casualty_areas_m2)
        total += pieces * rates.sum() * landed.is_hazard * harm.casualties
    return total


def speed(count=100_000):
    """Plain sampling's time is extrapolated from its rate and its variance."""
    with tempfile.TemporaryDirectory() as folder:
        coast, sea = world(folder), world(folder)
        sea["model"]["failures"][0]["from_s"] = 100
        for name, scenario in (("people around the pad", coast), ("people only downrange", sea)):
            (ours, result), model = timed(scenario), load(scenario).model
            start, values = time.perf_counter(), plain_failures(model, count)
            scale = (time.perf_counter() - start) / count * (1.96 / 0.03) ** 2
            print(
                f"{name}: {result.estimate:.4g} in {result.calls} falls; plain {values.mean():.4g}"
            )
            figure(f"    seconds to ±{result.interval[1] / result.estimate - 1:.1%}", ours)
            figure(
                "    sooner than plain draws of failures",
                scale * values.var() / values.mean() ** 2 / ours,
                100,
            )
            chance = model.schedule.probabilities.sum()
            rare = (values**2).mean() / chance / values.mean() ** 2 - 1
            figure("    sooner than plain draws of launches", scale * rare / ours, 100)
        figure("MB", cost_of(scenario)[1], at_most=1000)


def scaling():
    with tempfile.TemporaryDirectory() as folder:
        scenario, many = world(folder), world(folder, 200)
        usual = timed(scenario)[0]
        figure("200 classes over 20", timed(many)[0] / usual, at_most=12)
        cells = np.maximum(np.loadtxt(scenario["model"]["population"], skiprows=6), 0)
        finer = np.kron(cells, np.full((3, 4), 1 / 12))
        header = f"ncols 2880\nnrows 1080\nxllcorner -180\nyllcorner -90\ndx 0.125\ndy {1 / 6:.15f}"
        np.savetxt(path := Path(folder, "finer.asc"), finer, "%.4g", header=header, comments="")
        whole = cost_of(scenario)[0]
        scenario["model"]["population"] = str(path)
        figure("12 times the cells", timed(scenario)[0] / usual, at_most=12)
        figure("    with start-up and reading", cost_of(scenario)[0] / whole, at_most=12)


if __name__ == "__main__":
    main(generated=generated, contours=contours, count=count, speed=speed, scaling=scaling)
