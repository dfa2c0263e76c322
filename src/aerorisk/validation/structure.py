"""Is a model what the protocol that it fits says it is?"""

import numpy as np
from numpy.random import Generator

from ..core.check import Check
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.structure import Chain, Halfspaces, State, declares

# Standard deviations of the test points, from the bulk out to where rare events lie.
SPREADS = np.linspace(1, 4, 24)
TOLERANCE = 1e-6


def confirm_structure(problem: Problem, protocol: type, rng: Generator) -> tuple[bool, Check]:
    """Whether a few calls give the scores that the protocol predicts."""
    model, name = problem.model, protocol.__name__
    points = SPREADS[:, None] * rng.standard_normal((len(SPREADS), problem.dimension))
    actual = problem.evaluator.probe(points, problem.goal.score).scores
    try:
        predicted = _predicted(problem, protocol, model.inputs.from_normal(points))
        noise = TOLERANCE * np.abs(actual[np.isfinite(actual)]).max(initial=0)
        holds = predicted.shape == actual.shape and np.allclose(predicted, actual, 0, noise, True)
    except Exception:
        # Attributes that only share the protocol's names can be anything.
        holds = False
    claim = "declares" if declares(model, protocol) else "has the attributes of"
    outcome = "confirmed it" if holds else "contradicted it, so it was treated as a black box"
    finding = f"The model {claim} the {name} protocol, and {len(points)} calls {outcome}."
    return holds, Check("structure", True, finding)


def _predicted(problem: Problem, protocol: type, x: Array) -> Array:
    model: Model = problem.model
    if protocol is Halfspaces and isinstance(model, Halfspaces):
        return (problem.goal.sign or 1) * (x @ model.normals.T - model.offsets).max(axis=1)
    assert isinstance(model, Chain)
    state: State = {}
    for step in range(model.steps + 1):
        state = model.advance(state, x[:, step :: model.steps + 1], step)
    return problem.goal.score(model.finish(state))
