"""Conjunctions: accuracy on NASA's events, and speed against numpy and Monte Carlo."""

import csv
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
from joblib import Parallel, delayed
from sgp4.api import WGS72, Satrec

import aerorisk
from aerorisk.scenario.load import load
from aerorisk_conjunction.orbits import sgp4
from aerorisk_conjunction.orbits.equinoctial import GM_M3_S2
from common import RISK, ROOT, SCENARIOS, cost, covers, figure, main, reference, repeat, seconds

sys.path.append(str(ROOT / "tests" / "support"))
from crossings import crossing, esa_event
from repeating_encounter import repeating


def events():
    with reference("conjunction/nasa-events.csv").open() as file:
        return [
            row | {"path": reference("conjunction/cdm") / row["file"]}
            for row in csv.DictReader(file)
        ]


def nasa():
    rows = []
    for event in events():
        result = aerorisk.assess(event["path"]).results[0]
        flat = aerorisk.assess(event["path"], method="foster").results[0]
        low, high = result.interval
        rows.append(
            [
                abs(result.estimate / float(event["nc_3d"]) - 1),
                (high - low) / 2 / result.estimate,
                abs(flat.estimate / float(event["pc_2d"]) - 1),
                1 - result.estimate / result.details["expected_entries"],
                not result.reliable,
            ]
        )
    worst = np.max(rows, axis=0)
    figure("encounter against NASA's 3D value, worst %", 100 * worst[0], at_most=0.5)
    figure("half-width, worst %", 100 * worst[1], at_most=0.5)
    figure("foster against NASA's 2D value, worst", worst[2], at_most=1e-6)
    figure("repeated entries, worst %", 100 * worst[3])
    figure("unreliable", worst[4], at_most=0)


def numpy_state(elements, flip, times):
    """Equinoctial elements to a state, vectorised; the axes are set up once by the caller."""
    n, af, ag, longitude, a, b, f, g = elements
    mean = longitude + n * times
    anomaly = mean.copy()
    for _ in range(20):
        s, c = np.sin(anomaly), np.cos(anomaly)
        step = (anomaly + ag * c - af * s - mean) / (1 - ag * s - af * c)
        if np.abs(step).max() < 1e-12:
            break
        anomaly -= step
    rate = n * a / (1 - af * c - ag * s)
    xc, xs, yc, ys = 1 - ag * ag * b, af * ag * b, af * ag * b, 1 - af * af * b
    position = a * ((xc * c + xs * s - af) * f + (yc * c + ys * s - ag) * g)
    return position * flip, rate * ((xs * c - xc * s) * f + (ys * c - yc * s) * g) * flip


def numpy_miss(model, x):
    """The same search as the compiled one: a grid, then Newton steps in each bracket."""
    orbits = []
    for table, errors in zip(model.motion.tables, np.split(x.T, 2), strict=True):
        n, af, ag, chi, psi, longitude = table[:6, 6:] + table[:6, :6] @ errors
        k = 1 + chi**2 + psi**2
        f = np.array([1 - chi**2 + psi**2, 2 * chi * psi, -2 * chi]) / k
        g = np.array([2 * chi * psi, 1 + chi**2 - psi**2, 2 * psi]) / k
        b = 1 / (1 + np.sqrt(1 - af**2 - ag**2))
        orbits.append((n, af, ag, longitude, np.cbrt(GM_M3_S2 / n**2), b, f, g))
    flips = [np.array([[1], [sign], [sign]]) for sign in model.motion.tables[:, 6, 2]]

    def ranges(times, rows=slice(None)):
        parts = [[part[..., rows] for part in orbit] for orbit in orbits]
        (r1, v1), (r2, v2) = (numpy_state(p, f, times) for p, f in zip(parts, flips, strict=True))
        r, v = r2 - r1, v2 - v1
        return (r * r).sum(0), (r * v).sum(0), (v * v).sum(0)

    (grid,) = model.grids(16)
    squared, rate, _ = np.array([ranges(time) for time in grid]).swapaxes(0, 1)
    least = squared.min(axis=0)
    cells, rows = np.nonzero((rate[:-1] < 0) & (rate[1:] >= 0))
    before, after = rate[cells, rows], rate[cells + 1, rows]
    times = grid[cells] + (grid[1] - grid[0]) * before / (before - after)
    for _ in range(4):
        squared, rate, speed = ranges(times, rows)
        times = np.clip(times - rate / speed, grid[cells], grid[cells + 1])
    np.minimum.at(least, rows, squared)
    return np.sqrt(least)


def speed():
    event = min(events(), key=lambda row: float(row["nc_3d"]))
    model = load(event["path"]).model
    x = model.inputs.from_normal(np.random.default_rng(0).standard_normal((100_000, 12)))
    chunks = np.array_split(x, 25)
    assert np.allclose(numpy_miss(model, chunks[0]), model(chunks[0])["miss_distance_m"], atol=0.01)
    plain = seconds(lambda: [numpy_miss(model, chunk) for chunk in chunks])
    figure("compiled miss distance over numpy", plain / seconds(lambda: model(x)), at_least=5)

    result, draws = aerorisk.assess(event["path"]).results[0], 500_000
    assert result.interval[1] - result.interval[0] < 0.02 * result.estimate
    per_draw = (
        seconds(lambda: aerorisk.assess(event["path"], method="monte-carlo", budget=draws)) / draws
    )
    ours, needed = (
        seconds(lambda: aerorisk.assess(event["path"])),
        (1.96 / 0.01) ** 2 / result.estimate,
    )
    figure("encounter, seconds", ours)
    figure(
        f"encounter over Monte Carlo to ±1% at {result.estimate:.1e}",
        per_draw * needed / ours,
        at_least=1e5,
    )


def start():
    imports = [sys.executable, "-c", "import numpy, scipy.special, numba"]
    command = [*RISK, "assess", SCENARIOS / "example.cdm"]
    times = np.min([[cost(command)[0], cost(imports)[0]] for _ in range(6)], axis=0)
    figure("warm risk assess, seconds", times[0])
    figure("warm risk assess over bare imports", times[0] / times[1], at_most=1.6)


def thesis(seeds=50, truth=1.2e-6):
    results = repeat(SCENARIOS / "iridium-cosmos-thesis.toml", seeds)
    estimates = np.array([result.estimate for result in results])
    figure("the thesis's case, mean", estimates.mean())
    figure("    relative deviation", estimates.std() / estimates.mean(), at_most=0.1)
    figure("    reliable", np.mean([result.reliable for result in results]))
    figure(
        "    coverage of 1.2e-6",
        np.mean([covers(result, truth) for result in results]),
        at_least=0.9,
    )


def alfano():
    with reference("conjunction/alfano-cases.csv").open() as file:
        cases = list(csv.DictReader(file))[:10]
    errors = []
    for case in cases:
        keys = {key: float(case[key]) for key in ("hard_body_radius_m", "half_window_s")}
        model = {
            "kind": "conjunction",
            "cdm": reference("conjunction/alfano") / case["file"],
            **keys,
        }
        errors.append(
            aerorisk.assess({"model": model}).results[0].estimate
            / float(case["alfano_monte_carlo"])
            - 1
        )
    figure("against Alfano's Monte Carlo, worst %", 100 * np.abs(errors).max(), at_most=3)


def against_sgp4(count=20_000):
    """The bare loop only initialises and propagates, as often as the model does."""
    model = load(SCENARIOS / "iridium-cosmos.toml").model
    x = model.inputs.from_normal(np.random.default_rng(0).standard_normal((count, 12)))
    days, original = model.grids(16)[0] / 86400, sgp4.propagate
    with mock.patch.object(sgp4, "propagate", side_effect=original) as spy:
        model(x)
    singles = round(sum(len(call.args[0]) for call in spy.call_args_list) / count / 2)
    whole, fractions = np.full(len(days), 2454873.0), days + 0.2

    def bare():
        for _ in range(count):
            for motion, inclination in ((0.06258, 1.508), (0.06244, 1.292)):
                satellite = Satrec()
                satellite.sgp4init(
                    WGS72, "i", 0, 21590.7, 5e-5, 0, 0, 1e-3, 1.5, inclination, 4.8, motion, 2.1
                )
                satellite.sgp4_array(whole, fractions)
                for _ in range(singles):
                    satellite.sgp4_tsince(1300.0)

    figure(
        "SGP4 model's speed over a bare loop",
        seconds(bare) / seconds(lambda: model(x)),
        at_least=0.8,
    )


def first(scenario, **overrides):
    return aerorisk.assess(scenario, **overrides).results[0]


def esa():
    """A difference is put to plain draws, where a hundred million can tell."""
    with reference("conjunction/esa-events.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["v^* [km/s]"]) > 1]
    results = Parallel(-1)(delayed(first)(esa_event(row), budget=20_000) for row in rows)
    errors = np.array(
        [r.estimate / float(row["Pc"]) - 1 for r, row in zip(results, rows, strict=True)]
    )
    figure(f"reliable, of {len(rows)} over 1 km/s", sum(each.reliable for each in results))
    figure("median difference from the published value, %", 100 * np.median(np.abs(errors)))
    figure("beyond 5%", np.sum(np.abs(errors) > 0.05))
    for k in np.flatnonzero(np.abs(errors) > 0.05):
        plain = first(esa_event(rows[k]), method="monte-carlo", budget=10**8).interval
        print(f"    {rows[k]['ID']}: {results[k].estimate:.3g} for {rows[k]['Pc']}; plain {plain}")


def geostationary():
    path = reference("conjunction/catalogue/socrates_elements.csv")
    head, *lines = path.read_text().splitlines()
    rows = zip(lines, csv.DictReader([head, *lines]), strict=True)
    scenarios = []
    with TemporaryDirectory() as folder:
        for line, row in rows:
            if abs(float(row["MEAN_MOTION"]) - 1.0027) < 0.01:
                own = Path(folder) / f"{row['NORAD_CAT_ID']}.csv"
                own.write_text(f"{head}\n{line}\n")
                scenarios.append(crossing(own))
        results = Parallel(-1)(delayed(first)(each) for each in scenarios)
    figure(f"reliable, of {len(results)}", np.mean([r.reliable for r in results]), at_least=0.95)
    gaps = [abs(each.estimate / each.details["pc_2d"] - 1) for each in results]
    figure("worst difference from the 2D value, %", 100 * max(gaps))


def week():
    for name, more in (("position", {}), ("velocity", {"velocity_mps": [0.3, 0.1, 0.1]})):
        span = repeating(**more)
        tca = first(span).details["closest_approach"]["time"]
        one = {"model": span["model"] | {"span": None, "tca": tca}}
        times = [seconds(lambda each=each: first(each), 2) for each in (span, one)]
        figure(f"a week over one pass, with {name} errors", times[0] / times[1], at_most=10)


def many():
    paths = [event["path"] for event in events()]
    few, more = (cost([*RISK, "assess", *paths * times]) for times in (1, 10))
    figure("270 messages over 27, time", more[0] / few[0], at_most=11)
    figure("    memory", more[1] / few[1], at_most=1.1)


def memory():
    command = [
        *RISK,
        "assess",
        SCENARIOS / "rayleigh-2.toml",
        "--method=monte-carlo",
        "--budget=1e8",
    ]
    figure("1e8 Monte Carlo calls, MB", cost(command)[1], at_most=500)


if __name__ == "__main__":
    main(
        nasa=nasa,
        speed=speed,
        start=start,
        memory=memory,
        thesis=thesis,
        alfano=alfano,
        sgp4=against_sgp4,
        many=many,
        esa=esa,
        geostationary=geostationary,
        week=week,
    )
