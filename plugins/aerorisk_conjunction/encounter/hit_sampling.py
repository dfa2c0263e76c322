"""Drawing exact hits: a time, a point on the hard body, and the errors that lead there."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, ndtri

from aerorisk import Array, Batch, Notice, WeightedSample

from ..model import OUTPUT
from .counted_motion import Probe, apply
from .design_points import Track
from .linear_motion import LOG_ROOT_TWO_PI, Local

# Two Newton steps with their Jacobians, a visit count, and some to spare.
CALLS_PER_HIT = 10
MOST_HITS = 1 << 16
# The rate is tabulated in about this many cells, with these fewest and most between two nodes, and
# at this many heights on the sphere.
CELLS, PARTS, HEIGHTS = 600, (3, 16), 8
# The rate is only linearised, so times follow this power of it, and this share of them is even.
FLATTENING, EVEN_SHARE = 0.8, 0.01
# Independent lattices, whose spread is the error.
SETS = 16
# Past this half-width, a share of the spare calls goes to at most so many times more sets.
GOOD_ENOUGH, SPARE_SHARE, MOST_GROWTH = 0.0025, 0.9, 4
# Overlaps at the opening are drawn if they are e to this power of the entries, about a millionth.
LOG_FAINT_OVERLAP = -14
# One overlap is drawn for so many entries.
PER_OVERLAP = 4
WITH_OVERLAPS = 1 + 1 / PER_OVERLAP
# Newton's method ends at a step of this many standard deviations, or gives up.
CONVERGED, MOST_STEPS = 2e-3, 12
# A pass that takes under this share of a turn is straight. Others are searched this often a turn.
BRIEF, FINE_STEPS = 0.01, 48
# A multiplier that is good at every power of two (Hickernell, Hong, L'Ecuyer and Lemieux 2000).
KOROBOV = 17797
# Hits that were not solved for may carry this share of the weight, which no interval would show.
MOST_UNSOLVED = 1e-3


@dataclass(frozen=True)
class Rate:
    """The linearised collision rate in cells of time, from which hits are drawn."""

    starts: Array
    lengths: Array
    log_rates: Array
    log_overlap: float
    """The log of the linearised chance that the objects overlap when the window opens."""

    @classmethod
    def along(cls, track: Track, radius_m: float) -> "Rate":
        found, significant = np.isfinite(track.cost), track.significant
        spans = np.flatnonzero((significant[:-1] | significant[1:]) & found[:-1] & found[1:])
        parts = int(np.clip(CELLS // max(len(spans), 1), *PARTS))
        lengths = np.repeat(np.diff(track.times)[spans] / parts, parts)
        starts = (
            np.repeat(track.times[spans], parts) + np.tile(np.arange(parts), len(spans)) * lengths
        )
        local = Local.of(*track.at(starts + lengths / 2)).repeated(HEIGHTS)
        uniforms = np.tile((np.arange(HEIGHTS) + 0.5) / HEIGHTS, len(starts))
        heights, log_density = local.slice(0, radius_m, uniforms)
        bins = local.bins(radius_m)
        flux = logsumexp(local.ring(heights, radius_m, bins, 1.0), axis=1) - log_density
        area = 2 * np.pi * radius_m / (bins * HEIGHTS)
        log_rates = logsumexp(flux.reshape(-1, HEIGHTS), axis=1) + np.log(area)
        return cls(starts, lengths, log_rates, _log_overlap(track, radius_m))

    @property
    def log_entries(self) -> float:
        return float(logsumexp(self.log_rates, b=self.lengths))

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """Times from the rate, flattened to keep its tails covered, and their log densities."""
        flat = np.exp(FLATTENING * (self.log_rates - self.log_rates.max()))
        masses = np.convolve(np.pad(flat, 1), [0.25, 0.5, 0.25], "valid") * self.lengths
        shares = (1 - EVEN_SHARE) * masses / masses.sum() + EVEN_SHARE / len(masses)
        ends = np.cumsum(shares)
        cell = np.minimum(np.searchsorted(ends, uniforms), len(ends) - 1)
        within = np.clip(1 - (ends[cell] - uniforms) / shares[cell], 0, 1)
        times = self.starts[cell] + within * self.lengths[cell]
        return times, np.log(shares[cell] / self.lengths[cell])


def _log_overlap(track: Track, radius_m: float) -> float:
    if not track.significant[0]:
        return -np.inf
    uniforms = (np.indices((6, 6, 6)).reshape(3, -1).T + 0.5) / 6
    local = Local.of(*track.at(track.times[:1])).repeated(len(uniforms))
    points, log_density = local.inside(radius_m, uniforms)
    terms = (
        -(((points - local.mean) / local.sigma) ** 2) / 2 - np.log(local.sigma) - LOG_ROOT_TWO_PI
    )
    return float(logsumexp(terms.sum(axis=1) - log_density) - np.log(len(uniforms)))


@dataclass(frozen=True)
class _Hits:
    times: Array
    u: Array
    states: Array
    log_weights: Array
    converged: Array
    sets: Array


def _joined(*parts: _Hits) -> _Hits:
    return _Hits(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def sample_hits(probe: Probe, track: Track, rate: Rate, rng: Generator) -> WeightedSample:
    """Each stay within the radius has one entry, or else is under way when the window opens."""
    problem, overlaps = probe.problem, rate.log_overlap > rate.log_entries + LOG_FAINT_OVERLAP
    count = min(problem.remaining // CALLS_PER_HIT, MOST_HITS) / (WITH_OVERLAPS if overlaps else 1)
    size, before = 1 << max(int(count / SETS).bit_length() - 1, 2), problem.remaining

    def drawn(first: int, last: int) -> _Hits:
        part = _keeping(probe, WITH_OVERLAPS * last * size)
        return _draw(part, track, rate, range(first, last), size, overlaps, rng)

    hits, sets = drawn(0, SETS), SETS
    # The rest of the budget goes only to harder events.
    if _relative_half_width(hits) > GOOD_ENOUGH:
        spare = (problem.remaining - len(hits.sets)) / (before - problem.remaining + len(hits.sets))
        sets += int(min(SPARE_SHARE * spare, MOST_GROWTH) * SETS)
    if sets > SETS:
        hits = _joined(hits, drawn(SETS, sets))
    hits.log_weights[:] -= np.log(sets)
    real = np.isfinite(hits.log_weights)
    hits = _Hits(*(values[real] for values in vars(hits).values()))
    distances, visits = _stays(probe, hits)
    batch = Batch(hits.u, {OUTPUT: distances}, -distances)
    sample = WeightedSample(batch, hits.log_weights - np.log(visits), hits.sets, sets, True)
    weights = np.exp(hits.log_weights - hits.log_weights.max(initial=-1e300))
    if weights[~hits.converged].sum() > MOST_UNSOLVED * weights.sum():
        message = "Some hits could not be solved for; the errors are too large for this method."
        sample = sample.noting(Notice("not-linear", message, unreliable=True))
    return sample.noting(expected_entries=float(np.exp(hits.log_weights).sum()))


def _relative_half_width(hits: _Hits) -> float:
    real = np.isfinite(hits.log_weights)
    # Scaled to add up to far less than 1, where the interval of a probability is cut off.
    log_weights = hits.log_weights - hits.log_weights.max(initial=-1e300) - 30
    sample = WeightedSample(Batch(hits.u, {}, log_weights), log_weights, hits.sets, SETS, True)
    return sample[real].probability(real[real]).relative_half_width


def _keeping(probe: Probe, calls: float) -> Probe:
    """A probe that leaves `calls` for counting the hits' visits."""
    return replace(probe, problem=probe.problem.within(probe.problem.remaining - calls))


def _draw(
    probe: Probe, track: Track, rate: Rate, sets: range, size: int, overlaps: bool, rng: Generator
) -> _Hits:
    """Hits whose weights add up, in each of the sets, to the expected number of stays."""
    hits = _entries(probe, track, rate, _lattices(len(sets), size, rng), np.repeat(sets, size))
    if not overlaps:
        return hits
    uniforms = _lattices(len(sets), size // PER_OVERLAP, rng)
    return _joined(hits, _overlaps(probe, track, uniforms, np.repeat(sets, size // PER_OVERLAP)))


def _lattices(count: int, size: int, rng: Generator) -> Array:
    """Independently shifted copies of a Korobov lattice of `size` points in 15 dimensions.

    Sobol sets are no better here, and importing them would take longer than the whole answer.
    """
    generator = [pow(KOROBOV, power, size) for power in range(15)]
    lattice = np.arange(size)[:, None] * generator / size
    shifted = (lattice + rng.random((count, 1, 15))).reshape(-1, 15) % 1
    # Folding makes the integrand periodic, which a lattice needs.
    return np.clip(np.abs(2 * shifted - 1), 1e-12, 1 - 1e-12)


def _entries(probe: Probe, track: Track, rate: Rate, uniforms: Array, sets: Array) -> _Hits:
    """The weight is the density of the errors, times the inward speed, over the proposals."""
    times, log_time = rate.draw(uniforms[:, 0])
    local = Local.of(*track.at(times))
    points, log_point = local.entry(probe.radius_m, uniforms[:, 1:3])
    hits = _land(probe, local, times, points, uniforms[:, 3:], log_time + log_point, sets)
    inward = -np.sum(apply(local.axes, hits.states[:, 3:]) * points, axis=1) / probe.radius_m
    with np.errstate(divide="ignore"):
        hits.log_weights[:] += np.log(
            np.where(hits.converged, np.maximum(inward, 0), np.abs(inward))
        )
    return hits


def _overlaps(probe: Probe, track: Track, uniforms: Array, sets: Array) -> _Hits:
    times = np.full(len(uniforms), track.times[0])
    local = Local.of(*track.at(times))
    points, log_point = local.inside(probe.radius_m, uniforms[:, :3])
    return _land(probe, local, times, points, uniforms[:, 3:], log_point, sets)


def _land(
    probe: Probe,
    local: Local,
    times: Array,
    points: Array,
    uniforms: Array,
    log_proposal: Array,
    sets: Array,
) -> _Hits:
    """Draw the nine coordinates that do not move the position, and solve for the other three."""
    lift, free = local.directions.swapaxes(1, 2), ndtri(uniforms)
    free -= apply(lift, apply(local.directions, free))
    y, steps = (points - local.mean) / local.sigma, 1 / np.clip(local.sigma, 10, None)
    states = np.column_stack([points, local.velocity])
    log_volume, converged = np.log(local.sigma).sum(axis=1), np.zeros(len(y), bool)
    active, first_guess = np.arange(len(y)), y.copy()
    for _ in range(MOST_STEPS):
        if not len(active) or probe.problem.remaining < 4 * len(active):
            break
        u = free[active] + apply(lift[active], y[active])
        state, slopes = probe.slopes(u, times[active], local.directions[active], steps[active])
        jacobian = local.axes[active] @ np.nan_to_num(slopes[:, :3])
        volume = np.abs(np.linalg.det(jacobian))
        active, state, jacobian, volume = (a[volume > 0] for a in (active, state, jacobian, volume))
        miss = points[active] - apply(local.axes[active], state[:, :3])
        step = np.linalg.solve(jacobian, miss[..., None])[..., 0]
        y[active] += step
        states[active], log_volume[active] = state, np.log(volume)
        states[active, :3] += apply(local.axes[active].swapaxes(1, 2), miss)
        converged[active] = np.linalg.norm(step, axis=1) < CONVERGED
        active = active[~converged[active]]
    # A hit that did not converge keeps its linear weight, which measures what is in doubt.
    y[~converged] = first_guess[~converged]
    log_density = -np.sum(y * y, axis=1) / 2 - 3 * LOG_ROOT_TWO_PI - log_volume
    log_weights = log_density - log_proposal - np.log(np.count_nonzero(sets == sets[0]))
    return _Hits(times, free + apply(lift, y), states, log_weights, converged, sets)


def _stays(probe: Probe, hits: _Hits) -> tuple[Array, Array]:
    """Each hit's miss distance, and how many times its orbits come within the radius."""
    weights = np.exp(hits.log_weights - hits.log_weights.max(initial=-1e300))
    times = hits.times[weights > 1e-9]
    within = np.nextafter(probe.radius_m, 0)
    speeds = np.linalg.norm(hits.states[:, 3:], axis=1)
    span = (np.ptp(times) + 2 * probe.radius_m / np.median(speeds)) if len(times) else 0.0
    if span < BRIEF * probe.model.turn_s:
        # A straight line enters a sphere once.
        across = np.linalg.norm(np.cross(hits.states[:, :3], hits.states[:, 3:]), axis=1)
        return np.minimum(across / np.maximum(speeds, 1e-300), within), np.ones(len(weights))
    probe.problem.charge(len(weights))
    x = probe.model.inputs.from_normal(hits.u)
    found = probe.model.search(x, FINE_STEPS, probe.radius_m)
    return np.fmin(found["distance"], within), np.fmax(found["visits"], 1)
