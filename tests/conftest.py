import os
from collections import Counter
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from aerorisk.cli import risk as command
from aerorisk.scenario.registry import registry

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked `first(n)`, the other cases are long."""
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("first"):
            seen[item.function] += 1
            if seen[item.function] > mark.args[0]:
                item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("AERORISK_REFERENCE_DATA")
    if not folder:
        pytest.skip("outside data: AERORISK_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def risk():
    """Runs the command in this process. An exception other than an exit fails the test."""
    return lambda *words: CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def installed(write, tmp_path):
    """An environment in which the given modules are installed as plugins."""

    def installed(**modules):
        for name, source in modules.items():
            write(f"{name}.py", source)
            write(f"{name}-1.dist-info/METADATA", f"Name: {name}\nVersion: 1\n")
            write(f"{name}-1.dist-info/entry_points.txt", f"[aerorisk]\n{name} = {name}\n")
        return os.environ | {"PYTHONPATH": str(tmp_path)}

    return installed


@pytest.fixture
def plugin(monkeypatch):
    """Offers the given models, estimators, questions or checks beside the built-in ones."""

    def offer(what, **kinds):
        builtin = registry().plugins[0]
        if what == "checks":
            monkeypatch.setattr(builtin, "checks", builtin.checks | kinds)
        else:
            monkeypatch.setitem(builtin.offers, what, builtin.offers[what] | kinds)

    return offer
