"""A model that is a Python function."""

import hashlib
import importlib
import inspect
import os
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from pydantic import Field

from ..core.inputs import Inputs
from ..core.model import Context, Model, ModelSpec, Outputs
from ..core.numerics import Array
from ..reading.errors import InputError, ModelError, brief, located, unknown
from ..reading.files import decode
from . import TEMPLATES
from .isolate import CallError, isolate

_NEEDS_SCALARS = re.compile(r"truth value of an array|only [\w-]+ arrays can be converted")


@dataclass(frozen=True)
class Reference:
    """Where a function is. It pickles small, and each process loads the function once."""

    folder: Path
    location: str
    name: str
    source: str | None

    def __call__(self, /, **inputs: Any) -> Any:
        return _load(self)(**inputs)


@cache
def _load(reference: Reference) -> Callable[..., Any]:
    path = reference.folder / reference.location
    folder = str(reference.folder if reference.source is None else path.parent)
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        if reference.source is None:
            module = importlib.import_module(reference.location)
        else:
            digest = hashlib.sha256(f"{path}{reference.source}".encode()).hexdigest()[:12]
            module = sys.modules[f"_model_{digest}"] = ModuleType(f"_model_{digest}")
            module.__file__ = str(path)
            exec(compile(reference.source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"loading {reference.location} raised {_reason(error)}; mend it") from None
    functions = {name: value for name, value in vars(module).items() if callable(value)}
    if reference.name not in functions:
        raise unknown("function", reference.name, functions)
    return functions[reference.name]


def _reason(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename != __file__]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {str(error)[:500]}{place}"


class PythonModel(Model):
    runs_code = True

    def __init__(
        self, function: Callable[..., Any], inputs: Inputs, spec: "PythonSpec", first_only: bool
    ) -> None:
        self.function, self.inputs, self.outputs = function, inputs, spec.outputs
        self.vectorized, self.first_only = spec.vectorized, first_only
        self.batch_size = spec.batch_size or (None if spec.vectorized else 4)

    def __call__(self, x: Array) -> Outputs:
        return isolate(self._run, x, len(x) if self.vectorized else 1, self.first_only)

    def _run(self, x: Array) -> Outputs:
        arguments: dict[str, Any] = {k: v.copy() for k, v in self.inputs.named(x).items()}
        if not self.vectorized:
            arguments = {k: v[0] if v.ndim > 1 else float(v[0]) for k, v in arguments.items()}
        try:
            returned = self.function(**arguments)
        except (Exception, SystemExit) as error:
            if self.vectorized and _NEEDS_SCALARS.search(str(error)):
                raise InputError(
                    f"model.function cannot take arrays ({_reason(error)}); set vectorized = false"
                ) from None
            raise CallError(_reason(error)) from None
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
            function = self.function if callable(self.function) else self._reference(context)
            target = _load(function) if isinstance(function, Reference) else function
            _check_signature(target, context.inputs)
        return PythonModel(function, context.inputs, self, context.invalid == "stop")

    def _reference(self, context: Context) -> Reference:
        location, _, name = str(self.function).rpartition(":")
        if not location or not name.isidentifier():
            raise InputError('write it as "file.py:name" or "package.module:name"')
        source = context.read(location, str) if location.endswith(".py") else None
        reference = Reference(context.folder.resolve(), location, name, source)
        _hash_own_modules(reference, context)
        return reference


def _hash_own_modules(reference: Reference, context: Context) -> None:
    """Record the function's module, and the modules beside the scenario that it imports."""
    home = sys.modules.get(_load(reference).__module__)
    pending, seen = [home] if home else [], set()
    roots = (reference.folder, (reference.folder / reference.location).resolve().parent)
    while pending:
        module = pending.pop()
        path = Path(getattr(module, "__file__", None) or "").resolve()
        installed = "site-packages" in path.parts or path.is_relative_to(
            sysconfig.get_path("stdlib")
        )
        near = any(map(path.is_relative_to, roots)) and not installed
        if path in seen or path.suffix != ".py" or not (near or module is home):
            continue
        seen.add(path)
        text = decode(context.read_bytes(os.path.relpath(path, reference.folder)))
        for line in re.findall(r"^\s*(?:from|import)\s.*", text, re.MULTILINE):
            words = set(re.findall(r"\w+", line))
            pending += [m for name, m in list(sys.modules.items()) if name.split(".")[-1] in words]


def _check_signature(function: Callable[..., Any], inputs: Inputs) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(**inputs.sizes)
    except TypeError as error:
        raise InputError(
            f"it is called with {', '.join(inputs.sizes)} by keyword, but {error}; "
            "make its arguments and the inputs match"
        ) from None
