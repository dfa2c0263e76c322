"""The entry point. It runs at every start of `risk`, so it imports nothing heavy."""

from collections.abc import Callable

from aerorisk import Check, Estimator, ModelSpec, Question, Run, hookimpl

from .crack import CrackSpec
from .latin import LatinHypercube
from .shortfall import ExpectedShortfall
from .validity import check_stress_is_elastic


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"crack": CrackSpec}


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {"latin-hypercube": LatinHypercube}


@hookimpl
def risk_questions() -> dict[str, type[Question]]:
    return {"expected-shortfall": ExpectedShortfall}


@hookimpl
def risk_checks() -> dict[str, Callable[[Run], Check | None]]:
    return {"elastic-stress": check_stress_is_elastic}
