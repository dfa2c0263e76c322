"""Isolating a model's modules from all others, and recording every file that the model reads.

Python has one table of modules per process. While a model runs, its modules replace all those in
the table that are not installed, so it sees neither another scenario's modules nor an older copy of
its own.
"""

import hashlib
import importlib
import os
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, SourceFileLoader
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar

from ...reading.files import ABSENT, digest
from .opened_files import OpenedFiles

# Files under these folders belong to the system, and not to a model.
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/etc/", "/usr/share/", "/usr/lib/")
# The audit events that show that another process is being started.
_SPAWN_EVENTS = frozenset({"subprocess.Popen", "os.system", "os.fork", "os.posix_spawn"})
_COMPILED_SUFFIXES = tuple(EXTENSION_SUFFIXES)


@cache
def is_installed(path: str) -> bool:
    """Return whether a path belongs to an installed package, to Python or to the system."""
    in_site_packages = any(part in path for part in ("site-packages", "dist-packages"))
    return in_site_packages or path.startswith((sysconfig.get_path("stdlib"), *_SYSTEM_FOLDERS))


@cache
def _host_packages() -> frozenset[str]:
    """Return the packages that are never swapped out, even when they run from a checkout."""
    plugins = (point.module.partition(".")[0] for point in entry_points(group="aerorisk"))
    return frozenset({"__main__", "__mp_main__", "aerorisk", "numpy", "scipy", *plugins})


def _module_file(module: object) -> str:
    """Return a module's file, or the folder of a package that has none.

    The attributes are read directly, so that a lazy module is not triggered to load.
    """
    try:
        attributes = object.__getattribute__(module, "__dict__")
        return str(attributes.get("__file__") or next(iter(attributes.get("__path__") or ()), ""))
    except (AttributeError, LookupError, TypeError):
        return ""


class Namespace:
    """The private modules and import path of one model.

    `folders` are searched for imports. `package` counts as part of the model even if it is
    installed.
    """

    _condition: ClassVar[threading.Condition] = threading.Condition()
    _active: ClassVar["Namespace | None"] = None
    _compiled: ClassVar[dict[str, str]] = {}
    """The hash of each compiled module that this process has loaded, and so cannot load again."""

    def __init__(self, folders: Sequence[Path], package: str) -> None:
        self.folders = folders
        self.package = package
        self.opened = OpenedFiles()
        self.files: dict[str, str] = {}
        """The SHA-256 of each of the model's modules, by absolute path."""
        self._modules: dict[str, ModuleType] = {}
        self._foreign: set[str] = set()
        self._threads: list[int] = []
        # This is the path of a script, except that no local file can hide an installed package.
        others = [entry for entry in sys.path if not is_installed(entry)]
        self._path = [*filter(is_installed, sys.path), *map(str, folders), *others]
        importlib.invalidate_caches()
        _install_audit_hook()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put this namespace in force for the block.

        Threads that run the same model share it, and threads that run another model wait.
        """
        with self._condition:
            outer = Namespace._active
            nested = outer not in (None, self) and threading.get_ident() in outer._threads
            self._condition.wait_for(lambda: nested or Namespace._active in (None, self))
            if not self._threads:
                self._outer = Namespace._active
                self._swap(self)
            self._threads.append(threading.get_ident())
        try:
            yield
        finally:
            with self._condition:
                self._threads.remove(threading.get_ident())
                if not self._threads:
                    self._swap(self._outer)
                    self._condition.notify_all()

    def _swap(self, active: "Namespace | None") -> None:
        """Exchange the modules and import path that are in force with the stored ones."""
        names = set(sys.modules) - self._foreign
        owned = {name for name in names if self._owns(name, _module_file(sys.modules.get(name)))}
        self._foreign |= names - owned
        leaving = {name: sys.modules.pop(name) for name in owned}
        sys.modules.update(self._modules)
        self._modules = leaving
        self._path, sys.path = sys.path, self._path
        if active is self:
            sys.meta_path.insert(0, self)
        else:
            sys.meta_path.remove(self)
        Namespace._active = active

    def _owns(self, name: str, file: str) -> bool:
        """Return whether a module is one that is swapped in and out with a model."""
        top = name.partition(".")[0]
        if not file or top in _host_packages() or top in sys.stdlib_module_names:
            return False
        return top == self.package or not is_installed(file)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Find a module with the other finders, and arrange for its file to be hashed."""
        finders = (finder for finder in sys.meta_path if not isinstance(finder, Namespace))
        specs = (finder.find_spec(name, path, target) for finder in finders)
        spec = next(filter(None, specs), None)
        if spec is None:
            # An import that fails today, inside a `try`, may find a file tomorrow.
            if "." not in name and not is_installed(_importing_file()):
                self.files |= {str(folder / f"{name}.py"): ABSENT for folder in self.folders}
        elif spec.origin and self._owns(name, spec.origin):
            if type(spec.loader) is SourceFileLoader:
                spec.loader = _HashingLoader(name, spec.origin)
            elif spec.origin.endswith(_COMPILED_SUFFIXES):
                self._record_compiled(spec.origin)
        return spec

    def _record_compiled(self, path: str) -> None:
        """Hash an extension module, and refuse it if this process has loaded another build."""
        self.files[path] = digest(Path(path))
        if self._compiled.setdefault(path, self.files[path]) != self.files[path]:
            raise ImportError(
                f"{path} was rebuilt since this process loaded it; restart the process"
            )

    def record_opened(self, name: str, flags: int) -> None:
        """Record a file that is being opened, unless it is installed or belongs to the host."""
        path = Path(name)
        if path.parent.name == "__pycache__":
            # A module that is loaded by its path may be read from the compiler's cache alone.
            path = path.parent.parent / f"{path.name.partition('.')[0]}.py"
            flags = os.O_RDONLY
        if not (is_installed(str(path)) or self._belongs_to_host(path)):
            self.opened.record(str(path), flags)

    def _belongs_to_host(self, path: Path) -> bool:
        """Return whether a path lies in a host package or in the user's cache folder."""
        host_files = (Path(_module_file(sys.modules.get(name))) for name in _host_packages())
        cache = Path(os.path.expanduser("~/.cache"))  # noqa: PTH111 - there may be no home
        host_folders = (file.parent for file in host_files if file.name == "__init__.py")
        return any(map(path.is_relative_to, (*host_folders, cache)))


class _HashingLoader(SourceFileLoader):
    """A loader that compiles exactly the bytes that it hashes.

    Cached bytecode could hide an edit that was made within the same second.
    """

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        if Namespace._active:
            Namespace._active.files[self.path] = hashlib.sha256(source).hexdigest()
        return self.source_to_code(source, self.path)


def _importing_file() -> str:
    """Return the file whose import statement is being executed."""
    frame: Any = sys._getframe(2)
    while frame.f_back and "importlib" in frame.f_code.co_filename:
        frame = frame.f_back
    return str(frame.f_code.co_filename)


@cache
def _install_audit_hook() -> None:
    """Report opened files and started processes to the active namespace."""

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _SPAWN_EVENTS and Namespace._active:
            Namespace._active.opened.started_program = True
        elif event == "open" and Namespace._active and not isinstance(arguments[0], int):
            with suppress(OSError, ValueError):
                Namespace._active.record_opened(os.fsdecode(arguments[0]), arguments[2])

    sys.addaudithook(audit)
