"""Point masses falling through the air of the rotating Earth, compiled.

The step is a continuous function of the state, and the last step is cut to end on the ground.
So the impact is a continuous function of the inputs, which an error-controlled step would not give.

One fall is a chain of roots and divisions that leaves the processor idle. So several go side by
side, in the lanes of one array whose loops the compiler turns into vector instructions. A lane
whose fall has ended takes the next, and no lane's numbers depend on another's.
"""

import math

import numpy as np

from aerorisk import Array, compiled, in_threads

from ..geometry.earth import GM_M3_S2, J2, POLAR_RADIUS_M, RADIUS_M, RATE_RAD_S
from .atmosphere import FLOOR_M, ROWS, STEP_M

LONGEST_STEP_S = 20.0
MOST_STEPS = 2_000_000
# The last step is cut by Newton's method, to this height or so many times.
ON_GROUND_M, MOST_CUTS = 1e-6, 20

LANES = 16
# Where each quantity's lanes begin. States, their rates and the sum of those have six rows each.
STATE, STAGE, SUM = 0, 6 * LANES, 12 * LANES
(
    AREA_PER_MASS, WIND_EAST, WIND_NORTH, ALONG, TURNED, GROUND, LEVEL,
    ALTITUDE, DISTANCE, DENSITY, PER_SOUND, EAST, NORTH, PER_METRE,
    AIR_X, AIR_Y, AIR_Z, SPEED, COEFFICIENT, STEP, CUT, TIME, HEIGHT, END,
) = range(18 * LANES, 42 * LANES, LANES)  # fmt: skip

# Fewer falls are not worth a thread.
LEAST_SHARED = 4 * LANES

inlined = compiled(forceinline=True)


@inlined
def _altitude(x: float, y: float, z: float) -> tuple[float, float]:
    """Along the radius, and that radius. Exact on the ellipsoid, and within 6e-6 above it."""
    across, up = x * x + y * y, z * z
    distance = math.sqrt(across + up)
    return distance * (1 - 1 / math.sqrt(across / RADIUS_M**2 + up / POLAR_RADIUS_M**2)), distance


@inlined
def _locate(w: Array) -> None:
    for i in range(LANES):
        found = _altitude(w[STAGE + i], w[STAGE + LANES + i], w[STAGE + 2 * LANES + i])
        w[ALTITUDE + i], w[DISTANCE + i] = found


@inlined
def _air(w: Array, air: Array) -> None:
    """The table ends in a vacuum."""
    for i in range(LANES):
        place = (w[ALTITUDE + i] - FLOOR_M) / STEP_M
        place = min(place, ROWS - 1.0) if place > 0 else 0.0
        row = np.uint64(place)
        for k in range(5):
            w[DENSITY + k * LANES + i] = air[row, k] + (place - row) * air[row, 5 + k]
    for i in range(LANES):
        x, y, z = w[STAGE + i], w[STAGE + LANES + i], w[STAGE + 2 * LANES + i]
        east = w[WIND_EAST + i] + w[ALONG + i] * w[EAST + i] + w[TURNED + i] * w[NORTH + i]
        north = w[WIND_NORTH + i] + w[ALONG + i] * w[NORTH + i] - w[TURNED + i] * w[EAST + i]
        across, tall = math.sqrt(x * x + y * y) + 1e-9, z * (RADIUS_M / POLAR_RADIUS_M) ** 2
        north /= math.sqrt(across * across + tall * tall)
        inverse = 1 / across
        ax = w[STAGE + 3 * LANES + i] + (east * y + north * tall * x) * inverse
        ay = w[STAGE + 4 * LANES + i] - (east * x - north * tall * y) * inverse
        az = w[STAGE + 5 * LANES + i] - north * across
        w[AIR_X + i], w[AIR_Y + i], w[AIR_Z + i] = ax, ay, az
        w[SPEED + i] = math.sqrt(ax * ax + ay * ay + az * az)


@inlined
def _coefficients(w: Array, drag: Array, places: Array) -> None:
    """`places` holds each lane's first row of `drag`, its last, and the one that it was at."""
    for i in range(LANES):
        first, last, row = places[i, 0], places[i, 1], places[i, 2]
        if first < last:
            mach = min(max(w[SPEED + i] * w[PER_SOUND + i], drag[first, 0]), drag[last, 0])
            while row > first and mach < drag[row, 0]:
                row -= 1
            while row < last - 1 and mach >= drag[row + 1, 0]:
                row += 1
            share, places[i, 2] = (mach - drag[row, 0]) / (drag[row + 1, 0] - drag[row, 0]), row
            w[COEFFICIENT + i] = drag[row, 1] + share * (drag[row + 1, 1] - drag[row, 1])


@inlined
def _accelerations(w: Array, i: int) -> tuple[float, float, float, float]:
    """In Earth-fixed axes, and the drag over the square of the airspeed."""
    x, y, z = w[STAGE + i], w[STAGE + LANES + i], w[STAGE + 2 * LANES + i]
    grip = 0.5 * w[DENSITY + i] * w[AREA_PER_MASS + i] * w[COEFFICIENT + i]
    slowing, inverse = grip * w[SPEED + i], 1 / w[DISTANCE + i]
    squared = inverse * inverse
    pull, bulge = GM_M3_S2 * squared * inverse, 1.5 * J2 * RADIUS_M**2 * squared
    polar = 5 * z * z * squared
    inward = pull * (1 + bulge * (1 - polar)) - RATE_RAD_S**2
    return (
        -inward * x + 2 * RATE_RAD_S * w[STAGE + 4 * LANES + i] - slowing * w[AIR_X + i],
        -inward * y - 2 * RATE_RAD_S * w[STAGE + 3 * LANES + i] - slowing * w[AIR_Y + i],
        -pull * (1 + bulge * (3 - polar)) * z - slowing * w[AIR_Z + i],
        grip,
    )


@inlined
def _choose_steps(w: Array, until_s: float) -> None:
    """Steps resolve the air's change with altitude, and the time in which drag acts.

    At terminal speed nothing changes in that time, and the step need only be stable.
    """
    for i in range(LANES):
        ax, ay, az, grip = _accelerations(w, i)
        rising = 0.0
        for k in range(3):
            rising += w[STAGE + k * LANES + i] * w[STAGE + (3 + k) * LANES + i]
            w[SUM + k * LANES + i] = w[SUM + (3 + k) * LANES + i] = 0.0
        climb, slowing = rising / w[DISTANCE + i] * w[PER_METRE + i], grip * w[SPEED + i]
        change = 15 * grip * math.sqrt(ax * ax + ay * ay + az * az + 1e-2)
        step = 1 / math.sqrt(LONGEST_STEP_S**-2 + slowing * slowing + change + climb * climb)
        w[STEP + i] = w[CUT + i] if w[CUT + i] >= 0 else min(step, until_s - w[TIME + i])
        w[HEIGHT + i] = w[ALTITUDE + i]


@inlined
def _step(w: Array, air: Array, drag: Array, places: Array, until_s: float) -> None:
    """The classical Runge-Kutta step, from STATE to STAGE."""
    for stage in range(4):
        _air(w, air)
        _coefficients(w, drag, places)
        if stage == 0:
            _choose_steps(w, until_s)
        weight = 1 / 3 if 0 < stage < 3 else 1 / 6
        ahead, whole = (0.5 if stage < 2 else 1.0, 0.0) if stage < 3 else (0.0, 1.0)
        for i in range(LANES):
            ax, ay, az, _ = _accelerations(w, i)
            vx = w[STAGE + 3 * LANES + i]
            vy = w[STAGE + 4 * LANES + i]
            vz = w[STAGE + 5 * LANES + i]
            _advance(w, i, vx, weight, ahead, whole, w[STEP + i])
            _advance(w, i + LANES, vy, weight, ahead, whole, w[STEP + i])
            _advance(w, i + 2 * LANES, vz, weight, ahead, whole, w[STEP + i])
            _advance(w, i + 3 * LANES, ax, weight, ahead, whole, w[STEP + i])
            _advance(w, i + 4 * LANES, ay, weight, ahead, whole, w[STEP + i])
            _advance(w, i + 5 * LANES, az, weight, ahead, whole, w[STEP + i])
        _locate(w)


@inlined
def _advance(
    w: Array, k: int, rate: float, weight: float, ahead: float, whole: float, step: float
) -> None:
    w[SUM + k] = total = w[SUM + k] + weight * rate
    w[STAGE + k] = w[STATE + k] + step * (ahead * rate + whole * total)


@inlined
def _cut(w: Array, i: int, target: float) -> float:
    """The step that ends nearer the target altitude, or -1 if this one does well enough."""
    x, y, z = w[STAGE + i], w[STAGE + LANES + i], w[STAGE + 2 * LANES + i]
    vx, vy, vz = w[STAGE + 3 * LANES + i], w[STAGE + 4 * LANES + i], w[STAGE + 5 * LANES + i]
    height = w[ALTITUDE + i] - target
    sinking = (_altitude(x + 1e-3 * vx, y + 1e-3 * vy, z + 1e-3 * vz)[0] - w[ALTITUDE + i]) / 1e-3
    if abs(height) < ON_GROUND_M or not sinking < 0:
        return -1.0
    return max(w[STEP + i] - height / sinking, 0.0)


@compiled
def _fly(states: Array, numbers: Array, air: Array, drag: Array, until_s: float) -> Array:
    ends = np.empty((len(states), 8))
    w, places = np.zeros(END), np.zeros((LANES, 3), np.int64)
    rows, steps, cuts = np.full(LANES, -1), np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    given = busy = 0
    while busy or given < len(states):
        moved = False
        for i in range(LANES):
            if rows[i] < 0 and given < len(states):
                for k in range(7):
                    w[AREA_PER_MASS + k * LANES + i] = numbers[given, k]
                for k in range(6):
                    w[STATE + k * LANES + i] = w[STAGE + k * LANES + i] = states[given, k]
                places[i, 0] = places[i, 2] = int(numbers[given, 7])
                places[i, 1] = int(numbers[given, 8])
                w[COEFFICIENT + i], w[CUT + i], w[TIME + i] = drag[places[i, 0], 1], -1.0, 0.0
                rows[i], steps[i], cuts[i], given, busy = given, 0, 0, given + 1, busy + 1
            moved |= steps[i] == 0 or cuts[i] > 0
        if moved:
            _locate(w)
        _step(w, air, drag, places, until_s)
        for i in range(LANES):
            target = w[LEVEL + i] if w[HEIGHT + i] >= w[LEVEL + i] else w[GROUND + i]
            landing, steps[i] = cuts[i] > 0 or w[ALTITUDE + i] < target, steps[i] + 1
            if rows[i] < 0:
                w[CUT + i] = 0.0
                continue
            cut = _cut(w, i, target) if landing and cuts[i] < MOST_CUTS else -1.0
            if cut >= 0:
                w[CUT + i], cuts[i] = cut, cuts[i] + 1
                for k in range(6):
                    w[STAGE + k * LANES + i] = w[STATE + k * LANES + i]
                continue
            w[TIME + i] += w[STEP + i]
            for k in range(6):
                w[STATE + k * LANES + i] = w[STAGE + k * LANES + i]
            if landing or not (w[TIME + i] < until_s and steps[i] < MOST_STEPS):
                for k in range(6):
                    ends[rows[i], k] = w[STATE + k * LANES + i]
                ends[rows[i], 6], ends[rows[i], 7] = w[TIME + i] if landing else math.nan, target
                rows[i], cuts[i], busy = -1, 0, busy - 1
    return ends


def fly(states: Array, numbers: Array, air: Array, drag: Array, until_s: float) -> Array:
    """Each row's last state, its flight time (NaN if it is still aloft) and the altitude reached.

    `numbers` holds area over mass with every factor on drag; the added wind east and north; the
    profile's factor times the cosine and sine of its turn; the ground's altitude; a level at which
    to stop on the way down; and the first and last rows of its table in `drag`. `air` holds the
    density, the inverse speed of sound, the wind and the steps a metre, and then their rises.
    """
    return in_threads(
        lambda *rows: _fly(*rows, air, drag, float(until_s)), states, numbers, least=LEAST_SHARED
    )
