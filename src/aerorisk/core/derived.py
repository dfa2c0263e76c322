"""A model whose outputs are computed from those of another model."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..reading.errors import InputError
from .evaluator import call_model
from .model import Context, Model, Outputs, TableModel
from .numerics import Array


class DerivedModel(Model):
    """A model that adds cheap outputs to those of a `source`, which may be of any kind.

    Only the source is journalled and sent to workers. A subclass defines `derive`, which always
    runs in the main process.
    """

    def __init__(self, table: Mapping[str, Any], context: Context) -> None:
        """Build the source from a table with the keys of `[model]`."""
        if "kind" not in table:
            raise InputError('kind is missing; add one, such as kind = "python"')
        for key in table.keys() & {"invalid", "earlier_calls"}:
            raise InputError(f"{key} applies to the whole model; move it to [model]")
        nominal = context.nominal.source if isinstance(context.nominal, DerivedModel) else None
        self.source: Model = context.build(table, replace(context, nominal=nominal))
        source = self.source
        self.runs = source.lines[:, None].astype(float) if isinstance(source, TableModel) else None
        """If the source is a table of finished runs, the `x` that selects each of them."""
        self._source_table = dict(table)
        self.inputs = source.inputs
        self.methods = source.methods
        self.used_inputs = source.used_inputs
        self.output_sizes = source.output_sizes
        self.runs_code = source.runs_code
        self.parallel = source.parallel
        self._is_table = source._is_table

    def prepare(self, call: Callable[[Array], Outputs]) -> None:
        """Make any calls of the source that `derive` needs first, such as one at the median.

        This precedes every batch. `call` goes through the journal, and is not counted.
        """

    @abstractmethod
    def derive(self, outputs: Outputs, count: int) -> Outputs:
        """Return this model's outputs for `count` calls, given the source's.

        The row of a failed call holds NaN, and `outputs` may be empty if every call failed.
        """

    def __call__(self, x: Array) -> Outputs:
        self.prepare(partial(call_model, self.source))
        return self.derive(call_model(self.source, x), len(x))


def innermost(model: Model) -> Model:
    """Return the model that does the work of a derived one, or else the model itself."""
    return innermost(model.source) if isinstance(model, DerivedModel) else model
