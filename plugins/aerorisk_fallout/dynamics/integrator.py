"""A compiled integrator for point masses that fall through the air of the rotating Earth.

The step size is a continuous function of the state, and the last step is shortened to end on the
ground. The impact is therefore a continuous function of the inputs, which it would not be with an
error-controlled step.

A single fall is a chain of square roots and divisions that leaves the processor idle. Several falls
are therefore integrated side by side, in the lanes of one work array `w`, whose loops the compiler
turns into vector instructions. A lane whose fall has ended takes the next fall. No lane's numbers
depend on those of another lane.
"""

import math

import numpy as np

from aerorisk import Array, compiled, in_threads

from ..geometry.earth import GM_M3_S2, J2, POLAR_RADIUS_M, RADIUS_M, RATE_RAD_S
from .atmosphere import TABLE_FLOOR_M, TABLE_ROWS, TABLE_STEP_M

MAX_STEP_S = 20.0
MAX_STEPS = 2_000_000
# Newton's method shortens the last step until it ends this near the ground, or gives up after so
# many iterations.
LANDING_TOLERANCE_M = 1e-6
MAX_NEWTON_ITERATIONS = 20

# The number of falls that are integrated side by side.
LANES = 16
# Fewer falls than this are not worth a thread.
MIN_FALLS_PER_THREAD = 4 * LANES

# The constants below are offsets into the work array, which has one row of lanes for each quantity.
# These have six rows each: the state at the start of the step, the state at the current
# Runge-Kutta stage, and the weighted sum of the derivatives so far.
STATE = 0
STAGE = 6 * LANES
RATE_SUM = 12 * LANES
# The parameters of a fall, in the order of the first columns of `parameters`.
AREA_PER_MASS = 18 * LANES
WIND_EAST = 19 * LANES
WIND_NORTH = 20 * LANES
PROFILE_COS = 21 * LANES
PROFILE_SIN = 22 * LANES
GROUND_ALTITUDE = 23 * LANES
STOP_ALTITUDE = 24 * LANES
# The altitude at the current stage, and the distance from the Earth's centre.
ALTITUDE = 25 * LANES
RADIUS = 26 * LANES
# The air at that altitude, in the order of the columns of the air table.
DENSITY = 27 * LANES
INVERSE_SOUND_SPEED = 28 * LANES
PROFILE_EAST = 29 * LANES
PROFILE_NORTH = 30 * LANES
STEPS_PER_METRE = 31 * LANES
# The velocity relative to the air, its magnitude, and the drag coefficient at that speed.
AIR_X = 32 * LANES
AIR_Y = 33 * LANES
AIR_Z = 34 * LANES
AIRSPEED = 35 * LANES
DRAG_COEFFICIENT = 36 * LANES
# The step size, and a size that overrides the automatic choice unless it is negative.
STEP = 37 * LANES
FORCED_STEP = 38 * LANES
# The time and the altitude at the start of the step.
TIME = 39 * LANES
START_ALTITUDE = 40 * LANES
WORK_SIZE = 41 * LANES

inlined = compiled(forceinline=True)


@inlined
def _altitude_and_radius(x: float, y: float, z: float) -> tuple[float, float]:
    """Return the altitude, measured along the radius, and the distance from the Earth's centre.

    The altitude is exact on the ellipsoid, and within 6e-6 of the geodetic altitude above it.
    """
    equatorial_2 = x * x + y * y
    polar_2 = z * z
    radius = math.sqrt(equatorial_2 + polar_2)
    relative_radius = math.sqrt(equatorial_2 / RADIUS_M**2 + polar_2 / POLAR_RADIUS_M**2)
    return radius * (1 - 1 / relative_radius), radius


@inlined
def _stage_position(w: Array, i: int) -> tuple[float, float, float]:
    return w[STAGE + i], w[STAGE + LANES + i], w[STAGE + 2 * LANES + i]


@inlined
def _stage_velocity(w: Array, i: int) -> tuple[float, float, float]:
    return w[STAGE + 3 * LANES + i], w[STAGE + 4 * LANES + i], w[STAGE + 5 * LANES + i]


@inlined
def _update_altitudes(w: Array) -> None:
    for i in range(LANES):
        x, y, z = _stage_position(w, i)
        w[ALTITUDE + i], w[RADIUS + i] = _altitude_and_radius(x, y, z)


@inlined
def _update_air(w: Array, air: Array) -> None:
    """Interpolate the air table, which ends in a vacuum, and find the velocity through the air."""
    for i in range(LANES):
        index = (w[ALTITUDE + i] - TABLE_FLOOR_M) / TABLE_STEP_M
        index = min(index, TABLE_ROWS - 1.0) if index > 0 else 0.0
        row = np.uint64(index)
        for k in range(5):
            w[DENSITY + k * LANES + i] = air[row, k] + (index - row) * air[row, 5 + k]
    for i in range(LANES):
        x, y, z = _stage_position(w, i)
        cos, sin = w[PROFILE_COS + i], w[PROFILE_SIN + i]
        east = w[WIND_EAST + i] + cos * w[PROFILE_EAST + i] + sin * w[PROFILE_NORTH + i]
        north = w[WIND_NORTH + i] + cos * w[PROFILE_NORTH + i] - sin * w[PROFILE_EAST + i]
        axis_distance = math.sqrt(x * x + y * y) + 1e-9
        normal_z = z * (RADIUS_M / POLAR_RADIUS_M) ** 2
        north /= math.sqrt(axis_distance * axis_distance + normal_z * normal_z)
        inverse = 1 / axis_distance
        air_x = w[STAGE + 3 * LANES + i] + (east * y + north * normal_z * x) * inverse
        air_y = w[STAGE + 4 * LANES + i] - (east * x - north * normal_z * y) * inverse
        air_z = w[STAGE + 5 * LANES + i] - north * axis_distance
        w[AIR_X + i], w[AIR_Y + i], w[AIR_Z + i] = air_x, air_y, air_z
        w[AIRSPEED + i] = math.sqrt(air_x * air_x + air_y * air_y + air_z * air_z)


@inlined
def _update_drag_coefficients(w: Array, drag: Array, drag_rows: Array) -> None:
    """Interpolate each lane's drag table at its Mach number.

    `drag_rows` holds each lane's first row of `drag`, its last row, and the row that it last used.
    """
    for i in range(LANES):
        first, last, row = drag_rows[i, 0], drag_rows[i, 1], drag_rows[i, 2]
        if first < last:
            mach = w[AIRSPEED + i] * w[INVERSE_SOUND_SPEED + i]
            mach = min(max(mach, drag[first, 0]), drag[last, 0])
            while row > first and mach < drag[row, 0]:
                row -= 1
            while row < last - 1 and mach >= drag[row + 1, 0]:
                row += 1
            fraction = (mach - drag[row, 0]) / (drag[row + 1, 0] - drag[row, 0])
            drag_rows[i, 2] = row
            w[DRAG_COEFFICIENT + i] = drag[row, 1] + fraction * (drag[row + 1, 1] - drag[row, 1])


@inlined
def _accelerations(w: Array, i: int) -> tuple[float, float, float, float]:
    """Return the acceleration in Earth-fixed axes, and the drag over the squared airspeed."""
    x, y, z = _stage_position(w, i)
    drag_per_speed_2 = 0.5 * w[DENSITY + i] * w[AREA_PER_MASS + i] * w[DRAG_COEFFICIENT + i]
    drag_rate = drag_per_speed_2 * w[AIRSPEED + i]
    inverse_radius = 1 / w[RADIUS + i]
    inverse_radius_2 = inverse_radius * inverse_radius
    gravity = GM_M3_S2 * inverse_radius_2 * inverse_radius
    oblateness = 1.5 * J2 * RADIUS_M**2 * inverse_radius_2
    polar = 5 * z * z * inverse_radius_2
    inward = gravity * (1 + oblateness * (1 - polar)) - RATE_RAD_S**2
    return (
        -inward * x + 2 * RATE_RAD_S * w[STAGE + 4 * LANES + i] - drag_rate * w[AIR_X + i],
        -inward * y - 2 * RATE_RAD_S * w[STAGE + 3 * LANES + i] - drag_rate * w[AIR_Y + i],
        -gravity * (1 + oblateness * (3 - polar)) * z - drag_rate * w[AIR_Z + i],
        drag_per_speed_2,
    )


@inlined
def _begin_steps(w: Array, max_time_s: float) -> None:
    """Choose each lane's step size, and clear its sum of derivatives.

    A step resolves the change of the air with altitude, and the time scale on which drag acts. At
    terminal speed nothing changes on that time scale, so the step only needs to be stable.
    """
    for i in range(LANES):
        ax, ay, az, drag_per_speed_2 = _accelerations(w, i)
        position_dot_velocity = 0.0
        for k in range(3):
            position_dot_velocity += w[STAGE + k * LANES + i] * w[STAGE + (3 + k) * LANES + i]
            w[RATE_SUM + k * LANES + i] = w[RATE_SUM + (3 + k) * LANES + i] = 0.0
        climb_rate = position_dot_velocity / w[RADIUS + i] * w[STEPS_PER_METRE + i]
        drag_rate = drag_per_speed_2 * w[AIRSPEED + i]
        drag_change = 15 * drag_per_speed_2 * math.sqrt(ax * ax + ay * ay + az * az + 1e-2)
        step = 1 / math.sqrt(
            MAX_STEP_S**-2 + drag_rate * drag_rate + drag_change + climb_rate * climb_rate
        )
        forced_step = w[FORCED_STEP + i]
        w[STEP + i] = forced_step if forced_step >= 0 else min(step, max_time_s - w[TIME + i])
        w[START_ALTITUDE + i] = w[ALTITUDE + i]


@inlined
def _runge_kutta_step(
    w: Array, air: Array, drag: Array, drag_rows: Array, max_time_s: float
) -> None:
    """Take one classical Runge-Kutta step from `STATE`, and leave the result in `STAGE`."""
    for stage in range(4):
        _update_air(w, air)
        _update_drag_coefficients(w, drag, drag_rows)
        if stage == 0:
            _begin_steps(w, max_time_s)
        weight = 1 / 3 if 0 < stage < 3 else 1 / 6
        if stage < 3:
            rate_factor = 0.5 if stage < 2 else 1.0
            sum_factor = 0.0
        else:
            rate_factor = 0.0
            sum_factor = 1.0
        for i in range(LANES):
            ax, ay, az, _ = _accelerations(w, i)
            vx, vy, vz = _stage_velocity(w, i)
            _advance(w, i, vx, weight, rate_factor, sum_factor, w[STEP + i])
            _advance(w, i + LANES, vy, weight, rate_factor, sum_factor, w[STEP + i])
            _advance(w, i + 2 * LANES, vz, weight, rate_factor, sum_factor, w[STEP + i])
            _advance(w, i + 3 * LANES, ax, weight, rate_factor, sum_factor, w[STEP + i])
            _advance(w, i + 4 * LANES, ay, weight, rate_factor, sum_factor, w[STEP + i])
            _advance(w, i + 5 * LANES, az, weight, rate_factor, sum_factor, w[STEP + i])
        _update_altitudes(w)


@inlined
def _advance(
    w: Array, k: int, rate: float, weight: float, rate_factor: float, sum_factor: float, step: float
) -> None:
    """Add one component's derivative to its weighted sum, and move it to the next stage."""
    rate_sum = w[RATE_SUM + k] + weight * rate
    w[RATE_SUM + k] = rate_sum
    w[STAGE + k] = w[STATE + k] + step * (rate_factor * rate + sum_factor * rate_sum)


@inlined
def _newton_step_size(w: Array, i: int, target_m: float) -> float:
    """Return a step size that ends nearer the target altitude, or -1 to accept the current step."""
    x, y, z = _stage_position(w, i)
    vx, vy, vz = _stage_velocity(w, i)
    height = w[ALTITUDE + i] - target_m
    altitude_ahead = _altitude_and_radius(x + 1e-3 * vx, y + 1e-3 * vy, z + 1e-3 * vz)[0]
    vertical_speed = (altitude_ahead - w[ALTITUDE + i]) / 1e-3
    if abs(height) < LANDING_TOLERANCE_M or not vertical_speed < 0:
        return -1.0
    return max(w[STEP + i] - height / vertical_speed, 0.0)


@compiled
def _propagate(
    states: Array, parameters: Array, air: Array, drag: Array, max_time_s: float
) -> Array:
    """Propagate the falls on one thread. `falls` holds each lane's row, or -1 if it is idle."""
    results = np.empty((len(states), 8))
    w = np.zeros(WORK_SIZE)
    drag_rows = np.zeros((LANES, 3), np.int64)
    falls = np.full(LANES, -1)
    steps = np.zeros(LANES, np.int64)
    iterations = np.zeros(LANES, np.int64)
    next_fall = 0
    busy_lanes = 0
    while busy_lanes or next_fall < len(states):
        altitudes_are_stale = False
        for i in range(LANES):
            if falls[i] < 0 and next_fall < len(states):
                for k in range(7):
                    w[AREA_PER_MASS + k * LANES + i] = parameters[next_fall, k]
                for k in range(6):
                    w[STATE + k * LANES + i] = w[STAGE + k * LANES + i] = states[next_fall, k]
                drag_rows[i, 0] = drag_rows[i, 2] = int(parameters[next_fall, 7])
                drag_rows[i, 1] = int(parameters[next_fall, 8])
                w[DRAG_COEFFICIENT + i] = drag[drag_rows[i, 0], 1]
                w[FORCED_STEP + i] = -1.0
                w[TIME + i] = 0.0
                falls[i] = next_fall
                steps[i] = iterations[i] = 0
                next_fall += 1
                busy_lanes += 1
            altitudes_are_stale |= steps[i] == 0 or iterations[i] > 0
        if altitudes_are_stale:
            _update_altitudes(w)
        _runge_kutta_step(w, air, drag, drag_rows, max_time_s)
        for i in range(LANES):
            if w[START_ALTITUDE + i] >= w[STOP_ALTITUDE + i]:
                target_m = w[STOP_ALTITUDE + i]
            else:
                target_m = w[GROUND_ALTITUDE + i]
            is_landing = iterations[i] > 0 or w[ALTITUDE + i] < target_m
            steps[i] += 1
            if falls[i] < 0:
                w[FORCED_STEP + i] = 0.0
                continue
            if is_landing and iterations[i] < MAX_NEWTON_ITERATIONS:
                retry_step = _newton_step_size(w, i, target_m)
                if retry_step >= 0:
                    w[FORCED_STEP + i] = retry_step
                    iterations[i] += 1
                    for k in range(6):
                        w[STAGE + k * LANES + i] = w[STATE + k * LANES + i]
                    continue
            w[TIME + i] += w[STEP + i]
            for k in range(6):
                w[STATE + k * LANES + i] = w[STAGE + k * LANES + i]
            if is_landing or not (w[TIME + i] < max_time_s and steps[i] < MAX_STEPS):
                for k in range(6):
                    results[falls[i], k] = w[STATE + k * LANES + i]
                results[falls[i], 6] = w[TIME + i] if is_landing else math.nan
                results[falls[i], 7] = target_m
                falls[i] = -1
                iterations[i] = 0
                busy_lanes -= 1
    return results


def propagate(
    states: Array, parameters: Array, air: Array, drag: Array, max_time_s: float
) -> Array:
    """Propagate Earth-fixed states until each body lands or `max_time_s` has passed.

    Each row of the result holds the final state, the flight time (NaN if the body is still aloft)
    and the altitude at which the body stopped.

    The columns of `parameters` are:

    - 0: the area over the mass, multiplied by every factor on drag;
    - 1, 2: the constant wind towards the east and the north;
    - 3, 4: the wind profile's scale factor, times the cosine and the sine of its rotation;
    - 5: the altitude of the ground;
    - 6: an altitude at which to stop on the way down;
    - 7, 8: the first and the last row of the body's table in `drag`.

    The columns of `air` are the density, the inverse speed of sound, the wind towards the east and
    the north, and the steps per metre of altitude, followed by their differences to the next row.
    """
    return in_threads(
        lambda *chunk: _propagate(*chunk, air, drag, float(max_time_s)),
        states,
        parameters,
        least=MIN_FALLS_PER_THREAD,
    )
