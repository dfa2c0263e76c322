"""Learning the mixture: exploration, scouting and rounds of practice."""

import math

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array
from ...core.problem import Problem
from ...core.sample import Batch, Level, WeightedSample
from ...densities.modes import reliability_index
from ...densities.proposals import MixtureDensity, Proposal, Shells, ShiftedNormals
from ...densities.switches import switch_edges
from ...densities.training import TrainingSet
from ..adaptive import log_mass
from ..importance import draw
from ..kernels import GaussianKernel
from ..splitting import climb, grown, thinned
from .candidates import Candidates
from .evidence import Finding, Trial, leading, lesson
from .scouts import KEPT_STEPS, mirrored, rescued, scout
from .shares import best_blend

KEEP = 0.2
FEWEST_JUDGES = 15
MOST_WAVES = 4


class Learner:
    def __init__(self, problem: Problem, effort: int, rng: Generator) -> None:
        self.problem, self.effort, self.rng, self.rounds = problem, effort, rng, 0
        start, kernel = problem.remaining, GaussianKernel()
        particles = _particles(effort, problem.dimension)
        self.ascent = climb(problem.within(0.45 * start), kernel, particles, rng, KEEP)
        self.body, self.edge = self._settled(kernel, particles)
        self.depth = log_mass(self.body[self.body.batch.above(self.edge)])
        # Splitting's error in log p, as measured on well-behaved events.
        self.body_error = 2.5 * max(-self.depth, 1) / math.sqrt(start - problem.remaining)
        self.explored = Finding.of(self.body, problem.goal, chained=True)
        self.findings = [self.explored] if self.explored else []
        self.latest: Finding | None = None
        self.seen, self.efficiency = self.body.batch, 0.0
        self.switches = switch_edges(problem.model.inputs)
        self.scouted: list[ShiftedNormals] = []
        self.planned: MixtureDensity | None = None

    def found(self) -> bool:
        """Look for modes that the ascent missed, and say whether anything of the event is known."""
        if not self.explored:
            self.depth = -20.0
            self.planned = self._around(
                scout(self._share(0.15), self.edge, self.depth, [], self.rng)
            )
            return self.planned is not None
        candidates = self._candidates(0.0)[0]
        self.planned, known, rng = candidates.broad(), [candidates.evenly()], self.rng
        points = np.vstack(
            [
                mirrored(self._share(0.02), self.explored.points, self.edge, known[0], rng),
                rescued(self._share(0.04), self.ascent, self.edge, known[0], rng),
                scout(self._share(0.05), self.edge, self.depth, known, rng),
            ]
        )
        for wave in range(1, MOST_WAVES + 1):
            missed = self._missed(points, self.planned, [*known, *self.scouted])
            if not (extra := self._around(missed)):
                break
            self.planned = MixtureDensity.of((wave + 0.5, self.planned), (1, extra))
            # One new mode may be all there is; several suggest more.
            if len(self.scouted[-1].axes) < (3 if wave == 1 else 1) or wave == MOST_WAVES:
                break
            points = scout(self._share(0.04), self.edge, self.depth, [*known, *self.scouted], rng)
        if len(known[0].axes) > 2:
            self.scouted += known
        return True

    def practise(self, count: int) -> bool:
        """Sample the present proposal, and say whether it has stopped improving."""
        count = min(count, self.problem.remaining // 2)
        proposal = self._defended(self.planned, 0.1) if self.planned else self.proposal()
        sample = draw(self.problem, proposal, count, self.rng)
        self.latest = Finding.of(sample, self.problem.goal)
        self.rounds += 1
        if self.latest:
            self.findings.append(self.latest)
            self.depth = min(
                max(self.depth, self.latest.log_mass)
                if self.explored
                else leading(self.findings).log_mass,
                0,
            )
        if self.findings:
            self.planned = None
        most = max(4000, 6 * self.problem.dimension)
        enough = len(sample) > 3 * self.problem.dimension and self.rounds == 1
        self.seen = (
            sample.batch if enough else Batch.join([self.seen[-most:], sample.batch])[-most:]
        )
        before, self.efficiency = self.efficiency, self.latest.size / count if self.latest else 0.0
        return self.efficiency > 0.3 or 0.1 < self.efficiency < 1.5 * before

    def proposal(self, final: bool = False) -> Proposal:
        if self.planned:
            return self._defended(self.planned, 0.1)
        independent = sum(each.size for each in self.findings if not each.chained)
        if independent < FEWEST_JUDGES:
            return self._defended(self._candidates(0.0)[0].broad(), 0.15)
        candidates, trial = self._candidates(0.35)
        # What held-out points cannot show is a region that none of them reached.
        share = float(np.clip(4 / math.sqrt(independent), 0.1, 0.25)) * (1 if final else 1.5)
        fixed = self._defended(candidates.safe(), 0.3)
        if final and self.problem.dimension > 3:
            fixed = MixtureDensity.of((0.94, fixed), (0.06, candidates.design_points()))
        best = best_blend([*candidates.all(), *self.scouted], fixed, share, trial)
        return MixtureDensity.of((1 - share, best), (share, fixed))

    def doubt(self) -> str | None:
        """Why importance sampling cannot be trusted here."""
        recent = sum(each.size for each in self.findings[-3:] if not each.chained)
        if not self.latest or recent < min(30, self.effort / 200):
            return "No proposal with even weights was found"
        return self._against(self.explored, self.latest, self.body_error)

    def disagreement(self, sample: WeightedSample) -> str | None:
        final = Finding.of(sample, self.problem.goal)
        if not final or not self.latest:
            return None
        return self._against(self.explored, final, self.body_error) or self._against(
            self.latest, final, 0
        )

    def contradicts(self, split: WeightedSample) -> bool:
        """Whether the earlier stages rule out what a second run of splitting found."""
        second = Finding.of(split, self.problem.goal, chained=True)
        if not second or not self.findings:
            return True
        rounds = [each.log_mass for each in self.findings if not each.chained]
        found_more = bool(rounds) and np.median(rounds[-3:]) > second.log_mass + 0.7
        return bool(
            found_more
            or abs(self.findings[0].log_mass - second.log_mass) > 0.3 + 3 * self.body_error
        )

    def _against(self, earlier: Finding | None, later: Finding, error: float) -> str | None:
        """Importance sampling errs by finding too little, so only a fall is suspect."""
        if earlier is None:
            return None
        # Even weights over the ground that splitting found outweigh its own, rougher count.
        error *= 3 if self.efficiency > 0.1 else 1
        fall = earlier.log_mass - later.log_mass
        if fall < 0.1 + 3.5 * math.sqrt(error**2 + 1 / earlier.size + 1 / later.size):
            return None
        return (
            f"An earlier stage found {math.exp(min(fall, 700)):.3g} times as much as importance "
            "sampling"
        )

    def _settled(self, kernel: GaussianKernel, particles: int) -> tuple[WeightedSample, Level]:
        """The ascent's sample after its highest points have moved on a little, and their level."""
        ascent, goal = self.ascent, self.problem.goal
        whole, cloud = ascent.sample, ascent.cloud
        edge = goal.edge(whole)
        top = cloud.batch.above(edge)
        if not top.any() or not ascent.levels:
            return whole, edge
        seeds = thinned(cloud[top], max(int(particles * KEEP), 8), self.rng)
        moved = grown(
            self.problem.within(self.problem.remaining // 8), seeds, kernel, edge, 5, self.rng
        )
        return WeightedSample.join([*ascent.bands, cloud[~top], moved]), edge

    def _candidates(self, held_share: float) -> tuple[Candidates, Trial]:
        taught = lesson(self.findings, held_share, self.rng)
        intricate = self.rounds > 1 and self.efficiency < 0.2
        return Candidates(
            taught.training,
            taught.survey,
            self.seen,
            self.depth,
            self.switches,
            self.rng,
            intricate,
        ), taught.trial

    def _missed(self, points: Array, proposal: Proposal, known: list[ShiftedNormals]) -> Array:
        """The points at which a draw would weigh so much that the proposal must lack their mode."""
        if not len(points):
            return points
        along = np.max([(points @ rays.axes.T).max(axis=1) for rays in known], axis=0)
        allowed = np.where(along < 0.85 * reliability_index(self.depth), 2.5, 5)
        return points[proposal.log_ratio(points) < -self.depth - allowed]

    def _around(self, points: Array) -> MixtureDensity | None:
        """A proposal for the modes that these points lie in. Its shifts are never given up."""
        if not len(points):
            return None
        training = TrainingSet.of(points, np.zeros(len(points)), KEPT_STEPS)
        candidates = Candidates(
            training, training, self.seen[:0], self.depth, self.switches, self.rng
        )
        self.scouted.append(candidates.evenly())
        return MixtureDensity.of((0.5, candidates.shifts()), (0.5, candidates.broad()))

    def _share(self, share: float) -> Problem:
        return self.problem.within(share * self.effort)

    def _defended(self, proposal: Proposal, share: float) -> MixtureDensity:
        shells = Shells.down_to(self.problem.dimension, min(self.depth, -7))
        count = sum(len(rays.axes) for rays in self.scouted)
        insurance = [
            (share * min(0.4 + count / 30, 2) * len(rays.axes) / count, rays)
            for rays in self.scouted
        ]
        return MixtureDensity.of((1 - share, proposal), (share, shells), *insurance)


def _particles(effort: int, dimension: int) -> int:
    """More in many dimensions, to find a direction; in whole 160s, so chains fill 32 workers."""
    count = max(
        effort ** (2 / 3) / 2.2 * min(0.6 + dimension / 20, 1),
        min(1.5 * dimension, effort / 30),
        50,
    )
    return int(count) if count < 160 else 160 * round(count / 160)
