"""The layers of the source, and the imports between its files."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest

import aerorisk
from helpers import ROOT

# From the lowest to the highest. Packages on one line may not import each other.
LAYERS = [
    "reading",
    "core",
    "execution",
    "distributions",
    "densities",
    "search",
    "estimators models questions",
    "validation",
    "scenario sampling",
    "studies",
    "report",
    "terminal",
    "api testing",
    "cli",
]
HOMES = [ROOT / "src", ROOT / "plugins", ROOT / "plugins" / "aerorisk-example"]
FILES = {
    ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): path
    for home in HOMES
    for package in home.glob("*/__init__.py")
    for path in package.parent.rglob("*.py")
}


def imported_names(module):
    """The full name of all that a module imports, also inside functions and for type checking."""
    path = FILES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def imported_modules(module):
    names = (name if name in FILES else name.rpartition(".")[0] for name in imported_names(module))
    return {name for name in names if name in FILES} - {module}


def test_no_files_import_each_other_in_a_circle():
    assert {"aerorisk", "aerorisk_fallout", "aerorisk_example"} <= set(FILES)
    try:
        TopologicalSorter({module: imported_modules(module) for module in FILES}).prepare()
    except CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_imports_point_only_downwards():
    ranks = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
    for module in FILES:
        if module.startswith("aerorisk.") and module != "aerorisk.__main__":
            layer = module.split(".")[1]
            for imported in imported_modules(module):
                other = imported.split(".")[1]
                assert other == layer or ranks[other] < ranks[layer], (module, imported)


def test_plugins_use_only_the_public_api():
    public = {"aerorisk", *(f"aerorisk.{name}" for name in aerorisk.__all__)}
    for module in FILES:
        if module.startswith("aerorisk_"):
            from_host = {n for n in imported_names(module) if n.split(".")[0] == "aerorisk"}
            assert from_host <= public, module


def test_only_one_function_sets_reliable_and_the_verdict():
    """Triage's cumulative risk is no result; it only reports whether its results are reliable."""
    places = {
        module
        for module, path in FILES.items()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) != "CumulativeRisk"
        if {"reliable", "verdict"} & {keyword.arg for keyword in node.keywords}
    }
    assert places == {"aerorisk.core.verdict"}


def test_importing_and_running_leave_the_garbage_collector_alone():
    script = """
import gc
for name in ("disable", "enable", "freeze", "unfreeze", "set_threshold"):
    setattr(gc, name, lambda *arguments, name=name: changes.append(name))
changes = []
import aerorisk
aerorisk.probability(lambda x: x, {"x": {"distribution": "normal", "mean": 0, "std": 1}}, above=3)
assert not changes, changes
"""
    subprocess.run([sys.executable, "-c", script], check=True)
