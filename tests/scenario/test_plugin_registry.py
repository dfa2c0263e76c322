"""Tests of how the registry handles broken and conflicting plugins."""

import json

import pytest

from helpers import TOML, process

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


def test_a_broken_plugin_is_reported_and_the_others_still_work(installed, write):
    env = installed(aaa="import missing_dependency", good="NAME = 'doubled'" + DISTRIBUTION)
    done = process("assess", write("s.toml", TOML.replace("normal", "doubled")), "--json", env=env)
    assert "aaa" in done.stderr and "missing_dependency" in done.stderr
    assert json.loads(done.stdout)["results"][0]["estimate"] == pytest.approx(0.1444, abs=0.007)


def test_a_name_clash_reports_both_plugins_and_one_can_be_disabled(installed):
    env = installed(rival="NAME = 'normal'" + DISTRIBUTION)
    done = process("plugins", env=env)
    assert done.returncode == 1 and "builtin" in done.stderr and "rival" in done.stderr
    done = process("plugins", env=env | {"AERORISK_DISABLE": "rival"})
    assert done.returncode == 0 and "rival (rival 1): disabled" in done.stdout
