"""A function that is named by its file or module."""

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

from ...core.model import Context
from ...reading.errors import InputError, unknown
from ...reading.files import ABSENT, WORKING_FOLDER, WRITTEN
from ..imports import imported_files
from .namespace import Namespace

MODULE = "_model"
# How many runs a process may serve by turns without loading any of them again.
KEPT_RUNS = 8


@dataclass(frozen=True)
class Reference:
    """Where a function is. It pickles small, and each process loads it afresh for each run."""

    folder: Path
    location: str
    name: str
    source: str | None
    run: str
    """Tells one run from the next, in a worker that serves both."""

    @classmethod
    def of(cls, text: str, context: Context) -> "Reference":
        """The function is loaded, and all that it may import is hashed."""
        location, _, name = text.rpartition(":")
        if not location or not name.isidentifier():
            raise InputError('write it as "file.py:name" or "package.module:name"')
        source = context.read(location, str) if location.endswith(".py") else None
        reference = cls(context.folder.resolve(), location, name, source, uuid.uuid4().hex)
        namespace, _ = reference.loaded()
        start = reference.folder / location
        for path in imported_files(start, namespace.folders) - {start}:
            context.watch(os.path.relpath(path, reference.folder), path)
        read = reference.files(again=True).items()
        context.files |= {
            k: v for k, v in read if v not in (ABSENT, WRITTEN) and k != WORKING_FOLDER
        }
        return reference

    def loaded(self) -> tuple[Namespace, Callable[..., Any]]:
        return _load(self)

    def files(self, again: bool = False) -> dict[str, str]:
        """Its modules, and the data that it has lately read, by path from the scenario's folder."""
        namespace, _ = self.loaded()
        files = namespace.opened.news(again) | namespace.files
        return {_relative(path, self.folder): digest for path, digest in files.items()}


@lru_cache(4096)
def _relative(path: str, folder: Path) -> str:
    with suppress(ValueError):
        return os.path.relpath(path, folder) if path != WORKING_FOLDER else path
    return path


@lru_cache(KEPT_RUNS)
def _load(reference: Reference) -> tuple[Namespace, Callable[..., Any]]:
    path, source = reference.folder / reference.location, reference.source
    package = reference.location.partition(".")[0] if source is None else MODULE
    folders = list(dict.fromkeys([path.parent.resolve(), reference.folder]))
    namespace = Namespace(folders, package)
    try:
        with namespace.active():
            if source is None:
                module = importlib.import_module(reference.location)
            else:
                module = sys.modules[MODULE] = ModuleType(MODULE)
                module.__file__ = str(path)
                exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"loading {reference.location} raised {reason(error)}; mend it") from None
    functions = {name: value for name, value in vars(module).items() if callable(value)}
    if reference.name not in functions:
        raise unknown("function", reference.name, functions)
    return namespace, functions[reference.name]


def reason(error: BaseException) -> str:
    """The error, and where in the user's code it began."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {str(error)[:500]}{place}"
