"""Loading a function that is named by its file or module."""

import importlib
import os
import sys
import traceback
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ...core.generators import live_generators
from ...core.model import Context
from ...reading.errors import InputError, unknown_name_error
from ...reading.files import WORKING_FOLDER, real_hashes
from ..imports import imported_files
from .namespace import Namespace

# The module name under which a model's file is executed.
MODULE_NAME = "_model"
# How many runs a process may alternate between without reloading their functions.
CACHED_RUNS = 8


@dataclass(frozen=True)
class Reference:
    """The location of a function.

    It is small to pickle, and each process loads the function anew for each run.
    """

    folder: Path
    location: str
    name: str
    source: str | None
    """The text of the file; None if `location` is a module name."""
    run_id: str
    """Distinguishes one run from the next, in a worker that serves both."""

    @classmethod
    def of(cls, text: str, context: Context) -> "Reference":
        """Load the function that `text` names, and hash every file that it may import."""
        location, _, name = text.rpartition(":")
        if not location or not name.isidentifier():
            raise InputError('write it as "file.py:name" or "package.module:name"')
        source = context.read(location, str) if location.endswith(".py") else None
        reference = cls(context.folder.resolve(), location, name, source, uuid.uuid4().hex)
        namespace, _ = reference.load()
        start = reference.folder / location
        for path in imported_files(start, namespace.folders) - {start}:
            context.watch(os.path.relpath(path, reference.folder), path)
        context.files |= real_hashes(reference.files(keep=True))
        return reference

    def load(self) -> tuple[Namespace, Callable[..., Any]]:
        """Return the namespace and the function, loading them on first use in this process."""
        return _load(self)

    def generators(self) -> list[object]:
        """Return the random number generators that this process had after loading the function."""
        return _generators_after_loading(self)

    def files(self, keep: bool = False) -> dict[str, str]:
        """Return the hashes of the function's modules and of the data that it recently read.

        Paths are relative to the scenario's folder. With `keep`, the next call returns the same
        data files again.
        """
        namespace, _ = self.load()
        files = namespace.opened.recent_hashes(keep) | namespace.files
        return {_relative(path, self.folder): digest for path, digest in files.items()}


@lru_cache(4096)
def _relative(path: str, folder: Path) -> str:
    with suppress(ValueError):
        return os.path.relpath(path, folder) if path != WORKING_FOLDER else path
    return path


@lru_cache(CACHED_RUNS)
def _generators_after_loading(reference: Reference) -> list[object]:
    reference.load()
    return live_generators()


@lru_cache(CACHED_RUNS)
def _load(reference: Reference) -> tuple[Namespace, Callable[..., Any]]:
    path = reference.folder / reference.location
    source = reference.source
    package = reference.location.partition(".")[0] if source is None else MODULE_NAME
    folders = list(dict.fromkeys([path.parent.resolve(), reference.folder]))
    namespace = Namespace(folders, package)
    try:
        with namespace.active():
            if source is None:
                module = importlib.import_module(reference.location)
            else:
                module = sys.modules[MODULE_NAME] = ModuleType(MODULE_NAME)
                module.__file__ = str(path)
                exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"loading {reference.location} raised {describe_error(error)}; fix it"
        ) from None
    functions = {name: value for name, value in vars(module).items() if callable(value)}
    if reference.name not in functions:
        raise unknown_name_error("function", reference.name, functions)
    return namespace, functions[reference.name]


def describe_error(error: BaseException) -> str:
    """Return the type and message of an error, and its place in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [
        frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent
    ]
    description = f"{type(error).__name__}: {str(error)[:500]}"
    if user_frames:
        description += f" ({Path(user_frames[0].filename).name}, line {user_frames[0].lineno})"
    return description
