"""Guaranteed bounds for Lipschitz models (Bernard, Cohen, Guyader and Malrieu).

The sections, definitions and theorems that this package cites are those of their paper.
"""

from aerorisk import Estimator, Model, ModelSpec, Result, Section, hookimpl

from .method import Lipschitz
from .model import LipschitzSpec


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"lipschitz": LipschitzSpec}


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {"lipschitz": Lipschitz}


@hookimpl
def risk_report_sections(model: Model, result: Result) -> list[Section]:
    if result.method != "lipschitz":
        return []
    from .report import report_sections

    return report_sections(model, result)
