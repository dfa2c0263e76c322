"""Rare-event risk for aerospace. The names below are the public API; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import sampling, terminal
from .core.check import Check
from .core.derived import DerivedModel
from .core.digits import short
from .core.display import Displayed
from .core.distribution import Distribution, MultivariateNormal
from .core.glossary import Quantity
from .core.goal import Bound, Event, Goal
from .core.inputs import Inputs, Variable
from .core.integrand import Integrand
from .core.model import Context, Model, ModelSpec, Outputs
from .core.numerics import Array
from .core.problem import Estimator, Problem, Solver
from .core.results import Answer, Assessment, Estimate, Notice, Record, Result
from .core.sample import Batch, Level, WeightedSample
from .core.sections import Section
from .core.structure import Chain, Halfspaces
from .core.tail import Tail
from .core.verdict import unassessed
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
from .report.folder import OutputFolder, output_folder
from .report.spreadsheet import as_csv
from .scenario.hooks import hookimpl
from .scenario.plugin_checks import Run

if TYPE_CHECKING:
    from .api import (
        Checked,
        Comparison,
        Review,
        SweepResult,
        Verified,
        assess,
        check,
        compare,
        expectation,
        new,
        plugins,
        probability,
        quantile,
        review,
        schema,
        sweep,
        verify,
        zone,
    )
    from .report.operation import Operation
    from .report.package import write_report
else:
    # These modules need every method and report, so they are imported when they are first used.
    _LAZY_MODULES = {"Operation": ".report.operation", "write_report": ".report.package"}

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_LAZY_MODULES.get(name, ".api"), __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Answer",
    "Array",
    "Assessment",
    "Batch",
    "Bound",
    "Chain",
    "Check",
    "Checked",
    "Column",
    "Comparison",
    "Context",
    "DerivedModel",
    "Displayed",
    "Distribution",
    "Estimate",
    "Estimator",
    "Event",
    "Formula",
    "Goal",
    "Halfspaces",
    "InputError",
    "Inputs",
    "Integrand",
    "Level",
    "Model",
    "ModelError",
    "ModelSpec",
    "MultivariateNormal",
    "Notice",
    "Operation",
    "OutputFolder",
    "Outputs",
    "Problem",
    "Quantity",
    "Question",
    "Record",
    "Result",
    "Review",
    "RiskError",
    "Run",
    "Section",
    "Settings",
    "Solver",
    "SweepResult",
    "Table",
    "Tail",
    "Variable",
    "Verified",
    "WeightedSample",
    "as_csv",
    "assess",
    "check",
    "compare",
    "compiled",
    "expectation",
    "hookimpl",
    "in_processes",
    "in_threads",
    "located",
    "new",
    "output_folder",
    "plugins",
    "probability",
    "quantile",
    "read_text",
    "remark",
    "remarks",
    "review",
    "sampling",
    "schema",
    "short",
    "sweep",
    "terminal",
    "unassessed",
    "verify",
    "write_report",
    "zone",
]
