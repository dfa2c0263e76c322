"""A model that is a Python function."""

import inspect
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from ...core.inputs import Inputs
from ...core.model import Context, Model, ModelSpec, Outputs
from ...core.numerics import Array
from ...reading.errors import InputError, ModelError, brief, located
from .. import TEMPLATES
from ..isolate import CallError, isolate
from .reference import Reference, reason

_NEEDS_SCALARS = re.compile(r"truth value of an array|only [\w-]+ arrays can be converted")

Function = Callable[..., Any]


class PythonModel(Model):
    runs_code = True

    def __init__(
        self, function: Function | Reference, inputs: Inputs, spec: "PythonSpec", first_only: bool
    ) -> None:
        self.function, self.inputs, self.outputs = function, inputs, spec.outputs
        self.vectorized, self.first_only = spec.vectorized, first_only
        self.batch_size = spec.batch_size or (None if spec.vectorized else 4)

    def __call__(self, x: Array) -> Outputs:
        if not isinstance(self.function, Reference):
            return self._calls(self.function, x)
        namespace, function = self.function.loaded()
        with namespace.active():
            outputs = self._calls(function, x)
        outputs.files = self.function.files()
        return outputs

    def _calls(self, function: Function, x: Array) -> Outputs:
        piece = len(x) if self.vectorized else 1
        return isolate(partial(self._run, function), x, piece, self.first_only)

    def _run(self, function: Function, x: Array) -> Outputs:
        arguments: dict[str, Any] = {_keyword(k): v.copy() for k, v in self.inputs.named(x).items()}
        if not self.vectorized:
            arguments = {k: v[0] if v.ndim > 1 else float(v[0]) for k, v in arguments.items()}
        try:
            returned = function(**arguments)
        except (Exception, SystemExit) as error:
            if self.vectorized and _NEEDS_SCALARS.search(str(error)):
                raise InputError(
                    f"model.function cannot take arrays ({reason(error)}); set vectorized = false"
                ) from None
            raise CallError(reason(error)) from None
        named = returned if isinstance(returned, Mapping) else self._name(returned)
        return Outputs({str(k): self._column(str(k), v, len(x)) for k, v in named.items()})

    def _name(self, returned: Any) -> dict[str, Any]:
        if len(self.outputs) > 1 and isinstance(returned, tuple | list):
            if len(returned) == len(self.outputs):
                return dict(zip(self.outputs, returned, strict=True))
            raise ModelError(f"the function gave {len(returned)} values for {self.outputs}")
        return {self.outputs[0] if len(self.outputs) == 1 else "value": returned}

    def _column(self, name: str, values: Any, count: int) -> Array:
        column = np.asarray(values) if values is not None else np.array("")
        if column.dtype.kind not in "biuf" or column.size != count or column.ndim > 2:
            hint = "; if it takes one sample a call, set vectorized = false" * self.vectorized
            raise ModelError(
                f"the function must give one real number per sample, or a dict of such outputs, "
                f"but for {count} sample(s) {name!r} was {brief(values)}{hint}"
            )
        return column.astype(float).reshape(count)


class PythonSpec(ModelSpec):
    """A Python function, called with one array per input by keyword."""

    function: Any = Field(json_schema_extra={"type": "string"})
    vectorized: bool = True
    outputs: list[str] = Field(default_factory=list)
    batch_size: int | None = Field(None, ge=1)

    template = TEMPLATES / "python.toml"

    def build(self, context: Context) -> PythonModel:
        context.require_code("python")
        with located("model.function"):
            function = self.function
            if not callable(function):
                function = Reference.of(str(function), context)
            target = function.loaded()[1] if isinstance(function, Reference) else function
            _check_signature(target, context.inputs)
        return PythonModel(function, context.inputs, self, context.invalid == "stop")


def _keyword(name: str) -> str:
    """As Python spells an argument, in which the micro sign is the Greek letter."""
    return unicodedata.normalize("NFKC", name)


def _check_signature(function: Callable[..., Any], inputs: Inputs) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(**dict.fromkeys(map(_keyword, inputs.sizes)))
    except TypeError as error:
        raise InputError(
            f"it is called with {', '.join(inputs.sizes)} by keyword, but {error}; "
            "make its arguments and the inputs match"
        ) from None
