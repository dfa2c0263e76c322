"""The files beside a Python file that its import statements name, wherever in it they stand."""

import ast
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path


def imported_files(start: Path, folders: Sequence[Path]) -> set[Path]:
    """All that can be reached from `start`, which is among them."""
    found, pending = set[Path](), [start]
    while pending:
        if (path := pending.pop()) not in found and path.is_file():
            found.add(path)
            pending += _candidates(path, folders)
    return found


def _candidates(path: Path, folders: Sequence[Path]) -> Iterator[Path]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
        for folder in path.parents[level - 1 : level] if level else folders:
            for alias in node.names:
                place = folder
                for part in filter(None, f"{package}.{alias.name}".split(".")):
                    place /= part
                    yield from (place.with_suffix(".py"), place / "__init__.py")
