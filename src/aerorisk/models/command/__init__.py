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
from ...core.vectors import scalar_columns
from ...reading.errors import InputError, RiskError
from .. import TEMPLATES
from ..imports import imported_files
from ..isolate import CallError, isolate_failures
from . import streams
from .deck import Reading, check_name
from .process import PYTHON, run_program
from .template import Template


@dataclass
class CommandModel(Model):
    """A model that starts a program for each batch, or for each sample's input deck."""

    inputs: Inputs
    spec: "CommandSpec"
    command: list[str]
    folder: Path
    templates: dict[str, Template]
    stop_at_failure: bool

    runs_code = True
    _is_thread_safe = True

    def __post_init__(self) -> None:
        self.outputs = list(self.spec.outputs)
        self.batch_size = 1 if self.templates else self.spec.batch_size
        if self.templates:
            self.used_inputs = {
                name for template in self.templates.values() for name in template.names
            }

    def __call__(self, x: Array) -> Outputs:
        return isolate_failures(
            self._run_with_retries, x, self.batch_size or 1, self.stop_at_failure
        )

    def _run_with_retries(self, x: Array) -> Outputs:
        """Run one piece of a batch, and retry it if it is a single sample."""
        run = self._run_deck if self.templates else self._run_stream
        # Bisecting a failed batch already retries its samples, so only single samples get more.
        retries = self.spec.retries if len(x) == 1 else 0
        for _ in range(retries):
            try:
                return run(x)
            except CallError:
                continue
        return run(x)

    def _run_stream(self, x: Array) -> Outputs:
        """Run the program on a batch, exchanging CSV on its standard streams."""
        stdout, stderr_note = run_program(
            self.command, self.folder, streams.format_request(self.inputs, x), self.spec.timeout_s
        )
        try:
            return streams.parse_reply(stdout, self.outputs, len(x))
        except CallError as error:
            raise CallError(f"{error}{stderr_note}") from None

    def _run_deck(self, x: Array) -> Outputs:
        """Run the program on one sample, in a temporary folder that holds its input deck."""
        assert isinstance(self.spec.outputs, dict)
        with TemporaryDirectory(prefix="aerorisk-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            self._write_deck(folder, x)
            stdout, stderr_note = run_program(self.command, folder, "", self.spec.timeout_s)
            try:
                return Outputs(
                    {
                        key: np.array([reading.value(folder, stdout)])
                        for key, reading in self.spec.outputs.items()
                    }
                )
            except CallError as error:
                raise CallError(f"{error}{stderr_note}") from None

    def _write_deck(self, folder: Path, x: Array) -> None:
        """Copy the program's files into a sample's folder, and fill in the templates there."""
        values = {name: column[0] for name, column in scalar_columns(self.inputs.named(x)).items()}
        try:
            for name in self.spec.files:
                shutil.copy(self.folder / name, folder)
            for name, template in self.templates.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_text(template.render(values), encoding="utf-8")
        except InputError as error:
            # An exploration sample may fail without ending the run, but no `invalid` policy may
            # count a value that does not fit its field as an event or as safe.
            error_type = CallError if self.stop_at_failure else InputError
            raise error_type(str(error)) from None
        except OSError as error:
            raise RiskError(f"cannot prepare a sample's folder: {error}") from None


class CommandSpec(ModelSpec):
    """An external program that exchanges CSV on its standard streams, or reads an input deck.

    Text above and below the printed table is ignored. Anything else fails the call, as does more
    than 32 MB on either stream. The columns of a vector output may come in any order, but without
    gaps.

    In a deck, a constant that the scenario writes as an integer, or a sampled count, has no decimal
    point. A number that overflows its field is an error, as is one that is rounded by over 5% of
    its standard deviation, or a constant by over one part in 10,000. Templates are tried out to 3
    standard deviations before the run, and checked at every call.

    The journal watches the program, its templates, `files`, and the files that the arguments name,
    even if they are created later. It does not watch `.log` files or those that the first call
    creates. With a Python script, it also watches the modules beside the script that it imports.
    """

    command: list[Annotated[str, Field(pattern="^[^\\x00]*$")]] = Field(min_length=1)
    """The program and its arguments, as a list. No shell is used. `"{python}"` is the running
    interpreter."""
    outputs: list[str] | dict[str, Reading] = Field(["value"], min_length=1)
    """The columns to read. For an input deck, it is a table that says how to read each output."""
    templates: dict[str, str] = Field(default_factory=dict)
    """For a deck, the files to write in each sample's folder, with the template of each."""
    files: list[str] = Field(default_factory=list)
    """Other files that the program needs. They are hashed, and copied beside a deck."""
    batch_size: int = Field(100, ge=1, le=100_000)
    """The number of samples for each start of the program. The default is 100, or 1 for a deck."""
    timeout_s: float = Field(3600, gt=0)
    """The time limit for each start of the program, at which its whole process group is killed."""
    retries: int = Field(1, ge=0, le=10)
    """How many times a single sample that fails is tried again."""

    template = TEMPLATES / "command.toml"

    @model_validator(mode="after")
    def _check_one_style(self) -> Self:
        if bool(self.templates) != isinstance(self.outputs, dict):
            raise InputError(
                "with templates, write outputs = { name = { file, pattern } }; without "
                "templates, outputs must be a list of column names"
            )
        for name in self.templates:
            check_name(name)
        return self

    def build(self, context: Context) -> CommandModel:
        context.require_code("command")
        folder = context.folder.absolute()
        parse = partial(Template.of, inputs=context.inputs)
        templates = {name: context.read(source, parse) for name, source in self.templates.items()}
        for name in self.files:
            _watch(name, context)
        command = [
            self._resolve_program(context),
            *(self._resolve_argument(word, context) for word in self.command[1:]),
        ]
        return CommandModel(
            context.inputs, self, command, folder, templates, context.invalid == "stop"
        )

    def _resolve_program(self, context: Context) -> str:
        """Return the path of the program, and watch it for changes."""
        word = self.command[0]
        if word == PYTHON:
            return word
        beside = context.folder.absolute() / word
        program = shutil.which(str(beside) if os.sep in word or beside.is_file() else word)
        if not program:
            raise InputError(
                f"model.command: {word!r} is not a program that can be run; check its path and "
                "permissions, and give each argument as its own item"
            )
        _watch(word, context, Path(program))
        return program

    def _resolve_argument(self, word: str, context: Context) -> str:
        """Watch the files that an argument names, and return the argument to pass.

        A deck runs in the sample's own folder, so there a file's path is made absolute.
        """
        option, name = "", word
        if word.startswith("-") and "=" in word:
            key, _, name = word.partition("=")
            option = f"{key}="
        sample_files: set[str | None] = set()
        if isinstance(self.outputs, dict):
            sample_files = {*self.templates, *(reading.file for reading in self.outputs.values())}
        if name in sample_files:
            return word
        _watch_files_in(name, sample_files, context)
        if self.templates and _is_file(context.folder / name):
            return f"{option}{context.folder.absolute() / name}"
        return word


def _watch_files_in(argument: str, excluded: set[str | None], context: Context) -> None:
    """Watch every input file that an argument may name, including those that do not exist yet."""
    # A name may also stand in key=value, in a line for a shell, or as a Python module.
    module_file = f"{argument.replace('.', '/')}.py"
    for name in {argument, module_file, *re.split(r"[\s=;<]+", argument)} - excluded:
        is_output = name.endswith(".log") or re.search(rf">\s*{re.escape(name)}", argument)
        if is_output:
            continue
        if _is_file(context.folder / name):
            _watch(name, context)
        elif name in argument:
            context.awaited.add(name)


def _is_file(path: Path) -> bool:
    # Path.is_file raises on some text that an argument may hold, such as a very long name.
    return os.path.isfile(path)  # noqa: PTH113


def _watch(name: str, context: Context, path: Path | None = None) -> None:
    """Watch a file and, if it is a Python script, the modules beside it that it imports."""
    context.watch(name, path)
    path = path or context.folder / name
    if path.suffix == ".py":
        for module in imported_files(path, [path.parent]) - {path}:
            context.watch(os.path.relpath(module, context.folder), module)
