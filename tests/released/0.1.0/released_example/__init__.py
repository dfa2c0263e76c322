"""The entry point. It runs at every start of `risk`, so it imports nothing heavy."""

from aerorisk import Estimator, ModelSpec, hookimpl

from .crack import CrackSpec
from .latin import LatinHypercube


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"crack": CrackSpec}


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {"latin-hypercube": LatinHypercube}
