"""Importance sampling from a fixed proposal density (Pastel 2012, chapter 2)."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from pydantic import Field

from ..core.numerics import MIN_SOBOL_SETS, Array, log_sum_exp, sobol_sets
from ..core.problem import InMemoryEstimator, Problem
from ..core.sample import Batch, WeightedSample
from ..densities.proposals import MixtureDensity, ProductDensity, Proposal, Shells, cube_width
from ..reading.errors import InputError
from ..reading.settings import Positive

# Samples are drawn and evaluated in chunks of at most this many coordinates and this many points.
CHUNK_ELEMENTS = 1 << 21
CHUNK_ROWS = 8192
# The bias of control variates grows as the number of components over the number of points, so they
# are used only with this many points for each component.
POINTS_PER_COMPONENT = 120
# A combination of control variates that depends on fewer points than this would itself be noise.
POINTS_PER_CONTROL = 30
# Control variates are dropped if they would multiply any weight by less than this, because that is
# no longer a small correction.
MIN_WEIGHT_FACTOR = 0.5

DEFENSIVE_SHARE_FIELD = Field(0.1, ge=0, lt=1)
Shift = float | list[float] | dict[str, float]
Scale = Positive | list[Positive] | dict[str, Positive]


def sample_proposal(
    problem: Problem, proposal: Proposal, count: int, rng: Generator
) -> WeightedSample:
    """Evaluate `count` independent samples of a proposal, to which the next one can be fitted."""
    cube = np.maximum(rng.random((count, cube_width(problem.dimension))), 1e-16)
    batch, log_terms = _evaluate(problem, MixtureDensity.of((1, proposal)), cube, rng)
    return WeightedSample.independent(batch, -log_sum_exp(log_terms))


def final_sample(
    problem: Problem,
    proposal: Proposal,
    rng: Generator,
    calibrate: bool = False,
    min_sets: int = MIN_SOBOL_SETS,
) -> WeightedSample:
    """Spend the remaining calls on samples of a proposal, generated from scrambled Sobol sets.

    The estimate is unbiased because the proposal no longer changes. With `calibrate`, the
    proposal's components serve as control variates.
    """
    mixture = MixtureDensity.of((1, proposal))

    def run(stage: Problem) -> WeightedSample:
        cube, sets = sobol_sets(stage.remaining, cube_width(stage.dimension), rng, min_sets)
        batch, log_terms = _evaluate(stage, mixture, cube, rng)
        log_weights = -log_sum_exp(log_terms) - math.log(len(batch))
        sample = WeightedSample(batch, log_weights, sets, int(sets[-1]) + 1, stratified=True)
        if calibrate and 1 < len(mixture.components) < len(batch) / POINTS_PER_COMPONENT:
            sample = _apply_control_variates(sample, log_terms, mixture.shares)
        return sample

    return problem.refine(run)


def _apply_control_variates(
    sample: WeightedSample, log_terms: Array, shares: Array
) -> WeightedSample:
    """Adjust the weights so that every component of the mixture integrates to exactly one.

    This is regression on the components as control variates (Owen and Zhou 2000). It removes the
    noise that the defensive components would add, and its bias is far below the sampling error.
    """
    controls = np.exp(np.maximum(log_terms - log_sum_exp(log_terms), -50)).T / shares
    mean = controls.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(controls.T))
    usable = variances > POINTS_PER_CONTROL / len(controls)
    whitening = axes[:, usable] / np.sqrt(variances[usable])
    whitened = (controls - mean) @ whitening
    factors = 1 + whitened @ ((1 - mean) @ whitening)
    if factors.min() < MIN_WEIGHT_FACTOR:
        return sample
    group_size = len(whitened) // sample.group_count
    group_means = whitened.reshape(sample.group_count, group_size, -1).mean(axis=1)
    log_weights = sample.log_weights + np.log(factors)
    return replace(sample, log_weights=log_weights, controls=(whitened, group_means))


def _evaluate(
    problem: Problem, proposal: MixtureDensity, cube: Array, rng: Generator
) -> tuple[Batch, Array]:
    """Call the model at one sample of the proposal for each row of `cube`.

    Also returns log(share·density ratio) for each of the proposal's components at each sample.
    """
    batches = []
    log_terms = []
    chunk_size = min(CHUNK_ELEMENTS // problem.dimension, CHUNK_ROWS)
    for start in range(0, len(cube), chunk_size):
        points = proposal.draw(cube[start : start + chunk_size], rng)
        batches.append(problem.evaluate(points))
        log_terms.append(proposal.log_terms(points))
    return Batch.join(batches), np.hstack(log_terms)


def defensive_mixture(
    proposal: Proposal, share: float, dimension: int, log_probability: float
) -> MixtureDensity:
    """Mix a proposal with shells that cover every direction out to an event of this probability."""
    shells = Shells.down_to(dimension, log_probability)
    return MixtureDensity.of((1 - share, proposal), (share, shells))


def gaussian_from_options(problem: Problem, shift: Shift, scale: Scale) -> ProductDensity:
    """Return the Gaussian proposal that the options `shift` and `scale` describe."""
    return ProductDensity(
        _option_per_input(problem, "shift", shift, default=0),
        _option_per_input(problem, "scale", scale, default=1),
    )


def _option_per_input(problem: Problem, key: str, option: Shift, default: float) -> Array:
    """Expand an option that is a number, a list or a table to one value for each coordinate."""
    inputs = problem.model.inputs
    values = np.full(problem.dimension, float(default))
    if isinstance(option, dict):
        for name, value in option.items():
            if name in inputs.columns:
                values[inputs.columns[name]] = value
            elif name in inputs.labels:
                values[inputs.labels.index(name)] = value
            else:
                raise InputError(f"options.{key}: {name!r} is not an uncertain input")
    elif np.size(option) in (1, problem.dimension):
        values[:] = option
    else:
        raise InputError(
            f"options.{key} needs either one number or one per input ({problem.dimension})"
        )
    if np.abs(values).max() > 100:
        raise InputError(f"options.{key} is in standard deviations, and must be under 100")
    return values


class Importance(InMemoryEstimator):
    """Importance sampling from a Gaussian whose shift and scale are given.

    Both are in standard deviations. Each sample is weighted by the ratio of the inputs' density to
    the proposal density. A defensive share of the samples covers all directions, in case the shift
    misses a failure region.

    A sample with heavy weights is usually too low, and its variance does not show that. The upper
    bound of every importance sample therefore allows for terms larger than any that were drawn,
    from a Pareto distribution fitted to the largest ones.
    """

    shift: Shift = 0.0
    """The mean of the proposal, in standard deviations of the inputs: a number, a list, or a table
    by input."""
    scale: Scale = 1.0
    """The standard deviation of the proposal, in the same form."""
    defensive: float = DEFENSIVE_SHARE_FIELD
    """The share of samples from a wide density that covers all directions."""

    least_budget = 100

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        gaussian = gaussian_from_options(problem, self.shift, self.scale)
        log_probability = -(gaussian.centre @ gaussian.centre + 6 * gaussian.scale.max() ** 2) / 2
        crude_sample = WeightedSample.independent(problem.draw(problem.remaining // 100 + 1, rng))
        proposal = defensive_mixture(gaussian, self.defensive, problem.dimension, log_probability)
        return replace(final_sample(problem, proposal, rng), body=crude_sample)
