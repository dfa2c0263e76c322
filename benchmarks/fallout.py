"""The compiled fall against scipy's solve_ivp, and the booster's zone against plain draws."""

import math
import time
import tomllib

import numpy as np
import shapely
from scipy.integrate import solve_ivp

from aerorisk.scenario.load import load
from aerorisk_fallout.dynamics import atmosphere
from aerorisk_fallout.geometry import earth
from common import RISK, SCENARIOS, cost, figure, main, reference, repeat, seconds

APOLLO = SCENARIOS / "apollo-11.toml"
ALTITUDES, DENSITIES = atmosphere.altitudes_m(), atmosphere.standard_air()[0]
SPIN = earth.RATE_RAD_S


def local(x, y, z):
    """Geodetic altitude, and the sine and cosine of the latitude."""
    across, latitude = math.hypot(x, y), math.atan2(z, math.hypot(x, y))
    for _ in range(3):
        normal = earth.RADIUS_M / math.sqrt(1 - earth.ECCENTRICITY_2 * math.sin(latitude) ** 2)
        latitude = math.atan2(z + earth.ECCENTRICITY_2 * normal * math.sin(latitude), across)
    sin, cos = math.sin(latitude), math.cos(latitude)
    return (
        across * cos + z * sin - earth.RADIUS_M * math.sqrt(1 - earth.ECCENTRICITY_2 * sin**2),
        sin,
        cos,
    )


def reference_impact(state, values):
    """In plain floats, which is the quickest way to write solve_ivp's right-hand side."""
    factors = [
        values[key] for key in ("drag_coefficient", "drag_factor", "density_factor", "area_m2")
    ]
    area_per_mass, east, north = (
        math.prod(factors) / values["mass_kg"],
        values["wind_east_mps"],
        values["wind_north_mps"],
    )

    def rates(_, state):
        x, y, z, vx, vy, vz = state.tolist()
        (altitude, sin, cos), r, across = local(x, y, z), math.hypot(x, y, z), math.hypot(x, y)
        ax, ay, az = (
            vx + (east * y + north * sin * x) / across,
            vy - (east * x - north * sin * y) / across,
            vz - north * cos,
        )
        drag = (
            0.5
            * float(np.interp(altitude, ALTITUDES, DENSITIES))
            * area_per_mass
            * math.hypot(ax, ay, az)
        )
        pull, bulge, polar = (
            earth.GM_M3_S2 / r**3,
            1.5 * earth.J2 * (earth.RADIUS_M / r) ** 2,
            5 * (z / r) ** 2,
        )
        inward = pull * (1 + bulge * (1 - polar)) - SPIN**2
        level = [-inward * x + 2 * SPIN * vy - drag * ax, -inward * y - 2 * SPIN * vx - drag * ay]
        return [vx, vy, vz, *level, -pull * (1 + bulge * (3 - polar)) * z - drag * az]

    def ground(_, y):
        return local(*y[:3])[0]

    ground.terminal = True
    return solve_ivp(rates, (0, 3000), state, rtol=1e-8, events=ground).y_events[0][0, :3]


def speed(count=30):
    model = load(APOLLO).model
    x = model.inputs.from_normal(
        np.random.default_rng(0).standard_normal((50_000, model.inputs.dimension))
    )
    values = model.inputs.named(x[:count])
    cases = list(
        zip(earth.initial_states(values, False), map(model.inputs.describe, x), strict=False)
    )
    start = time.perf_counter()
    theirs = [reference_impact(*case) for case in cases]
    each = (time.perf_counter() - start) / count
    ours = seconds(lambda: model(x)) / len(x)
    figure("trajectories a second", 1 / ours)
    figure("    over solve_ivp's", each / ours, at_least=1000)
    gaps = np.linalg.norm(model.fall.propagate(values)[:, :3] - theirs, axis=1)
    figure("    impacts apart, worst m", gaps.max(), at_most=10)
    elapsed, megabytes = min(cost([*RISK, "assess", APOLLO]) for _ in range(2))
    figure("six Apollo zones, seconds", elapsed)
    figure("    over 1,000 trajectories by solve_ivp", elapsed / (1000 * each), at_most=1)
    figure("    MB", megabytes, at_most=1000)


def confirm(count=10_000_000, seeds=6):
    path, rng, escaped = SCENARIOS / "booster.toml", np.random.default_rng(1), np.zeros(seeds)
    model, levels = load(path).model, [result.levels[1] for result in repeat(path, seeds)]
    zones = [shapely.geometry.shape(level.geometry) for level in levels]
    shapely.prepare(zones)
    for _ in range(count // 100_000):
        impacts = model(
            model.inputs.from_normal(rng.standard_normal((100_000, model.inputs.dimension)))
        )
        escaped += [
            np.sum(~shapely.contains_xy(zone, impacts["east_m"], impacts["north_m"]))
            for zone in zones
        ]
    for level, hits in zip(levels, escaped, strict=True):
        low, high = level.escape.interval
        figure(
            f"stated {low:.3g} to {high:.3g}; counted, over 1e-4",
            hits / count / 1e-4,
            at_most=1.1,
        )


def coasts():
    """Out at sea, near a coast and inland."""
    keys = tomllib.loads(APOLLO.read_text(encoding="utf-8"))["model"]
    land = [{"name": "land", "file": reference("fallout/world/ne_50m_land.json")}]
    u = np.random.default_rng(0).standard_normal((50_000, 20))
    for latitude, longitude in ((28.9, -79.7), (-48, -130), (60, -2), (45, 80)):
        start = keys | {"latitude_deg": latitude, "longitude_deg": longitude}
        models = [load({"model": start | more}).model for more in ({"assets": land}, {})]
        x = models[0].inputs.from_normal(u[:, : models[0].inputs.dimension])
        times = [seconds(lambda model=model, x=x: model(x)) for model in models]
        figure(
            f"with the world's land over without, from {latitude}°, {longitude}°",
            times[0] / times[1],
            at_most=2,
        )


if __name__ == "__main__":
    main(speed=speed, confirm=confirm, coasts=coasts)
