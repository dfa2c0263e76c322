"""Orbits, ephemerides and inboxes that are made with scipy's integrator, apart from the product."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from orbits import AXES, START

GM, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
STEPS = np.repeat([1.0, 1e-3], 3)
# Gauss-Legendre nodes in the squared radius, and even ones in the angle, of the unit disc.
_SQUARES, _WEIGHTS = np.polynomial.legendre.leggauss(2)
_ANGLES = np.pi * np.arange(6) / 3
DISC = np.multiply.outer(np.sqrt((1 + _SQUARES) / 2), [np.cos(_ANGLES), np.sin(_ANGLES)])
DISC = DISC.transpose(0, 2, 1).reshape(-1, 2)


def rates(_, flat):
    y = flat.reshape(-1, 6)
    r = np.linalg.norm(y[:, :3], axis=1, keepdims=True)
    bulge = 1.5 * J2 * (RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (y[:, 2:3] / r) ** 2)
    return np.hstack([y[:, 3:], -GM * y[:, :3] / r**3 * (1 + bulge)]).ravel()


class Orbit:
    """A J2 orbit and its state transition matrix, between two times around that of `state`."""

    def __init__(self, state, first_s, last_s):
        starts = state + np.vstack([np.zeros(6), np.diag(STEPS), -np.diag(STEPS)])
        self.halves = [
            solve_ivp(
                rates, (0, end), starts.ravel(), "DOP853", rtol=1e-12, atol=1e-9, dense_output=True
            ).sol
            for end in (min(first_s, -1), max(last_s, 1))
        ]

    def __call__(self, time_s):
        return self.halves[bool(time_s >= 0)](time_s)[:6]

    def transition(self, time_s):
        states = self.halves[bool(time_s >= 0)](time_s).reshape(13, 6)
        return (states[1:7] - states[7:]).T / (2 * STEPS)


def rtn(state):
    normal = np.cross(state[:3], state[3:])
    axes = np.column_stack([state[:3], np.cross(normal, state[:3]), normal])
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=0))


def closest_time(first, second, around_s=0.0, within_s=300.0):
    def range_rate(time_s):
        relative = second(time_s) - first(time_s)
        return relative[:3] @ relative[3:]

    return brentq(range_rate, around_s - within_s, around_s + within_s, xtol=1e-7)


def stamp(time):
    return f"{time:%Y-%m-%dT%H:%M:%S.%f}"


def oem_segment(origin, times_s, states, covariances=(), name="OURS", frame="EME2000", **keys):
    """Return one segment. `covariances` maps times to matrices in metres and seconds."""
    times = [stamp(origin + timedelta(seconds=float(each))) for each in times_s]
    metadata = {"OBJECT_NAME": name, "OBJECT_ID": "2026-001A", "CENTER_NAME": "EARTH"}
    metadata |= {"REF_FRAME": frame, "TIME_SYSTEM": "UTC", "START_TIME": times[0]}
    covariance_frame = keys.pop("COV_REF_FRAME", frame)
    metadata |= keys | {"STOP_TIME": times[-1]}
    lines = ["META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP"]
    for time, state in zip(times, states, strict=True):
        lines.append(" ".join([time, *(f"{value / 1e3:.10f}" for value in state)]))
    if covariances:
        lines.append("COVARIANCE_START")
        for time_s, matrix in covariances.items():
            lines.append(f"EPOCH = {stamp(origin + timedelta(seconds=float(time_s)))}")
            lines.append(f"COV_REF_FRAME = {covariance_frame}")
            lines += [" ".join(f"{x / 1e6:.15e}" for x in matrix[k, : k + 1]) for k in range(6)]
        lines.append("COVARIANCE_STOP")
    return "\n".join(lines) + "\n"


def oem(*segments):
    header = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\n"
    return header + "\n".join(segments)


def as_oem(body, step_s=60.0, reach_s=3300.0):
    """Write a body of a CDM as an OEM with covariances, none of whose states is at its epoch."""
    orbit = Orbit(body.state, -reach_s - step_s, reach_s + step_s)
    times_s = np.arange(-reach_s, reach_s, step_s) + 0.4 * step_s
    covariance = rtn(body.state) @ body.covariance @ rtn(body.state).T
    covariances = {t: orbit.transition(t) @ covariance @ orbit.transition(t).T for t in times_s}
    return oem(oem_segment(body.epoch, times_s, map(orbit, times_s), covariances, body.name))


def after_burn(bodies, before_tca_s, impulse):
    """Return a model's two objects at their new closest approach, after the first has burnt."""
    first, second = bodies
    back = Orbit(first.state, -before_tca_s, 0)
    at_burn = back(-before_tca_s)
    burnt = Orbit(at_burn + rtn(at_burn)[:, 3:] @ impulse, 0, before_tca_s + 301)
    other = Orbit(second.state, -301, 301)
    time_s = round(closest_time(lambda t: burnt(t + before_tca_s), other), 6)
    states = burnt(time_s + before_tca_s), other(time_s)
    maps = (
        burnt.transition(time_s + before_tca_s) @ back.transition(-before_tca_s),
        other.transition(time_s),
    )
    objects = {}
    for role, body, state, matrix in zip(
        ("primary", "secondary"), bodies, states, maps, strict=True
    ):
        matrix = rtn(state).T @ matrix @ rtn(body.state)
        covariance = matrix @ body.covariance @ matrix.T
        objects[role] = {
            "epoch": body.epoch + timedelta(seconds=time_s),
            "position_m": state[:3].tolist(),
            "velocity_mps": state[3:].tolist(),
            "uncertainty": {"covariance": ((covariance + covariance.T) / 2).tolist()},
        }
    return objects


def probability_2d(misses, covariance, radius_m):
    """Integrate over a hard body that is smaller than the errors, for `(..., 2)` miss vectors."""
    gaps = misses[..., None, :] + radius_m * DISC
    squares = np.sum(gaps @ np.linalg.inv(covariance) * gaps, axis=-1)
    density = np.exp(-squares / 2).mean(axis=-1) / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))
    return np.pi * radius_m**2 * density


def rtn_covariance(sigmas_m):
    radial, transverse, normal = sigmas_m
    sigmas = np.array(
        [radial, transverse, normal, 1.06e-3 * transverse, 1.06e-3 * radial, 1e-3 * normal]
    )
    correlation = np.eye(6)
    correlation[[3, 1, 4, 0], [1, 3, 0, 4]] = -0.999
    return correlation * np.outer(sigmas, sigmas)


@dataclass
class Event:
    time_s: float
    states: tuple
    covariances: tuple
    radius_m: float

    def plane(self, primary_state):
        """Return two axes across the relative velocity, and the covariance along them."""
        axes = np.linalg.svd((self.states[1] - primary_state)[None, 3:])[2][1:]
        maps = [axes @ rtn(state)[:3] for state in (primary_state, self.states[1])]
        return axes, sum(m @ c @ m.T for m, c in zip(maps, self.covariances, strict=True))

    def message(self, number):
        tca = START + timedelta(seconds=self.time_s)
        lines = ["CCSDS_CDM_VERS = 1.0", f"CREATION_DATE = {stamp(START - timedelta(hours=1))}"]
        lines += [f"TCA = {stamp(tca)}", f"COMMENT HBR = {self.radius_m} [m]"]
        for k, designator in enumerate((90001, number)):
            lines += [f"OBJECT = OBJECT{k + 1}", f"OBJECT_DESIGNATOR = {designator}"]
            lines += [f"OBJECT_NAME = SAT {designator}", "REF_FRAME = EME2000"]
            keys = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
            lines += [f"{a} = {v / 1e3:.12f}" for a, v in zip(keys, self.states[k], strict=True)]
            for a, b in zip(*np.tril_indices(6), strict=True):
                lines.append(f"C{AXES[a]}_{AXES[b]} = {self.covariances[k][a, b]:.12e}")
        return "\n".join(lines) + "\n"


class Inbox:
    """A satellite with 2 to 10 events, of which the first fails, and a window for its burn."""

    def __init__(self, seed, most_hours=48):
        rng = np.random.default_rng([seed, 4])
        radius, tilt = RADIUS + rng.uniform(450e3, 900e3), rng.uniform(0.5, 1.8)
        speed = np.sqrt(GM / radius) * rng.uniform(0.998, 1.002)
        times_s = np.sort(
            rng.uniform(most_hours / 4, most_hours, rng.integers(2, 11)) * 3600
        ).round()
        start = np.array([radius, 0, 0, 0, speed * np.cos(tilt), speed * np.sin(tilt)])
        self.orbit = Orbit(start, 0, times_s[-1] + 400)
        self.latest_s = round(times_s[0] * rng.uniform(0.3, 0.95))
        self.events = [self._event(rng, time_s, k == 0) for k, time_s in enumerate(times_s)]

    def _event(self, rng, time_s, fails):
        ours, angle = self.orbit(time_s), rng.uniform(0.4, 2.8) * rng.choice([-1, 1])
        heading = [rng.normal(0, 0.005), np.cos(angle), np.sin(angle)]
        theirs = np.append(ours[:3], np.linalg.norm(ours[3:]) * rtn(ours)[:3, :3] @ heading)
        covariances = tuple(
            rtn_covariance(scale * rng.uniform([15, 80, 15], [40, 500, 50])) for scale in (1, 2)
        )
        event = Event(time_s, (ours, theirs), covariances, round(rng.uniform(10, 20), 1))
        axes, covariance = event.plane(ours)
        direction = rng.standard_normal(2)
        direction *= rng.uniform(0, 1 if fails else 6) / np.linalg.norm(direction)
        theirs[:3] += np.linalg.cholesky(covariance) @ direction @ axes
        return event

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for number, event in enumerate(self.events, 91001):
            (folder / f"{number}.cdm").write_text(event.message(number))
        return folder

    def probabilities(self, time_s, impulse):
        """Return each event's probability after a burn, by direct integration."""
        before = self.orbit(time_s)
        after = before + rtn(before)[:, 3:] @ impulse
        end_s = self.events[-1].time_s + 301
        burnt = solve_ivp(
            rates, (time_s, end_s), after, "DOP853", rtol=1e-12, atol=1e-9, dense_output=True
        ).sol
        found = []
        for event in self.events:
            other = Orbit(event.states[1], -61, 61)
            at_s = closest_time(lambda t, e=event: burnt(t + e.time_s), other, within_s=60)
            states = burnt(event.time_s + at_s), other(at_s)
            axes, covariance = Event(0, states, event.covariances, 0).plane(states[0])
            miss = axes @ (states[1] - states[0])[:3]
            found.append(float(probability_2d(miss, covariance, event.radius_m)))
        return found

    def least_on_grid(self, limit, most_mps, time_step_s=120.0):
        """Return the least size on a grid of times, directions and sizes that meets the limit."""
        times_s = np.append(np.arange(0, self.latest_s, time_step_s), self.latest_s)
        slopes = np.array([0, 0.1, -0.1, 0.3, -0.3, 1, -1, 3, -3])
        directions = np.array(
            [[r, t, n] for t in (1, -1) for r in slopes for n in slopes[[0, 3, 4, 5, 6]]]
        )
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        to_start = [
            np.linalg.solve(self.orbit.transition(t), rtn(self.orbit(t))[:, 3:]) for t in times_s
        ]
        planes = []
        for event in self.events:
            axes, covariance = event.plane(event.states[0])
            moves = (
                axes @ self.orbit.transition(event.time_s)[:3] @ np.array(to_start) @ directions.T
            )
            miss = axes @ (event.states[1] - event.states[0])[:3]
            planes.append(
                (miss, moves.transpose(0, 2, 1).reshape(-1, 2), covariance, event.radius_m)
            )
        for size in most_mps * np.geomspace(0.05, 1, 300):
            rows = np.arange(len(times_s) * len(directions))
            for miss, moves, covariance, radius_m in planes:
                rows = rows[
                    probability_2d(miss - size * moves[rows], covariance, radius_m) <= limit
                ]
            if len(rows):
                return size
        return np.inf
