"""Rare-event risk for aerospace. The names below are the public API; see docs/python.md."""

from .execution.heap import collection_paused

with collection_paused():
    from . import terminal
    from .api import assess, probability, quantile, zone
    from .core.digits import short
    from .core.distribution import Distribution, MultivariateNormal
    from .core.glossary import Quantity
    from .core.goal import Event, Goal
    from .core.inputs import Inputs, Variable
    from .core.model import Context, Model, ModelSpec, Outputs
    from .core.numerics import Array
    from .core.problem import Estimator, Problem
    from .core.results import Answer, Assessment, Estimate, Notice, Record, Result
    from .core.sample import Batch, WeightedSample
    from .core.sections import Section
    from .core.structure import Chain, Halfspaces
    from .execution.compiling import compiled
    from .execution.cores import in_processes, in_threads
    from .questions import Question
    from .reading.columns import Column
    from .reading.errors import InputError, ModelError, RiskError, located
    from .reading.files import read_text
    from .reading.formula import Formula
    from .reading.remarks import remark, remarks
    from .reading.settings import Settings
    from .reading.tables import Table
    from .report.package import write_report
    from .report.spreadsheet import as_csv
    from .scenario.hooks import hookimpl

__all__ = [
    "Answer",
    "Array",
    "Assessment",
    "Batch",
    "Chain",
    "Column",
    "Context",
    "Distribution",
    "Estimate",
    "Estimator",
    "Event",
    "Formula",
    "Goal",
    "Halfspaces",
    "InputError",
    "Inputs",
    "Model",
    "ModelError",
    "ModelSpec",
    "MultivariateNormal",
    "Notice",
    "Outputs",
    "Problem",
    "Quantity",
    "Question",
    "Record",
    "Result",
    "RiskError",
    "Section",
    "Settings",
    "Table",
    "Variable",
    "WeightedSample",
    "as_csv",
    "assess",
    "compiled",
    "hookimpl",
    "in_processes",
    "in_threads",
    "located",
    "probability",
    "quantile",
    "read_text",
    "remark",
    "remarks",
    "short",
    "terminal",
    "write_report",
    "zone",
]
