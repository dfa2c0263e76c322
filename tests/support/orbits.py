"""Invented catalogues and messages, and a search for passes by brute force."""

from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.optimize import minimize_scalar
from sgp4 import omm
from sgp4.api import Satrec, SatrecArray, jday

from aerorisk_conjunction.orbits.equinoctial import GM_M3_S2

START = datetime(2026, 3, 11, tzinfo=UTC)
KEYS = "MEAN_MOTION ECCENTRICITY INCLINATION RA_OF_ASC_NODE ARG_OF_PERICENTER MEAN_ANOMALY BSTAR"
AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")


def element_set(number, *values, epoch="2026-03-10T12:00:00.000000"):
    fixed = {"MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0, "EPHEMERIS_TYPE": 0, "REV_AT_EPOCH": 1}
    fixed |= {"CLASSIFICATION_TYPE": "U", "ELEMENT_SET_NO": 1, "OBJECT_ID": "2026-001A"}
    named = {"NORAD_CAT_ID": number, "OBJECT_NAME": f"SAT {number}", "EPOCH": epoch}
    return named | dict(zip(KEYS.split(), map(float, values), strict=True)) | fixed


def catalogue(count, seed=0):
    """Invent low, eccentric, Molniya, geostationary and decaying orbits, half with a companion."""
    rng, rows = np.random.default_rng(seed), []
    while len(rows) < count:
        motion, eccentricity, tilt, drag = [
            (rng.uniform(15, 15.1), rng.uniform(0, 2e-3), rng.uniform(30, 100), 2e-4),
            (rng.uniform(15, 15.1), 0, rng.uniform(0, 120), 0),
            (rng.uniform(11, 12), rng.uniform(0.12, 0.15), rng.uniform(0, 100), 1e-4),
            (2.25, 0.728, rng.uniform(2, 28), 1e-4),
            (2.006, 0.7, 63.4, 0),
            (1.0027, rng.uniform(0, 3e-4), rng.choice([0, 0.02, 3]), 0),
            (16.1, 5e-4, 53, 1e-3),
        ][rng.choice(7, p=[0.4, 0.1, 0.1, 0.1, 0.1, 0.15, 0.05])]
        values = np.array([motion, eccentricity, tilt, *rng.uniform(0, 360, 3), drag])
        rows.append(values)
        if rng.random() < 0.5:
            apart = rng.choice([0, 0.01, 0.3, 1, 10])
            rows.append(values + apart * rng.random(7) * [1e-5, 1e-4, 0.03, 0.01, 0, 0.02, 0])
    return [element_set(80_001 + k, *values) for k, values in enumerate(rows[:count])]


def satellite(row):
    omm.initialize(found := Satrec(), row)
    return found


def brute_force(rows, seconds, within_km, step_s=5.0, start=START):
    """Test every pair at every step, and return each pass's numbers, time and distance in m."""
    satellites, times = (
        list(map(satellite, rows)),
        np.linspace(0, seconds, round(seconds / step_s) + 1),
    )
    day, part = jday(*start.timetuple()[:6])
    positions = SatrecArray(satellites).sgp4(np.full(len(times), day), part + times / 86400)[1]
    found = []
    for i, first in enumerate(satellites[:-1]):
        gaps = positions[i + 1 :] - positions[i]
        gaps = np.sqrt(np.einsum("ijk,ijk->ij", gaps, gaps))
        wide = np.pad(gaps, ((0, 0), (1, 1)), constant_values=np.inf)
        least = (gaps < wide[:, :-2]) & (gaps <= wide[:, 2:]) & (gaps < within_km + 11 * step_s)
        for j, k in zip(*np.nonzero(least), strict=True):

            def apart(t, pair=(first, satellites[i + 1 + j]), now=times[k]):
                return np.linalg.norm(
                    np.subtract(*(s.sgp4(day, part + (now + t) / 86400)[1] for s in pair))
                )

            ends = times[[max(k - 1, 0), min(k + 1, len(times) - 1)]] - times[k]
            best = minimize_scalar(apart, bounds=ends, options={"xatol": 1e-6})
            distance, shift = min((gaps[j, k], 0.0), (best.fun, best.x))
            if distance <= within_km:
                numbers = sorted(int(rows[n]["NORAD_CAT_ID"]) for n in (i, i + 1 + j))
                found.append((*numbers, times[k] + shift, 1e3 * distance))
    return sorted(found)


def as_tuples(passes, start=START):
    return sorted(
        (
            p["primary"],
            p["secondary"],
            (datetime.fromisoformat(p["tca"]) - start).total_seconds(),
            p["miss_distance_m"],
        )
        for p in passes
    )


def message(
    miss_m=100.0, created_h=24.0, objects=(90001, 91001), tca=START, scale=1.0, swapped=False,
    angle_deg=120, names=None,
):  # fmt: skip
    """Return a CDM of two low orbits, created `created_h` before they pass `miss_m` apart.

    The miss is in height.
    """
    stamp = "{:%Y-%m-%dT%H:%M:%S.%f}".format
    lines = ["CCSDS_CDM_VERS = 1.0", "COMMENT An invented message between invented objects."]
    lines += [
        f"CREATION_DATE = {stamp(tca - timedelta(hours=created_h))[:19]}",
        f"TCA = {stamp(tca)[:23]}",
    ]
    lines += [f"MISS_DISTANCE = {miss_m:g} [m]", "COMMENT HBR = 15 [m]"]
    for place, k in enumerate((1, 0) if swapped else (0, 1), 1):
        radius, angle = 7.1e6 + k * miss_m, np.radians(40 + k * angle_deg - 110 * (angle_deg > 100))
        speed = np.sqrt(GM_M3_S2 / radius) * (1 + k * angle_deg / 12_000)
        state = np.array([radius, 0, 0, 0, speed * np.cos(angle), speed * np.sin(angle)]) / 1e3
        sigmas = scale * (1 + k) * np.array([15, 150, 20, 0.16, 0.016, 0.02])
        covariance = np.diag(sigmas**2)
        for a, b in ((3, 1), (4, 0)):
            covariance[a, b] = -0.99 * sigmas[a] * sigmas[b]
        lines += [f"OBJECT = OBJECT{place}", f"OBJECT_DESIGNATOR = {objects[k]}"]
        lines += [
            f"OBJECT_NAME = {names[k] if names else f'SAT {objects[k]}'}",
            "REF_FRAME = EME2000",
        ]
        lines += [
            f"{a} = {v:.9f}"
            for a, v in zip(["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"], state, strict=True)
        ]
        lines += [
            f"C{AXES[a]}_{AXES[b]} = {covariance[a, b]:.6e}"
            for a, b in zip(*np.tril_indices(6), strict=True)
        ]
    return "\n".join(lines) + "\n"
