"""The operations of the `risk` command as Python functions."""

from .assessment import assess, assess_source
from .comparisons import Comparison, compare
from .inspection import Checked, check, new, plugins, schema
from .questions import expectation, probability, quantile, zone
from .reviews import Review, review
from .sweeps import SweepResult, sweep
from .verification import Verified, verify

__all__ = [
    "Checked",
    "Comparison",
    "Review",
    "SweepResult",
    "Verified",
    "assess",
    "assess_source",
    "check",
    "compare",
    "expectation",
    "new",
    "plugins",
    "probability",
    "quantile",
    "review",
    "schema",
    "sweep",
    "verify",
    "zone",
]
