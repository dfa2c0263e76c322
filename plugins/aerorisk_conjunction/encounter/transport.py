"""Collision probability when the errors are too large to linearise about any one hit.

Plain draws give near misses within a large radius. Each is carried, at its own time of closest
approach, to a true hit whose miss vector is the same but scaled down. That map is one to one, so
the hit's weight is exact: the ratio of the densities, times the map's Jacobian.
"""

import math

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Batch, Notice, Problem, WeightedSample

from ..model import OUTPUT
from .counted_motion import Probe

# More near misses would come from farther out, and have more uneven weights.
NEAR_SHARE = 0.004
CALLS_PER_MISS = 50
STAGES = (0.75, 0.5, 0.25, 0.0, 0.0, 0.0)
FEWEST_HITS = 20
# Near misses that do not arrive are lost to the answer, by less than its interval up to here.
LEAST_ARRIVED = 0.93
# A hit has arrived within this share of the radius, and a metre.
NEAR_TARGET = 0.05
CHUNK = 50_000


def transport(probe: Probe, rng: Generator) -> WeightedSample | Answer:
    problem, model = probe.problem, probe.model
    draws = int(problem.remaining / (1 + NEAR_SHARE * CALLS_PER_MISS))
    nearest = _nearest(problem, draws, int(NEAR_SHARE * draws) + 1, rng)
    outer, near = -nearest.scores[-1], nearest[:-1]
    if not probe.radius_m < outer < math.inf or np.isinf(near.scores).any():
        return _counted(problem)
    problem.charge(len(near))
    times = model.search(model.inputs.from_normal(near.points))["time"]
    passing = ~np.isin(times, model.windows_s)
    if passing.sum() < FEWEST_HITS:
        return _counted(problem)
    scale, near = probe.radius_m / outer, near[passing]
    hits, log_weights, arrived = _carry(probe, near.points, times[passing], scale)
    weights = np.exp(log_weights[arrived] - log_weights[arrived].max(initial=-1e300))
    if arrived.mean() < LEAST_ARRIVED or weights.sum() ** 2 <= FEWEST_HITS * (weights @ weights):
        return _counted(problem)
    batch = Batch(hits, {OUTPUT: -near.scores * scale}, near.scores * scale)[arrived]
    sample = WeightedSample(
        batch, log_weights[arrived] - math.log(draws), np.arange(len(batch)), draws
    )
    note = (
        f"The errors are too large to linearise, so {len(near)} near misses within "
        f"{outer / 1e3:,.0f} km were carried onto the hard body."
    )
    return sample.noting(stage="transport", near_misses=len(near), notes=[note])


def _nearest(problem: Problem, draws: int, count: int, rng: Generator) -> Batch:
    kept: list[Batch] = []
    for start in range(0, draws, CHUNK):
        both = Batch.join([*kept, problem.draw(min(CHUNK, draws - start), rng)])
        kept = [both[np.argsort(-both.scores)[:count]]]
    return kept[0]


def _counted(problem: Problem) -> Answer:
    """The plain draws' own count holds whatever the geometry."""
    message = (
        "The errors are too large to linearise, so this is a plain count of hits. Raise the "
        "budget to narrow it."
    )
    return Answer(problem.plain_estimate(), [Notice("plain-count", message)])


def _carry(probe: Probe, u: Array, times: Array, scale: float) -> tuple[Array, Array, Array]:
    """Newton steps in three fixed directions, through ever smaller miss vectors."""
    states, jacobian = probe.linearise(u, times)
    # The directions that move the position most, over all the near misses.
    rows = np.linalg.svd(np.nan_to_num(jacobian[:, :3]), full_matrices=False)[2]
    directions = np.linalg.svd(rows.reshape(-1, u.shape[1]), full_matrices=False)[2][:3]
    pole = np.linalg.svd(
        states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True),
        full_matrices=len(u) < 3,
    )[2][-1]
    miss, slopes = _linearised(probe, u, times, directions, pole)
    start, log_before = miss * [0, 1, 1], _log_flux(probe, u, times, miss, slopes, pole)
    u, orientation = u.copy(), np.sign(np.linalg.det(slopes))
    for stage in STAGES:
        target = start * (scale + (1 - scale) * stage)
        step = (np.linalg.pinv(slopes) @ (target - miss)[..., None])[..., 0]
        u += step @ directions / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / 2, 1)
        miss, slopes = _linearised(probe, u, times, directions, pole)
    # A path that crossed a fold of the map has left the branch that it started on.
    arrived = (np.linalg.norm(miss - target, axis=1) < NEAR_TARGET * probe.radius_m + 1) & (
        np.sign(np.linalg.det(slopes)) == orientation
    )
    log_weights = _log_flux(probe, u, times, miss, slopes, pole) - log_before + 2 * math.log(scale)
    return u, log_weights, arrived & np.isfinite(log_weights)


def _miss(probe: Probe, u: Array, times: Array, pole: Array) -> Array:
    """The relative position along the relative velocity, and on two axes across it."""
    states = probe.state(u, times)
    along = states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True)
    side = np.cross(pole, along)
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    return np.einsum("kni,ni->nk", [along, side, np.cross(along, side)], states[:, :3])


def _linearised(
    probe: Probe, u: Array, times: Array, directions: Array, pole: Array
) -> tuple[Array, Array]:
    step = 10 * probe.steps.min()
    miss = _miss(probe, u, times, pole)
    slopes = [(_miss(probe, u + step * each, times, pole) - miss) / step for each in directions]
    return np.nan_to_num(miss, nan=1e12), np.nan_to_num(np.stack(slopes, axis=2))


def _log_flux(
    probe: Probe, u: Array, times: Array, miss: Array, slopes: Array, pole: Array
) -> Array:
    """The log density of closest approaches, per unit of time and of area across the velocity."""
    speed = (_miss(probe, u, times + 1e-3, pole)[:, 0] - miss[:, 0]) / 1e-3
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.abs(speed / np.linalg.det(slopes))) - np.sum(u * u, axis=1) / 2
