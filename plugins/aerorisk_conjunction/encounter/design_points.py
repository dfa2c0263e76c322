"""The most likely hit as a function of time, and the motion linearised about it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from aerorisk import Array

from .counted_motion import Probe, apply

# Times whose cost is this much above the least hold e^-30 of the probability.
COST_MARGIN = 60.0
# A cost beyond this is a probability under 1e-40.
MOST_COST = 200.0
# Early iterates of a real peak can reach a norm of 400.
FARTHEST = 1000.0
MAX_NODES = 400
# Gauss-Newton rounds: from no guess, the same with the time free, from a neighbour, and at a peak.
COLD_ROUNDS, PEAK_ROUNDS, WARM_ROUNDS, POLISHING_ROUNDS = 10, 20, 6, 4
# The first times are this many to a turn, and no step in time passes one of their gaps.
STARTS_PER_TURN = 16
# Both searches from one start take 400 calls at most, which this keeps to a fifth of the budget.
BUDGET_PER_START = 2000
# Near a likely hit, nodes come at least this many to a turn, or else this many to all the windows.
NODES_PER_TURN, NODES_IN_WINDOWS = 128, 160
# A gap of so many spacings gets new nodes; only a few, since the cost may soon pass the cutoff.
WIDEST_GAP, NEW_NODES = 1.5, 4
# In standard deviations. SGP4 jumps by metres at an eccentricity of 1e-4, where the steps never
# end; the track only guides the draws, so it need not be exact.
CONVERGED, NEAR_ENOUGH = 0.05, 0.5


@dataclass(frozen=True)
class Track:
    """At each time: state ≈ offset + jacobian·u near the most likely hit `u`."""

    times: Array
    u: Array
    offset: Array
    jacobian: Array
    cost: Array
    """‖u‖² of that hit, with the hard body taken as a Gaussian blur; infinite if none was found."""
    width: Array
    """The time in which the relative motion covers one standard deviation."""
    settled: Array
    """Whether the hit was found, or shown to be too far out to matter."""

    def __getitem__(self, rows: Any) -> "Track":
        return Track(*(getattr(self, each.name)[rows] for each in fields(self)))

    def merged(self, other: "Track") -> "Track":
        names = [each.name for each in fields(self)]
        both = Track(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))
        order = np.lexsort((both.cost, both.times))
        return both[order[np.unique(both.times[order], return_index=True)[1]]]

    @property
    def cutoff(self) -> float:
        return float(min(self.cost.min() + COST_MARGIN, MOST_COST))

    @property
    def significant(self) -> Array:
        return self.cost < self.cutoff

    def at(self, times: Array) -> tuple[Array, Array]:
        """The offset and the Jacobian, interpolated."""
        left = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.times) - 2)
        share = ((times - self.times[left]) / np.diff(self.times)[left])[:, None]
        offset = self.offset[left] + share * np.diff(self.offset, axis=0)[left]
        return offset, self.jacobian[left] + share[..., None] * np.diff(self.jacobian, axis=0)[left]


def follow(probe: Probe) -> tuple[Track, bool]:
    """Nodes that resolve every peak of the collision rate, and whether the budget allowed that."""
    reserve = probe.problem.remaining // 2
    starts, complete = _starts(probe)
    origin = np.zeros((len(starts), probe.problem.dimension))
    peaks = likeliest_hits(probe, starts)
    track = _solve(probe, origin, starts, COLD_ROUNDS, cold=True).merged(peaks)
    while True:
        times, u = _gaps(probe, track)
        if not len(times):
            return track, complete
        calls = (probe.problem.dimension + 1) * WARM_ROUNDS * len(times)
        if probe.problem.remaining - calls < reserve or len(track.times) + len(times) > MAX_NODES:
            return track, False
        track = track.merged(_solve(probe, u, times, WARM_ROUNDS))


def likeliest_hits(probe: Probe, starts: Array) -> Track:
    """The peaks of the collision rate to which these times lead."""
    origin = np.zeros((len(starts), probe.problem.dimension))
    peaks = _distinct(_solve(probe, origin, starts, PEAK_ROUNDS, cold=True, free_time=True))
    return _solve(probe, peaks.u, peaks.times, POLISHING_ROUNDS)


def _starts(probe: Probe) -> tuple[Array, bool]:
    """A grid over the window, thinned to the budget, and the close approaches, if all fit."""
    model, most = probe.model, probe.problem.remaining // BUDGET_PER_START
    grid = np.concatenate(model.grids(STARTS_PER_TURN))
    grid = grid[np.linspace(0, len(grid) - 1, min(len(grid), most)).round().astype(int)]
    starts = np.clip([*grid, *model.approaches_s[:most]], *model.window_s)
    return np.unique(starts), len(model.approaches_s) <= most


def _solve(
    probe: Probe, u: Array, times: Array, rounds: int, cold: bool = False, free_time: bool = False
) -> Track:
    """Gauss-Newton for the least ‖u‖ that gives a hit, at fixed times or moving them too.

    From a cold start the hit is first blurred by the present miss, which fades round by round.
    """
    count = len(times)
    u, times, active = u.copy(), times.copy(), np.arange(count)
    track = Track(
        times.copy(), u, np.zeros((count, 6)), np.zeros((count, 6, u.shape[1])),
        np.full(count, np.inf), np.full(count, np.inf), np.zeros(count, bool),
    )  # fmt: skip
    for done in range(rounds):
        state, jacobian = probe.linearise(u[active], times[active])
        sound = np.isfinite(jacobian).all(axis=(1, 2))
        active, state, jacobian = active[sound], state[sound], jacobian[sound]
        offset, reach, velocity = state - apply(jacobian, u[active]), jacobian[:, :3], state[:, 3:]
        fading = 10.0 ** (-1 - 2 * done) * cold * np.sum(state[:, :3] ** 2, axis=1)
        exact, blurred = (_metric(reach, probe.radius_m**2 + extra) for extra in (0, fading))
        track.times[active], track.offset[active] = times[active], offset
        track.jacobian[active] = jacobian
        track.cost[active] = _form(exact, offset[:, :3], offset[:, :3])
        track.width[active] = np.maximum(_form(exact, velocity, velocity), 1e-30) ** -0.5
        shift = _time_step(probe, blurred, offset, velocity, times[active]) * free_time
        target = -apply(
            reach.swapaxes(1, 2), apply(blurred, offset[:, :3] + velocity * shift[:, None])
        )
        norm = np.linalg.norm(target, axis=1)
        target *= (FARTHEST / np.maximum(norm, FARTHEST))[:, None]
        moved = np.linalg.norm(target - u[active], axis=1) + np.abs(shift) / track.width[active]
        # The cost holds only where the hit is real: the residual must be what the blur explains.
        residual = state[:, :3] - probe.radius_m**2 * apply(exact, offset[:, :3])
        gap = moved + np.sqrt(np.abs(_form(exact, residual, residual)))
        track.settled[active], u[active] = (gap < NEAR_ENOUGH) | (norm > FARTHEST), target
        times[active] += shift
        if not len(active := active[gap >= CONVERGED]):
            break
    return track


def _metric(reach: Array, blur: Array | float) -> Array:
    """The inverse covariance of the relative position, with `blur` added to each variance."""
    variances, axes = np.linalg.eigh(reach @ reach.swapaxes(1, 2))
    variances = np.maximum(variances, 0) + np.reshape(blur, (-1, 1))
    return (axes / variances[:, None]) @ axes.swapaxes(1, 2)


def _form(metric: Array, left: Array, right: Array) -> Array:
    return np.einsum("ni,nij,nj->n", left, metric, right)


def _time_step(probe: Probe, metric: Array, offset: Array, velocity: Array, times: Array) -> Array:
    step = -_form(metric, velocity, offset[:, :3]) / np.maximum(
        _form(metric, velocity, velocity), 1e-30
    )
    longest = probe.model.turn_s / STARTS_PER_TURN
    ends = np.array(probe.model.windows_s)[probe.model.window_of(times)].T
    return np.clip(times + np.clip(step, -longest, longest), *ends) - times


def _distinct(peaks: Track) -> Track:
    """Many starts end on one peak; keep the best of those within its width."""
    kept: list[int] = []
    for row in np.argsort(peaks.cost):
        if all(abs(peaks.times[row] - peaks.times[k]) > peaks.width[k] / 2 for k in kept):
            kept.append(row)
    return peaks[kept]


def _gaps(probe: Probe, track: Track) -> tuple[Array, Array]:
    """New times beside each significant node whose neighbour is too far, and first guesses."""
    whole = np.diff(probe.model.windows_s).sum()
    longest = max(probe.model.turn_s / NODES_PER_TURN, whole / NODES_IN_WINDOWS)
    spacing = np.minimum(track.width, longest)
    times, guesses = [], []
    for left, gap in enumerate(np.diff(track.times)):
        near = left + int(track.cost[left + 1] < track.cost[left])
        if track.cost[near] < track.cutoff and gap > WIDEST_GAP * spacing[near]:
            pieces = int(np.ceil(gap / spacing[near]))
            steps = (
                np.arange(1, min(pieces, NEW_NODES + 1))
                * gap
                / pieces
                * (1 if near == left else -1)
            )
            times += list(track.times[near] + steps)
            guesses += [track.u[near]] * len(steps)
    return np.array(times), np.array(guesses)
