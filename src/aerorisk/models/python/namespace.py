"""A model's own modules, kept apart from all others, and a record of every file that it reads.

Python has one table of modules for a process. While a model runs, its modules stand there in place
of any that are not installed, so it meets neither another scenario's nor an older copy of its own.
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
from .opened import Opened

_SYSTEM = ("/proc/", "/sys/", "/etc/", "/usr/share/", "/usr/lib/")
_SPAWNING = frozenset({"subprocess.Popen", "os.system", "os.fork", "os.posix_spawn"})
_COMPILED = tuple(EXTENSION_SUFFIXES)


@cache
def is_installed(path: str) -> bool:
    within = any(part in path for part in ("site-packages", "dist-packages"))
    return within or path.startswith((sysconfig.get_path("stdlib"), *_SYSTEM))


@cache
def _host() -> frozenset[str]:
    """Packages that stay as they are, even when they are run from a checkout."""
    plugins = (point.module.partition(".")[0] for point in entry_points(group="aerorisk"))
    return frozenset({"__main__", "__mp_main__", "aerorisk", "numpy", "scipy", *plugins})


def _file(module: object) -> str:
    """Its source, or the folder of a package that has none. Lazy modules are not woken."""
    try:
        known = object.__getattribute__(module, "__dict__")
        return str(known.get("__file__") or next(iter(known.get("__path__") or ()), ""))
    except (AttributeError, LookupError, TypeError):
        return ""


class Namespace:
    """`folders` are searched for imports. `package` counts as the model's own even if installed."""

    _turns: ClassVar[threading.Condition] = threading.Condition()
    _active: ClassVar["Namespace | None"] = None
    _compiled: ClassVar[dict[str, str]] = {}
    """The hash of each compiled module that this process has loaded, and so cannot load again."""

    def __init__(self, folders: Sequence[Path], package: str) -> None:
        self.folders, self.package, self.opened = folders, package, Opened()
        self.files: dict[str, str] = {}
        """Its modules' SHA-256, by absolute path."""
        self._modules: dict[str, ModuleType] = {}
        self._foreign: set[str] = set()
        self._threads: list[int] = []
        # As when a script is run, except that no stray file hides an installed package.
        others = [entry for entry in sys.path if not is_installed(entry)]
        self._path = [*filter(is_installed, sys.path), *map(str, folders), *others]
        importlib.invalidate_caches()
        _listen()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Threads that run one model share its turn, and those of another wait."""
        with self._turns:
            outer = Namespace._active
            nested = outer not in (None, self) and threading.get_ident() in outer._threads
            self._turns.wait_for(lambda: nested or Namespace._active in (None, self))
            if not self._threads:
                self._outer = Namespace._active
                self._swap(self)
            self._threads.append(threading.get_ident())
        try:
            yield
        finally:
            with self._turns:
                self._threads.remove(threading.get_ident())
                if not self._threads:
                    self._swap(self._outer)
                    self._turns.notify_all()

    def _swap(self, active: "Namespace | None") -> None:
        """Exchange the modules and the path that are in force for those that are put by."""
        names = set(sys.modules) - self._foreign
        own = {name for name in names if self._owns(name, _file(sys.modules.get(name)))}
        self._foreign |= names - own
        leaving = {name: sys.modules.pop(name) for name in own}
        sys.modules.update(self._modules)
        self._modules, self._path, sys.path = leaving, sys.path, self._path
        if active is self:
            sys.meta_path.insert(0, self)
        else:
            sys.meta_path.remove(self)
        Namespace._active = active

    def _owns(self, name: str, file: str) -> bool:
        top = name.partition(".")[0]
        if not file or top in _host() or top in sys.stdlib_module_names:
            return False
        return top == self.package or not is_installed(file)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        finders = (each for each in sys.meta_path if not isinstance(each, Namespace))
        specs = (each.find_spec(name, path, target) for each in finders)
        if (spec := next(filter(None, specs), None)) is None:
            # An import that fails today, inside a `try`, may find a file tomorrow.
            if "." not in name and not is_installed(_importer()):
                self.files |= {str(each / f"{name}.py"): ABSENT for each in self.folders}
        elif spec.origin and self._owns(name, spec.origin):
            if type(spec.loader) is SourceFileLoader:
                spec.loader = _Loader(name, spec.origin)
            elif spec.origin.endswith(_COMPILED):
                self._note_compiled(spec.origin)
        return spec

    def _note_compiled(self, path: str) -> None:
        self.files[path] = digest(Path(path))
        if self._compiled.setdefault(path, self.files[path]) != self.files[path]:
            raise ImportError(
                f"{path} was rebuilt since this process loaded it; restart the process"
            )

    def note_opened(self, name: str, flags: int) -> None:
        path = Path(name)
        if path.parent.name == "__pycache__":
            # A module that is loaded by its path may be read from the compiler's cache alone.
            path, flags = path.parent.parent / f"{path.name.partition('.')[0]}.py", os.O_RDONLY
        if not (is_installed(str(path)) or self._is_hosts(path)):
            self.opened.note(str(path), flags)

    def _is_hosts(self, path: Path) -> bool:
        homes = (Path(_file(sys.modules.get(name))) for name in _host())
        cache = Path(os.path.expanduser("~/.cache"))  # noqa: PTH111 - there may be no home
        inside = (each.parent for each in homes if each.name == "__init__.py")
        return any(map(path.is_relative_to, (*inside, cache)))


class _Loader(SourceFileLoader):
    """Compiles the very bytes that it hashes. A cached copy may hide an edit of the same second."""

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        if Namespace._active:
            Namespace._active.files[self.path] = hashlib.sha256(source).hexdigest()
        return self.source_to_code(source, self.path)


def _importer() -> str:
    """The file whose import statement is being carried out."""
    frame: Any = sys._getframe(2)
    while frame.f_back and "importlib" in frame.f_code.co_filename:
        frame = frame.f_back
    return str(frame.f_code.co_filename)


@cache
def _listen() -> None:
    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _SPAWNING and Namespace._active:
            Namespace._active.opened.spawns = True
        elif event == "open" and Namespace._active and not isinstance(arguments[0], int):
            with suppress(OSError, ValueError):
                Namespace._active.note_opened(os.fsdecode(arguments[0]), arguments[2])

    sys.addaudithook(audit)
