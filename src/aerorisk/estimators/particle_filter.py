"""An interacting particle filter for the end of a Markov chain (Pavlov 2019, section 4)."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.random import Generator

from ..core.goal import Event, Goal
from ..core.model import Model
from ..core.numerics import Array, log_sum, resample
from ..core.problem import Estimator, Problem
from ..core.sample import Batch, WeightedSample
from ..core.structure import Chain, State
from ..reading.errors import InputError, located
from ..reading.formula import Formula

LogPotential = Callable[[State, State, int], Array]

FEWEST_ISLANDS = 20
ISLAND_NUMBERS = 1 << 21
LEAST_POTENTIAL = 1e-15
# The default potential is regressed on one plain path in so many, and at most the second.
PLAIN_PER, MOST_PLAIN = 20, 2000
# The calls of the pilot that sizes a run to a precision.
PILOT = 10_000


class ParticleFilter(Estimator):
    """Paths of a chain that are copied or dropped after each step, in proportion to a potential.

    Dividing each path by its potentials undoes that choice. The particles run as independent
    islands, whose spread gives an interval for any number of steps. One path is one call.
    """

    potential: str | None = None
    resampling: Literal["stratified", "multinomial"] = "stratified"

    returns_sample = True
    least_budget = 1000

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        return (
            None
            if isinstance(model, Chain) and goal.event
            else "only gives probabilities of a chain model"
        )

    @classmethod
    def structure(cls, model: Model, goal: Goal) -> type:
        return Chain

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        chain, goal = problem.model, problem.goal.event
        assert isinstance(chain, Chain) and goal
        pilot = problem.draw(min(problem.remaining // PLAIN_PER, MOST_PLAIN), rng)
        potential = (
            _given(self.potential, chain) if self.potential else _towards(goal, chain, pilot)
        )

        def islands(part: Problem) -> WeightedSample:
            count = max(FEWEST_ISLANDS, part.remaining * part.dimension // ISLAND_NUMBERS)
            size, hits = part.remaining // count, []
            for island in range(count):
                paths, log_weights = self._island(chain, potential, size, rng)
                sample = WeightedSample(
                    part.evaluate(paths),
                    log_weights - math.log(count),
                    np.full(size, island),
                    count,
                )
                hits.append(sample[goal.holds(sample)])
            return WeightedSample.join(hits)

        return problem.refine(islands, PILOT)

    def _island(
        self, chain: Chain, potential: LogPotential, size: int, rng: Generator
    ) -> tuple[Array, Array]:
        """The surviving paths in standard normal space, and their log weights."""
        noises = rng.standard_normal((chain.steps + 1, size, chain.noise.dimension))
        log_weights, choices = np.full(size, -math.log(size)), []
        state: State = {}
        for step in range(chain.steps):
            before, state = state, chain.advance(state, chain.noise.from_normal(noises[step]), step)
            logs = potential(before or state, state, step)
            odds = np.exp(logs - log_sum(logs))
            chosen = (
                resample(odds, size, rng)
                if self.resampling == "stratified"
                else rng.choice(size, size, p=odds)
            )
            log_weights = log_weights[chosen] - np.log(size * odds[chosen])
            state = {name: values[chosen] for name, values in state.items()}
            choices.append(chosen)
        ancestors = np.arange(size)
        for step in reversed(range(chain.steps)):
            ancestors = choices[step][ancestors]
            noises[step] = noises[step][ancestors]
        return noises.transpose(1, 2, 0).reshape(size, -1), log_weights


def _given(text: str, chain: Chain) -> LogPotential:
    names = list(chain.advance({}, chain.noise.median(), 0))
    with located("options.potential"):
        formula = Formula(
            text, dict.fromkeys([*names, *(f"previous_{name}" for name in names), "k"])
        )

    def potential(before: State, state: State, step: int) -> Array:
        count = len(state[names[0]])
        previous = {f"previous_{name}": values for name, values in before.items()}
        values = formula({**state, **previous, "k": np.full(count, float(step))}, count)
        if np.isposinf(values).any():
            raise InputError(f"options.potential is infinite at step {step}; make it gentler")
        # A path with no potential could never be chosen, and its part of the event would be lost.
        return np.log(np.fmax(values, LEAST_POTENTIAL))

    return potential


def _towards(goal: Event, chain: Chain, pilot: Batch) -> LogPotential:
    """exp(a·rise of the expected last score), with the a that centres a Gaussian one on the event.

    The last score is regressed on each step's own, since a chain may forget where it has been.
    """

    def score(state: State) -> Array:
        return np.nan_to_num(goal.score(chain.finish(state)), posinf=0, neginf=0)

    pilot = pilot[np.isfinite(pilot.scores)]
    variance = float(pilot.scores.var()) if len(pilot) else 0.0
    strength = max(goal.threshold - float(pilot.scores.mean()), 0) / variance if variance else 0.0
    slopes = np.zeros(chain.steps + 1)
    state: State = {}
    for step in range(chain.steps if variance else 0):
        noise = chain.noise.from_normal(pilot.points[:, step :: chain.steps + 1])
        moments = np.cov(score(state := chain.advance(state, noise, step)), pilot.scores)
        slopes[step] = moments[0, 1] / moments[0, 0] if moments[0, 0] else 0.0

    def potential(before: State, state: State, step: int) -> Array:
        rise = slopes[step] * score(state) - slopes[step - 1] * score(before)
        return np.clip(strength * rise, -300, 300)

    return potential
