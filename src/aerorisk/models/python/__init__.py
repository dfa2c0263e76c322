"""A model that is a Python function."""

import inspect
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pydantic import Field

from ...core.generators import HostGenerators, call_with_copied_generators, visible_state
from ...core.inputs import Inputs
from ...core.model import Context, Model, ModelSpec, Outputs
from ...core.numerics import Array
from ...reading.errors import InputError, ModelError, located
from .. import TEMPLATES
from ..isolate import CallError, isolate_failures
from .reference import Reference, describe_error
from .returned import as_output, from_pandas

# The default number of samples in one piece of work for a function that is not vectorised.
SCALAR_BATCH_SIZE = 4
# numpy's messages when code that was written for single numbers is given an array.
_NEEDS_SCALARS = re.compile(r"truth value of an array|only [\w-]+ arrays can be converted")

Function = Callable[..., Any]


class PythonModel(Model):
    """A model that calls a function, given either directly or by its file or module."""

    runs_code = True

    def __init__(
        self,
        function: Function | Reference,
        inputs: Inputs,
        spec: "PythonSpec",
        stop_at_failure: bool,
    ) -> None:
        self.function = function
        self.inputs = inputs
        self.outputs = spec.outputs
        self.vectorized = spec.vectorized
        self.stop_at_failure = stop_at_failure
        self.batch_size = spec.batch_size or (None if spec.vectorized else SCALAR_BATCH_SIZE)
        self._host: HostGenerators | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Send the generators of this process along, so that a worker can recognise copies."""
        self._host = self._host or HostGenerators.here()
        return vars(self)

    def __call__(self, x: Array) -> Outputs:
        host = self._host if self._host and self._host.are_copies else None
        if not isinstance(self.function, Reference):
            return self._evaluate(self.function, x, host.generators if host else [])
        namespace, function = self.function.load()
        copied = host.twins_among(self.function.generators()) if host else []
        with namespace.active():
            outputs = self._evaluate(function, x, copied)
        outputs.files = self.function.files()
        return outputs

    def _random_state(self) -> bytes:
        function = self.function
        return visible_state(function.load()[1] if isinstance(function, Reference) else function)

    def _evaluate(self, function: Function, x: Array, copied_generators: list[object]) -> Outputs:
        def evaluate(rows: Array) -> Outputs:
            piece_size = len(rows) if self.vectorized else 1
            call = partial(self._call_piece, function)
            return isolate_failures(call, rows, piece_size, self.stop_at_failure)

        return call_with_copied_generators(evaluate, x, copied_generators)

    def _call_piece(self, function: Function, x: Array) -> Outputs:
        """Call the function on the rows of `x`, and make sure that no output is transposed."""
        if len(x) > 1 and len(x) in self.inputs.sizes.values():
            # numpy could pair the samples of a scalar with the components of a vector.
            raise CallError("the batch is as long as a vector input, so it is divided")
        outputs = self._call_once(function, x)
        if any(values.shape == (len(x), len(x)) for values in outputs.values()):
            # A square array does not show which axis holds the samples, but a single sample does.
            self._call_once(function, x[:1])
        return outputs

    def _call_once(self, function: Function, x: Array) -> Outputs:
        """Call the function once, on all the rows of `x`."""
        arguments: dict[str, Any] = {
            _keyword(name): values for name, values in self.inputs.arguments(x).items()
        }
        if not self.vectorized:
            arguments = {
                name: values[0] if values.ndim > 1 else values[0].item()
                for name, values in arguments.items()
            }
        try:
            returned = function(**arguments)
        except (Exception, SystemExit) as error:
            if self.vectorized and _NEEDS_SCALARS.search(str(error)):
                raise InputError(
                    f"model.function cannot take arrays ({describe_error(error)}); "
                    "set vectorized = false"
                ) from None
            raise CallError(describe_error(error)) from None
        returned = from_pandas(returned, self.vectorized)
        named = returned if isinstance(returned, Mapping) else self._name_outputs(returned)
        columns = {}
        for name, values in named.items():
            columns[str(name)] = as_output(str(name), values, len(x), self.vectorized)
        return Outputs(columns)

    def _name_outputs(self, returned: Any) -> dict[str, Any]:
        """Give names to a returned array, or to the items of a returned tuple."""
        if len(self.outputs) > 1 and isinstance(returned, tuple | list):
            if len(returned) == len(self.outputs):
                return dict(zip(self.outputs, returned, strict=True))
            raise ModelError(f"the function gave {len(returned)} values for {self.outputs}")
        if isinstance(returned, tuple) and len(returned) == 1:
            returned = returned[0]
        elif isinstance(returned, tuple) and not (self.outputs or self.vectorized):
            raise ModelError(
                f"the function gave a tuple of {len(returned)} values; name them with "
                "outputs = [...] in [model], or return a list or an array if they are one vector"
            )
        return {self.outputs[0] if len(self.outputs) == 1 else "value": returned}


class PythonSpec(ModelSpec):
    """A Python function, called with one array per input by keyword.

    Each input and output has the shape `(n,)`, or `(n, components)` if it is a vector. That holds
    for constants too, so a lookup table is simpler to keep in the function than to pass in. A
    masked value counts as NaN.

    An output with a column for each sample is refused. A square array could be either, so the
    function is then called once more, on one sample, to tell.

    Each run loads the function anew, with its own copy of every module that is not installed. It
    therefore never sees another scenario's modules, an older version of its own, or the caller's.
    Imports look in the installed packages, then beside the file and the scenario, then on the rest
    of the path.

    The journal watches every module that the function imports and every file that Python opens for
    it, on any worker. A file that it reads and then changes itself is not watched. A module that is
    edited during a run stops the run.

    With workers, the run stops if the function draws from a generator of numpy or of the standard
    library that starts in the same state on all of them.
    """

    function: Any = Field(json_schema_extra={"type": "string"})
    """`"file.py:name"`, `"package.module:name"`, or from Python the function itself. It receives
    one array for each input by keyword, and returns an array or a dict of them."""
    vectorized: bool = True
    """With `false`, it receives one sample in each call."""
    outputs: list[str] = Field(default_factory=list)
    """The names for a returned tuple."""
    batch_size: int | None = Field(None, ge=1)
    """The most samples in one piece of work. The default is 4 if the function is not vectorized,
    and otherwise no limit."""

    template = TEMPLATES / "python.toml"

    def build(self, context: Context) -> PythonModel:
        context.require_code("python")
        with located("model.function"):
            function = self.function
            if isinstance(context.nominal, PythonModel):
                # The function cannot be a range, and loading it for every case could be slow.
                function = context.nominal.function
            elif not callable(function):
                function = Reference.of(str(function), context)
            target = function.load()[1] if isinstance(function, Reference) else function
            _check_signature(target, context.inputs)
        return PythonModel(function, context.inputs, self, context.invalid == "stop")


def _keyword(name: str) -> str:
    """Normalise a name as Python does for arguments, where the micro sign becomes Greek mu."""
    return unicodedata.normalize("NFKC", name)


def _check_signature(function: Callable[..., Any], inputs: Inputs) -> None:
    """Refuse a function that cannot be called with the inputs as keyword arguments."""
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
    # With **kwargs, a misspelt input would be accepted and its argument would keep its default.
    keywords = set(map(_keyword, inputs.sizes))
    unfilled = {
        name.casefold(): name
        for name, parameter in signature.parameters.items()
        if name not in keywords and parameter.default is not parameter.empty
    }
    for name in keywords - signature.parameters.keys():
        if intended := unfilled.get(name.casefold()):
            raise InputError(
                f"it has the argument {intended}, and the input is named {name}; make their "
                "letter case match"
            )
