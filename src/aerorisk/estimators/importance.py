"""Importance sampling from a frozen proposal (Pastel 2012, chapter 2)."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.numerics import Array, log_sum, sobol_sets
from ..core.problem import KeepsPoints, Problem
from ..core.sample import Batch, WeightedSample
from ..densities.proposals import Independent, MixtureDensity, Proposal, Shells, cube_width
from ..reading.errors import InputError
from ..reading.settings import Positive

CHUNK_NUMBERS, CHUNK_ROWS = 1 << 21, 8192
# Calibration's bias goes as the parts over the points, so each part needs this many.
POINTS_PER_PART = 120
# A contrast between parts that rests on fewer points would itself be noise.
POINTS_PER_CONTRAST = 30
# A calibration that cuts a weight to under this share is no longer a nudge, and is dropped.
LEAST_FACTOR = 0.5

Defensive = Field(0.1, ge=0, lt=1)
Shift = float | list[float] | dict[str, float]
Scale = Positive | list[Positive] | dict[str, Positive]


def draw(problem: Problem, proposal: Proposal, count: int, rng: Generator) -> WeightedSample:
    """Independent draws from a proposal, for learning the next one."""
    cube = np.maximum(rng.random((count, cube_width(problem.dimension))), 1e-16)
    batch, log_terms = _evaluate(problem, MixtureDensity.of((1, proposal)), cube, rng)
    return WeightedSample.independent(batch, -log_sum(log_terms))


def final_sample(
    problem: Problem, proposal: Proposal, rng: Generator, calibrate: bool = False
) -> WeightedSample:
    """Spend the calls on scrambled Sobol sets. The proposal is frozen, so there is no bias."""
    mixture = MixtureDensity.of((1, proposal))

    def run(part: Problem) -> WeightedSample:
        cube, sets = sobol_sets(part.remaining, cube_width(part.dimension), rng)
        batch, log_terms = _evaluate(part, mixture, cube, rng)
        log_weights = -log_sum(log_terms) - math.log(len(batch))
        sample = WeightedSample(batch, log_weights, sets, int(sets[-1]) + 1, stratified=True)
        if calibrate and 1 < len(mixture.parts) < len(batch) / POINTS_PER_PART:
            sample = _calibrated(sample, log_terms, mixture.shares)
        return sample

    return problem.refine(run)


def _calibrated(sample: WeightedSample, log_terms: Array, shares: Array) -> WeightedSample:
    """The sample with weights nudged so that every part of the mixture integrates to exactly one.

    This is regression on the parts as control variates (Owen and Zhou 2000). It removes the noise
    that the defensive parts would add, for a bias far under the error.
    """
    controls = np.exp(np.maximum(log_terms - log_sum(log_terms), -50)).T / shares
    mean, (variances, axes) = controls.mean(axis=0), np.linalg.eigh(np.cov(controls.T))
    sound = variances > POINTS_PER_CONTRAST / len(controls)
    whiten = axes[:, sound] / np.sqrt(variances[sound])
    white = (controls - mean) @ whiten
    factors = 1 + white @ ((1 - mean) @ whiten)
    if factors.min() < LEAST_FACTOR:
        return sample
    means = white.reshape(sample.group_count, len(white) // sample.group_count, -1).mean(axis=1)
    return replace(
        sample, log_weights=sample.log_weights + np.log(factors), controls=(white, means)
    )


def _evaluate(
    problem: Problem, proposal: MixtureDensity, cube: Array, rng: Generator
) -> tuple[Batch, Array]:
    batches, log_terms = [], []
    rows = min(CHUNK_NUMBERS // problem.dimension, CHUNK_ROWS)
    for start in range(0, len(cube), rows):
        points = proposal.draw(cube[start : start + rows], rng)
        batches.append(problem.evaluate(points))
        log_terms.append(proposal.log_terms(points))
    return Batch.join(batches), np.hstack(log_terms)


def defended(
    proposal: Proposal, share: float, dimension: int, log_probability: float
) -> MixtureDensity:
    """A proposal with a share that looks everywhere, out to an event of this probability."""
    return MixtureDensity.of(
        (1 - share, proposal), (share, Shells.down_to(dimension, log_probability))
    )


def given_density(problem: Problem, shift: Shift, scale: Scale) -> Independent:
    return Independent(
        _per_input(problem, "shift", shift, 0), _per_input(problem, "scale", scale, 1)
    )


def _per_input(problem: Problem, key: str, given: Shift, default: float) -> Array:
    inputs = problem.model.inputs
    values = np.full(problem.dimension, float(default))
    if isinstance(given, dict):
        for name, value in given.items():
            if name not in inputs.columns and name not in inputs.labels:
                raise InputError(f"options.{key}: {name!r} is not an uncertain input")
            values[inputs.columns.get(name) or inputs.labels.index(name)] = value
    elif np.size(given) in (1, problem.dimension):
        values[:] = given
    else:
        raise InputError(f"options.{key} needs one number, or {problem.dimension}: one per input")
    if np.abs(values).max() > 100:
        raise InputError(f"options.{key} is in standard deviations, and must be under 100")
    return values


class Importance(KeepsPoints):
    """Importance sampling from a Gaussian whose shift and scale are given.

    Both are in standard deviations. Each draw is weighed by the true density over the one it came
    from. A defensive share looks in all directions, in case the shift misses part of the event.
    """

    shift: Shift = 0.0
    scale: Scale = 1.0
    defensive: float = Defensive

    least_budget = 100

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        given = given_density(problem, self.shift, self.scale)
        log_probability = -(given.centre @ given.centre + 6 * given.scale.max() ** 2) / 2
        plain = WeightedSample.independent(problem.draw(problem.remaining // 100 + 1, rng))
        proposal = defended(given, self.defensive, problem.dimension, log_probability)
        return replace(final_sample(problem, proposal, rng), body=plain)
