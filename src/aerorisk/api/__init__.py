"""The operations of the `risk` command as Python functions."""

from .assessment import assess, assess_source, probability, quantile, zone

__all__ = ["assess", "assess_source", "probability", "quantile", "zone"]
