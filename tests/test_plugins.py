import ast
import json

import pytest

import aerorisk
from helpers import ROOT, TOML, process

DISTRIBUTION = """
import aerorisk

class Doubled(aerorisk.Distribution):
    mean: float
    std: float

    def from_normal(self, u):
        return self.mean + 2 * self.std * u

@aerorisk.hookimpl
def risk_distributions():
    return {NAME: Doubled}
"""


def test_a_broken_plugin_is_named_and_the_rest_work(installed, write):
    env = installed(aaa="import missing_dependency", good="NAME = 'doubled'" + DISTRIBUTION)
    done = process("assess", write("s.toml", TOML.replace("normal", "doubled")), "--json", env=env)
    assert "aaa" in done.stderr and "missing_dependency" in done.stderr
    assert json.loads(done.stdout)["results"][0]["estimate"] == pytest.approx(0.1444, abs=0.007)


def test_a_clash_names_both_and_one_can_be_disabled(installed):
    env = installed(rival="NAME = 'normal'" + DISTRIBUTION)
    done = process("plugins", env=env)
    assert done.returncode == 1 and "builtin" in done.stderr and "rival" in done.stderr
    done = process("plugins", env=env | {"AERORISK_DISABLE": "rival"})
    assert done.returncode == 0 and "rival (rival 1): disabled" in done.stdout


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name, []) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.level, node.module or "", [alias.name for alias in node.names]


def test_plugins_use_only_the_public_api():
    paths = list((ROOT / "plugins").rglob("*.py"))
    assert paths
    for path in paths:
        for level, module, names in imports(path):
            if not level and module.startswith("aerorisk"):
                assert module == "aerorisk" and set(names) <= set(aerorisk.__all__), path


def test_imports_point_only_downwards():
    layers = ["reading", "core", "execution", "densities", "estimators models questions"]
    layers += ["validation", "scenario", "report", "terminal", "api", "cli"]
    ranks = {name: rank for rank, names in enumerate(layers) for name in names.split()}
    for layer, rank in ranks.items():
        home = ROOT / "src" / "aerorisk" / layer
        for path in home.rglob("*.py"):
            for level, module, _ in imports(path):
                assert level or not module.startswith("aerorisk"), path
                if level > len(path.relative_to(home).parts):
                    assert ranks[module.split(".")[0] or "terminal"] < rank, (path, module)
