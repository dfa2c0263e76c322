"""The check that a model really has the structure that a method is about to rely on.

Before `aloe` or `particle-filter` runs, `structure` compares 24 calls with what the model's
protocol predicts. If they differ, `auto` takes another method, and a named one is refused.
"""

import numpy as np
from numpy.random import Generator

from ..core.check import Check
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.structure import Chain, Halfspaces, State, declares

NAME = "structure"
# The standard deviation of each test point, from typical inputs out to where rare events lie.
TEST_POINT_STDS = np.linspace(1, 4, 24)
# Predicted and actual scores may differ by this share of the largest actual score.
TOLERANCE = 1e-6


def confirm_structure(problem: Problem, protocol: type, rng: Generator) -> tuple[bool, Check]:
    """Return whether a few calls give the scores that the protocol predicts, and the check.

    The check passes either way, because a protocol that is contradicted is not used.
    """
    model = problem.model
    normals = rng.standard_normal((len(TEST_POINT_STDS), problem.dimension))
    points = TEST_POINT_STDS[:, None] * normals
    actual = problem.evaluator.probe(points, problem.goal.score).scores
    try:
        predicted = _predict_scores(problem, protocol, model.inputs.from_normal(points))
        tolerance = TOLERANCE * np.abs(actual[np.isfinite(actual)]).max(initial=0)
        confirmed = predicted.shape == actual.shape and np.allclose(
            predicted, actual, rtol=0, atol=tolerance, equal_nan=True
        )
    except Exception:
        # Attributes that merely have the same names as the protocol's can hold anything.
        confirmed = False

    claim = "declares" if declares(model, protocol) else "has the attributes of"
    finding = (
        f"The model {claim} the {protocol.__name__} protocol, a structure that a specialised "
        f"method can exploit. Its outputs at {len(points)} test points "
    )
    if confirmed:
        finding += "confirmed that structure."
    else:
        finding += "contradicted that structure, so the model was treated as a black box."
    return confirmed, Check(NAME, True, finding)


def _predict_scores(problem: Problem, protocol: type, x: Array) -> Array:
    """Return the scores at the inputs `x`, computed from the protocol's members alone."""
    model: Model = problem.model
    if protocol is Halfspaces and isinstance(model, Halfspaces):
        return (problem.goal.sign or 1) * (x @ model.normals.T - model.offsets).max(axis=1)
    assert isinstance(model, Chain)
    state: State = {}
    for step in range(model.steps + 1):
        state = model.advance(state, x[:, step :: model.steps + 1], step)
    return problem.goal.score(model.finish(state))
