"""Ephemerides, burns, avoidance and propagation, each against an independent integration."""

import csv
import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from joblib import Parallel, delayed
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import minimize_scalar
from sgp4.api import jday

import aerorisk
from aerorisk_conjunction.avoidance.avoid import avoid
from aerorisk_conjunction.orbits import numerical
from aerorisk_conjunction.orbits.body import Body
from aerorisk_conjunction.orbits.propagation import with_ephemeris
from aerorisk_conjunction.orbits.propagation_error import rtn_error_m
from aerorisk_conjunction.reading.cdm import read_cdm
from common import RISK, ROOT, SCENARIOS, cost, figure, main, reference

sys.path.append(str(ROOT / "tests" / "support"))
import integration
import orbits

INBOXES = 100


def events():
    with reference("conjunction/nasa-events.csv").open() as file:
        for row in csv.DictReader(file):
            path = reference("conjunction/cdm") / row["file"]
            yield path, read_cdm(path.read_text()).bodies, row


def probability(budget=None, **model):
    scenario = {"model": {"kind": "conjunction", **model}, "question": [{"limit": 1e-4}]}
    return aerorisk.assess(scenario, budget=budget).results[0].estimate


def ephemerides():
    errors = []
    for path, bodies, row in events():
        with TemporaryDirectory() as folder:
            objects = {}
            for role, body in zip(("primary", "secondary"), bodies, strict=True):
                (file := Path(folder, f"{role}.oem")).write_text(integration.as_oem(body))
                objects[role] = {"ephemeris": str(file)}
            radius_m = float(row["hard_body_radius_m"])
            rewritten = probability(**objects, hard_body_radius_m=radius_m, tca=bodies[0].epoch)
        errors.append(abs(rewritten / probability(cdm=str(path)) - 1))
        if errors[-1] > 0.01:
            with_j2 = rewritten / probability(cdm=str(path), propagator="j2") - 1
            speed = row["relative_speed_mps"]
            print(f"    {speed} m/s: {errors[-1]:.1%}, and {with_j2:.1%} from its value with J2")
    figure(
        f"{len(errors)} events as ephemerides, largest difference, %", 100 * max(errors), at_most=2
    )


def burns_of(path, bodies, radius_m, seed):
    sys.path.append(str(ROOT / "tests" / "support"))
    rng, errors = np.random.default_rng(seed), []
    for hours in (1, 6, 24, 48):
        impulse = rng.normal(0, [0.02, 0.03 / hours, 0.02])
        objects = integration.after_burn(bodies, 3600 * hours, impulse)
        truth = probability(30_000, **objects, hard_body_radius_m=radius_m)
        burn = {"before_tca_s": 3600 * hours, "delta_v_mps": impulse.tolist()}
        if truth > 1e-6:
            errors.append(abs(probability(30_000, cdm=str(path), manoeuvre=burn) / truth - 1))
    return errors


def burns():
    fast = [each for each in events() if float(each[2]["relative_speed_mps"]) > 1000]
    jobs = [(path, bodies, float(row["hard_body_radius_m"])) for path, bodies, row in fast]
    errors = np.concatenate(Parallel(-1)(delayed(burns_of)(*job, k) for k, job in enumerate(jobs)))
    figure(f"{len(errors)} burns above 1e-6, largest error, %", 100 * errors.max(), at_most=5)


def one_inbox(seed):
    sys.path.append(str(ROOT / "tests" / "support"))
    inbox = integration.Inbox(seed)
    with TemporaryDirectory() as folder:
        latest = orbits.START + timedelta(seconds=inbox.latest_s)
        burn = avoid(inbox.write(Path(folder)), 90001, orbits.START, latest, workers=1).burn
    size = np.linalg.norm(burn.delta_v_mps)
    highest = max(inbox.probabilities((burn.time - orbits.START).total_seconds(), burn.delta_v_mps))
    ratio = size / inbox.least_on_grid(1e-4, 1.5 * size) if size else 1.0
    if highest > 1e-4 or ratio > 1.05:
        print(
            f"    seed {seed}: probability {highest:.4g}, {ratio:.3f} times the grid's least burn"
        )
    return highest, ratio


def avoidance():
    highest, ratios = np.transpose(
        Parallel(-1)(delayed(one_inbox)(seed) for seed in range(INBOXES))
    )
    figure(f"{INBOXES} inboxes, highest probability after the burn", highest.max(), at_most=1e-4)
    figure("    largest burn over the grid's least", ratios.max(), at_most=1.05)
    figure("    median", np.median(ratios))


def avoidance_cost():
    inbox = next(each for each in map(integration.Inbox, range(99)) if len(each.events) == 10)
    with TemporaryDirectory() as folder:
        latest = orbits.START + timedelta(seconds=inbox.latest_s)
        window = "--earliest", f"{orbits.START:%FT%T}", "--latest", f"{latest:%FT%T}"
        command = [*RISK, "avoid", inbox.write(Path(folder)), "--object", 90001, *window]
        seconds = min(cost(command)[0] for _ in range(2))
    one = min(cost([*RISK, "assess", SCENARIOS / "example.cdm"])[0] for _ in range(3))
    figure("risk avoid for 10 events, over one warm risk assess", seconds / one, at_most=20)


def propagators():
    """Each propagator against a 70×70 field, as a share of the bound that the product assumes."""
    rng, shares = np.random.default_rng(0), {}
    for height_km in (350, 550, 800, 1400, 20_200, 35_786):
        radius, tilt, phase = 6.378e6 + 1e3 * height_km, rng.uniform(0.3, 1.8), rng.uniform(0, 6)
        along = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)]])
        turn = np.array([[np.cos(phase), np.sin(phase)], [-np.sin(phase), np.cos(phase)]])
        state = (turn @ along * [[radius], [1.001 * np.sqrt(integration.GM / radius)]]).ravel()
        start = orbits.START + timedelta(hours=rng.uniform(0, 24))
        window = start, start + timedelta(days=1)

        def ephemeris(propagator, state=state, window=window):
            body = Body("test", window[0], "TEME", state, np.zeros((6, 6)), None, propagator)
            numerical.integrate.cache_clear()
            return with_ephemeris(body, *window)

        numerical.GRAVITY_DEGREE, used = 70, numerical.GRAVITY_DEGREE
        truth = ephemeris("numerical").ephemeris
        numerical.GRAVITY_DEGREE = used
        for body in map(ephemeris, ("kepler", "j2", "sgp4", "numerical")):
            for time_s in np.geomspace(120, 86_400, 60):
                true, ours = (
                    each.state(start + timedelta(seconds=time_s))
                    for each in (truth, body.ephemeris)
                )
                error = (integration.rtn(true).T @ (ours - true))[:3]
                error[0] += error[1] ** 2 / (2 * radius)
                share = np.linalg.norm(error / rtn_error_m(body, time_s, 0.02, 0.013))
                shares[body.propagator, height_km] = max(
                    shares.get((body.propagator, height_km), 0), share
                )
    for (propagator, height_km), share in sorted(shares.items()):
        figure(f"{propagator} at {height_km} km, largest error over its bound", share, at_most=1)


def week():
    """One ephemeris with a burn against the catalogue, and a search of every minute."""
    path = reference("conjunction/catalogue/socrates_elements.csv")
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    week_s, burn_s, within_km = 7 * 86_400, 100_020, 5
    first = integration.Orbit(np.array([6.93e6, 0, 0, 0, 4560.0, 6060.0]), 0, burn_s)
    after = first(burn_s) + integration.rtn(first(burn_s))[:, 3:] @ [0, 0.5, 0]
    second = integration.Orbit(after, 0, week_s - burn_s)
    grids = np.arange(0, burn_s + 1, 30.0), np.arange(burn_s, week_s + 1, 30.0)
    tables = (
        np.array([first(t) for t in grids[0]]),
        np.array([second(t - burn_s) for t in grids[1]]),
    )
    segments = [
        integration.oem_segment(orbits.START, *pair, frame="TEME")
        for pair in zip(grids, tables, strict=True)
    ]
    with TemporaryDirectory() as folder:
        (own := Path(folder, "ours.oem")).write_text(integration.oem(*segments))
        command = [
            *RISK,
            "screen",
            path,
            own,
            "--primary",
            "OURS",
            "--start",
            "2026-03-11",
            "--hours",
            168,
        ]
        command += ["--within-km", within_km, "--max-age-days", 60, "--out", Path(folder, "out")]
        seconds, megabytes = cost(command)
        with Path(folder, "out", "passes.csv").open(encoding="utf-8") as file:
            ours = sorted(
                (
                    int(row["secondary"]),
                    round((datetime.fromisoformat(row["tca"]) - orbits.START).total_seconds()),
                    float(row["miss_distance_m"]),
                )
                for row in csv.DictReader(file)
            )
    splines = [
        CubicHermiteSpline(t, s[:, :3] / 1e3, s[:, 3:] / 1e3)
        for t, s in zip(grids, tables, strict=True)
    ]

    def position_km(time_s):
        return np.where(np.less(time_s, burn_s)[..., None], *(spline(time_s) for spline in splines))

    truth = sorted(_brute_force(rows, position_km, week_s, within_km))
    same = [each[:2] for each in ours] == [each[:2] for each in truth]
    figure(f"{len(ours)} passes, and {len(truth)} by brute force: the same", same, at_least=1)
    if not same:
        print("   ", {each[:2] for each in ours} ^ {each[:2] for each in truth})
    figure("    seconds", seconds)
    figure("    megabytes", megabytes, at_most=1000)


def _brute_force(rows, position_km, duration_s, within_km, step_s=60.0):
    times_s = np.arange(0, duration_s + 1, step_s)
    ours, (day, _) = position_km(times_s), jday(2026, 3, 11, 0, 0, 0)
    for row in rows:
        satellite = orbits.satellite(row)
        codes, positions, velocities = satellite.sgp4_array(
            np.full(len(times_s), day), times_s / 86_400
        )
        gaps = positions - ours
        squares = np.where(np.cumsum(codes) == 0, np.einsum("ij,ij->i", gaps, gaps), np.inf)
        padded = np.pad(squares, 1, constant_values=np.inf)
        is_least = (squares < padded[:-2]) & (squares <= padded[2:])
        near = np.flatnonzero(is_least & (squares < (within_km + 9 * step_s) ** 2))
        own = position_km(times_s[near] + 0.5) - position_km(times_s[near] - 0.5)
        relative = velocities[near] - own
        misses = np.linalg.norm(np.cross(gaps[near], relative), axis=1) / np.linalg.norm(
            relative, axis=1
        )
        # Over half a step, the relative path leaves a straight line by far less than 20 km.
        for near_s in times_s[near[misses < within_km + 20]]:

            def distance_km(shift_s, satellite=satellite, near_s=near_s):
                theirs = satellite.sgp4(day, (near_s + shift_s) / 86_400)[1]
                return np.linalg.norm(theirs - position_km(near_s + shift_s))

            bounds = max(-step_s, -near_s), min(step_s, duration_s - near_s)
            best = minimize_scalar(distance_km, bounds=bounds, options={"xatol": 1e-6})
            if best.fun <= within_km:
                yield int(row["NORAD_CAT_ID"]), round(near_s + best.x), 1e3 * best.fun


if __name__ == "__main__":
    main(
        ephemerides=ephemerides,
        burns=burns,
        avoid=avoidance,
        cost=avoidance_cost,
        propagators=propagators,
        week=week,
    )
