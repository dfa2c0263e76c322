"""A check: does an answer of the crack model come from where its theory holds?"""

from aerorisk import Check, Run

from .crack import Crack

# Linear elastic fracture mechanics needs a stress well below yield. This example takes that as
# half of the yield strength, and lets a small share of the answer come from higher stresses.
MAX_STRESS_RATIO = 0.5
MAX_SHARE = 0.05


def check_stress_is_elastic(run: Run) -> Check | None:
    model = run.problem.model
    if not isinstance(model, Crack) or run.sample is None:
        return None
    contributions = run.problem.goal.contributions(run.sample)
    if not contributions.any():
        return None
    inputs = model.inputs.named(model.inputs.from_normal(run.sample.batch.points))
    max_stress_mpa = MAX_STRESS_RATIO * model.spec.yield_strength_mpa
    share = contributions[inputs["stress_mpa"] > max_stress_mpa].sum() / contributions.sum()
    finding = f"{share:.1%} of the answer comes from stresses above {max_stress_mpa:g} MPa."
    remedy = "The crack model does not hold there; use an elastic-plastic one."
    return Check("elastic-stress", share <= MAX_SHARE, finding, remedy=remedy)
