"""A model that is an external program."""

import os
import re
import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.inputs import Inputs
from ...core.model import Context, Model, ModelSpec, Outputs
from ...core.numerics import Array
from ...reading.errors import InputError, RiskError
from .. import TEMPLATES
from ..imports import imported_files
from ..isolate import CallError, isolate
from . import streams
from .deck import Reading, check_name
from .process import PYTHON, run_program
from .template import Template


@dataclass
class CommandModel(Model):
    inputs: Inputs
    spec: "CommandSpec"
    command: list[str]
    folder: Path
    templates: dict[str, Template]
    first_only: bool

    runs_code = True

    def __post_init__(self) -> None:
        self.outputs = list(self.spec.outputs)
        self.batch_size = 1 if self.templates else self.spec.batch_size
        if self.templates:
            self.used_inputs = {name for each in self.templates.values() for name in each.names}

    def __call__(self, x: Array) -> Outputs:
        return isolate(self._tried, x, self.batch_size or 1, self.first_only)

    def _tried(self, x: Array) -> Outputs:
        """Halving a batch that failed is a retry already, so only single samples get more."""
        run = self._deck if self.templates else self._stream
        for _ in range(self.spec.retries if len(x) == 1 else 0):
            try:
                return run(x)
            except CallError:
                continue
        return run(x)

    def _stream(self, x: Array) -> Outputs:
        printed, said = run_program(
            self.command, self.folder, streams.request(self.inputs, x), self.spec.timeout_s
        )
        try:
            return streams.reply(printed, self.outputs, len(x))
        except CallError as error:
            raise CallError(f"{error}{said}") from None

    def _deck(self, x: Array) -> Outputs:
        assert isinstance(self.spec.outputs, dict)
        with TemporaryDirectory(prefix="aerorisk-", ignore_cleanup_errors=True) as name:
            self._prepare(Path(name), x)
            printed, said = run_program(self.command, Path(name), "", self.spec.timeout_s)
            try:
                return Outputs(
                    {
                        key: np.array([each.value(Path(name), printed)])
                        for key, each in self.spec.outputs.items()
                    }
                )
            except CallError as error:
                raise CallError(f"{error}{said}") from None

    def _prepare(self, folder: Path, x: Array) -> None:
        values = {name: each[0] for name, each in streams.columns(self.inputs, x).items()}
        try:
            for name in self.spec.files:
                shutil.copy(self.folder / name, folder)
            for name, template in self.templates.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_text(template.filled(values), encoding="utf-8")
        except InputError as error:
            # A far point may fail without ending the run, but no policy may count it either way.
            raise (CallError if self.first_only else InputError)(str(error)) from None
        except OSError as error:
            raise RiskError(f"cannot prepare a sample's folder: {error}") from None


class CommandSpec(ModelSpec):
    """An external program that exchanges CSV on its standard streams, or reads an input deck."""

    command: list[Annotated[str, Field(pattern="^[^\\x00]*$")]] = Field(min_length=1)
    outputs: list[str] | dict[str, Reading] = Field(["value"], min_length=1)
    templates: dict[str, str] = Field(default_factory=dict)
    files: list[str] = Field(default_factory=list)
    batch_size: int = Field(100, ge=1, le=100_000)
    timeout_s: float = Field(3600, gt=0)
    retries: int = Field(1, ge=0, le=10)

    template = TEMPLATES / "command.toml"

    @model_validator(mode="after")
    def _one_style(self) -> Self:
        if bool(self.templates) != isinstance(self.outputs, dict):
            raise InputError(
                "templates go with outputs = { name = { file, pattern } }; CSV takes a list of "
                "names"
            )
        for name in self.templates:
            check_name(name)
        return self

    def build(self, context: Context) -> CommandModel:
        context.require_code("command")
        folder, parse = context.folder.absolute(), partial(Template.of, inputs=context.inputs)
        templates = {name: context.read(source, parse) for name, source in self.templates.items()}
        for name in self.files:
            _watch(name, context)
        command = [
            self._program(context),
            *(self._argument(word, context) for word in self.command[1:]),
        ]
        return CommandModel(
            context.inputs, self, command, folder, templates, context.invalid == "stop"
        )

    def _program(self, context: Context) -> str:
        if (word := self.command[0]) == PYTHON:
            return word
        beside = context.folder.absolute() / word
        found = shutil.which(str(beside) if os.sep in word or beside.is_file() else word)
        if not found:
            raise InputError(
                f"model.command: {word!r} is not a program that can be run; check its path and "
                "permissions, and give each argument as its own item"
            )
        _watch(word, context, Path(found))
        return found

    def _argument(self, word: str, context: Context) -> str:
        """A file is watched for changes, and named so that a sample's folder finds it too."""
        prefix, _, name = (
            word.partition("=") if word.startswith("-") and "=" in word else ("", "", word)
        )
        own = (
            [*self.templates, *(each.file for each in self.outputs.values())]
            if isinstance(self.outputs, dict)
            else []
        )
        if name in own:
            return word
        # A name may also stand in key=value, in a line for a shell, or as a module.
        for each in {name, f"{name.replace('.', '/')}.py", *re.split(r"[\s=;<]+", name)} - {*own}:
            if each.endswith(".log") or re.search(rf">\s*{re.escape(each)}", name):
                continue
            if _is_file(context.folder / each):
                _watch(each, context)
            elif each in name:
                context.awaited.add(each)
        if not _is_file(context.folder / name):
            return word
        return (
            f"{prefix}{'=' * bool(prefix)}{context.folder.absolute() / name}"
            if self.templates
            else word
        )


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - any text may come


def _watch(name: str, context: Context, path: Path | None = None) -> None:
    """A file; and with a Python script, the modules beside it that it imports."""
    context.watch(name, path)
    if (path := path or context.folder / name).suffix == ".py":
        for each in imported_files(path, [path.parent]) - {path}:
            context.watch(os.path.relpath(each, context.folder), each)
