"""An interacting particle filter for a Markov chain's final state (Pavlov 2019, section 4)."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.random import Generator

from ..core.goal import Event, Goal
from ..core.model import Model
from ..core.numerics import Array, log_sum_exp, resample
from ..core.problem import Estimator, Problem
from ..core.sample import Batch, WeightedSample
from ..core.structure import Chain, State
from ..reading.errors import InputError, located
from ..reading.formula import Formula

# A function of the previous state, the present state and the number of the step.
LogPotential = Callable[[State, State, int], Array]

# The particles are divided into at least this many independent islands.
MIN_ISLANDS = 20
# There are more islands if the paths of one would have more coordinates than this.
ISLAND_ELEMENTS = 1 << 21
# A path with zero potential could never be selected, and its share of the event would be lost.
MIN_POTENTIAL = 1e-15
# The default potential is fitted to crude Monte Carlo paths: one for this many calls, up to a cap.
CALLS_PER_PILOT_PATH = 20
MAX_PILOT_PATHS = 2000
# The number of calls in the pilot that sizes a run for a requested precision.
PRECISION_PILOT_CALLS = 10_000


class ParticleFilter(Estimator):
    """Paths of a Markov chain that are resampled after each step, in proportion to a potential.

    Each path's weight is divided by its potentials, which removes the bias of that selection. The
    particles run as independent islands, whose spread gives an interval for any number of steps.
    One path counts as one call.
    """

    potential: str | None = None
    """A formula of the state, `previous_NAME` and `k`. Values below 1e-15 count as 1e-15. The
    default is exponential in each step's increase of the predicted final output."""
    resampling: Literal["stratified", "multinomial"] = "stratified"
    """How paths are copied."""

    returns_sample = True
    least_budget = 1000

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if isinstance(model, Chain) and goal.event:
            return None
        return "only gives probabilities of a chain model"

    @classmethod
    def structure(cls, model: Model, goal: Goal) -> type:
        return Chain

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        chain, event = problem.model, problem.goal.event
        assert isinstance(chain, Chain) and event
        pilot = problem.draw(min(problem.remaining // CALLS_PER_PILOT_PATH, MAX_PILOT_PATHS), rng)
        if self.potential:
            log_potential = _formula_potential(self.potential, chain)
        else:
            log_potential = _default_potential(event, chain, pilot)

        def run_islands(stage: Problem) -> WeightedSample:
            island_count = max(MIN_ISLANDS, stage.remaining * stage.dimension // ISLAND_ELEMENTS)
            size = stage.remaining // island_count
            failure_paths = []
            for island in range(island_count):
                paths, log_weights = self._run_island(chain, log_potential, size, rng)
                sample = WeightedSample(
                    stage.evaluate(paths),
                    log_weights - math.log(island_count),
                    np.full(size, island),
                    island_count,
                )
                failure_paths.append(sample[event.holds(sample)])
            return WeightedSample.join(failure_paths)

        return problem.refine(run_islands, PRECISION_PILOT_CALLS)

    def _run_island(
        self, chain: Chain, log_potential: LogPotential, size: int, rng: Generator
    ) -> tuple[Array, Array]:
        """Alternate mutation and selection on `size` particles.

        Returns the surviving paths as points in standard normal space, and their log weights.
        """
        noises = rng.standard_normal((chain.steps + 1, size, chain.noise.dimension))
        log_weights = np.full(size, -math.log(size))
        parents_by_step = []
        state: State = {}
        for step in range(chain.steps):
            previous = state
            state = chain.advance(previous, chain.noise.from_normal(noises[step]), step)
            # At step 0 there is no previous state, and the present one takes its place.
            log_potentials = log_potential(previous or state, state, step)
            probabilities = np.exp(log_potentials - log_sum_exp(log_potentials))
            if self.resampling == "stratified":
                parents = resample(probabilities, size, rng)
            else:
                parents = rng.choice(size, size, p=probabilities)
            log_weights = log_weights[parents] - np.log(size * probabilities[parents])
            state = {name: values[parents] for name, values in state.items()}
            parents_by_step.append(parents)

        ancestors = np.arange(size)
        for step in reversed(range(chain.steps)):
            ancestors = parents_by_step[step][ancestors]
            noises[step] = noises[step][ancestors]
        return noises.transpose(1, 2, 0).reshape(size, -1), log_weights


def _formula_potential(text: str, chain: Chain) -> LogPotential:
    """Compile the user's potential, a formula of the state, the previous state and the step."""
    names = list(chain.advance({}, chain.noise.median(), 0))
    previous_names = [f"previous_{name}" for name in names]
    with located("options.potential"):
        formula = Formula(text, dict.fromkeys([*names, *previous_names, "k"]))

    def log_potential(previous: State, state: State, step: int) -> Array:
        count = len(state[names[0]])
        previous_values = {f"previous_{name}": values for name, values in previous.items()}
        potentials = formula({**state, **previous_values, "k": np.full(count, float(step))}, count)
        if np.isposinf(potentials).any():
            raise InputError(
                f"options.potential is infinite at step {step}; use a formula that grows less "
                "steeply"
            )
        return np.log(np.fmax(potentials, MIN_POTENTIAL))

    return log_potential


def _default_potential(event: Event, chain: Chain, pilot: Batch) -> LogPotential:
    """Return the potential exp(a·Δ), where Δ is the step's increase in the expected final score.

    The tilt a would centre a Gaussian final score on the threshold. The expected final score comes
    from a regression on the score at each step, because a chain may forget its earlier states.
    """

    def score(state: State) -> Array:
        return np.nan_to_num(event.score(chain.finish(state)), posinf=0, neginf=0)

    pilot = pilot[np.isfinite(pilot.scores)]
    variance = float(pilot.scores.var()) if len(pilot) else 0.0
    tilt = 0.0
    # The last slope stays zero, and serves as the slope before step 0.
    slopes = np.zeros(chain.steps + 1)
    if variance:
        tilt = max(event.threshold - float(pilot.scores.mean()), 0) / variance
        state: State = {}
        for step in range(chain.steps):
            noise = chain.noise.from_normal(pilot.points[:, step :: chain.steps + 1])
            state = chain.advance(state, noise, step)
            covariance = np.cov(score(state), pilot.scores)
            if covariance[0, 0]:
                slopes[step] = covariance[0, 1] / covariance[0, 0]

    def log_potential(previous: State, state: State, step: int) -> Array:
        increase = slopes[step] * score(state) - slopes[step - 1] * score(previous)
        return np.clip(tilt * increase, -300, 300)

    return log_potential
