"""Finding the local files that a Python file imports, including imports inside functions."""

import ast
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path


def imported_files(start: Path, folders: Sequence[Path]) -> set[Path]:
    """Return `start` and the files in `folders` that it imports, directly or indirectly."""
    reached: set[Path] = set()
    pending = [start]
    while pending:
        path = pending.pop()
        if path not in reached and path.is_file():
            reached.add(path)
            pending += _candidates(path, folders)
    return reached


def _candidates(path: Path, folders: Sequence[Path]) -> Iterator[Path]:
    """Yield every path to which an import statement in the file could refer."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level = getattr(node, "level", 0)
        package = getattr(node, "module", None) or ""
        # A relative import starts from one of the file's parent folders.
        roots = path.parents[level - 1 : level] if level else folders
        for folder in roots:
            for alias in node.names:
                module_path = folder
                for component in filter(None, f"{package}.{alias.name}".split(".")):
                    module_path /= component
                    yield from (module_path.with_suffix(".py"), module_path / "__init__.py")
