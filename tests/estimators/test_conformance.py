import atexit
import shutil
import tempfile
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import generated_falls as falls
from aerorisk import Answer, Estimate, Estimator, Notice, WeightedSample
from aerorisk.scenario.registry import registry
from aerorisk.testing import check_estimator, check_model
from helpers import NORMAL, SCENARIOS, formula
from sobol_problems import ishigami

MODELS, METHODS = registry().offered("models"), registry().offered("estimators")
WALK = {
    "model": {"kind": "chain", "start": {"x": "z"}, "step": {"x": "x + z"}, "steps": 8},
    "inputs": {"z": NORMAL},
}


def crossing(sigma_m=100):
    """A round error at a right-angled crossing, whose answer is Rayleigh's law."""
    errors = {"position_m": [sigma_m] * 3}
    first = {
        "epoch": "2026-001",
        "position_m": [7e6, 0, 0],
        "velocity_mps": [0, 7546, 0],
        "uncertainty": errors,
    }
    model = {
        "kind": "conjunction",
        "primary": first,
        "secondary": first | {"velocity_mps": [0, 0, 7546]},
    }
    return {"model": model | {"hard_body_radius_m": 10, "half_window_s": 100}}, -np.expm1(
        -25 / sigma_m**2
    )


def fall():
    body = falls.Scatter(np.zeros(2), np.full(2, 0.01)).model()
    del body["casualty_area_m2"]
    beyond = {"output": "impact_latitude_deg", "above": 0.03}
    return {"model": body, "question": [beyond]}, stats.norm.sf(3)


def impact_points():
    """A small town at the centre of a normal scatter, given as a table of impacts."""
    points = np.random.default_rng(0).normal(0, 0.01, (2000, 2))
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    np.savetxt(f"{folder}/impacts.csv", points, delimiter=",", header="lat,lon", comments="")
    model = {"kind": "impacts", "file": f"{folder}/impacts.csv", "casualty_area_m2": 1}
    model |= {"population": "lat,lon,pop,radius_m\n0,0,100,10"}
    question = {"kind": "expectation", "output": "casualties"}
    return {"model": model, "question": [question]}, 100 / (2 * np.pi * 1105.74 * 1113.19)


def reentry():
    """One town on the equator, under a polar orbit."""
    model = {"kind": "reentry", "inclination_deg": 90, "casualty_area_m2": 1}
    model |= {"population": "lat,lon,pop,radius_m\n0,0,1e6,1000", "population_outside": "nobody"}
    return {"model": model}, 1e6 / (2 * np.pi**2 * 6.371e6**2)


SLOW = (
    "last-particle",
    "nais",
    "anais",
    "cross-entropy",
    "kriging",
    "strata",
    "mixture",
    "lipschitz",
    "footprint",
)
FAULT = {"distribution": "bernoulli", "p": 0.1}
OWN_CASES = {
    "aloe": (
        {"model": {"kind": "halfspaces", "normals": [[1, 0], [0, 1]], "offsets": 2}},
        1 - stats.norm.cdf(2) ** 2,
    ),
    "particle-filter": (WALK | {"question": [{"above": 12}]}, stats.norm.sf(4)),
    "lipschitz": (
        {
            "model": {"kind": "lipschitz", "constant": 2, "expression": "sum(x)"},
            "inputs": {"x": {"distribution": "uniform", "low": 0, "high": 1, "size": 2}},
            "question": [{"above": 1.9}],
        },
        0.005,
    ),
    "enumeration": (
        formula("sum(x)", {"x": FAULT | {"size": 4}}, above=2.5),
        stats.binom.sf(2, 4, 0.1),
    ),
    "strata": (
        formula("x + 2 * fault", {"x": NORMAL, "fault": FAULT}, above=1.5),
        0.9 * stats.norm.sf(1.5) + 0.1 * stats.norm.sf(-0.5),
    ),
    "runs": (
        {
            "model": {"kind": "runs", "table": "x\n" + "\n".join(map(str, range(1, 2000, 2)))},
            "question": [{"above": 1800}],
        },
        0.1,
    ),
    "saltelli": (ishigami()[0], ishigami()[1][0].max()),
    "encounter": crossing(),
    "foster": crossing(),
    "footprint": fall(),
    "kernel-density": impact_points(),
    "latitude-bands": reentry(),
}


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_conforms(kind):
    check_model(MODELS[kind].template)


@pytest.mark.parametrize("name", ["iridium-cosmos", "island"])
def test_sgp4_and_assets_conform(name):
    check_model(SCENARIOS / f"{name}.toml")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in METHODS]
)
def test_every_method_conforms(name):
    own = {"cases": [OWN_CASES[name]], "budget": 10_000} if name in OWN_CASES else {}
    few = {"cases": [(formula("exp(x)", above=20), stats.norm.sf(np.log(20)))], "budget": 40}
    own = few | {"seeds": 4} if name == "kriging" else own | {"seeds": 8}
    if name == "strata":
        own |= {"budget": 120, "seeds": 4}
    check_estimator(METHODS[name](), **own)


class Doubter(Estimator):
    right: bool

    def run(self, problem, rng):
        sample = WeightedSample.independent(problem.draw(problem.remaining, rng))
        doubt = Notice("doubt", "Who knows?", unreliable=True)
        return sample.noting(doubt) if self.right else Answer(Estimate(0.9, 0, 1), [doubt])


@pytest.mark.parametrize("right", [True, False])
def test_a_method_that_flags_everything_is_caught(right):
    with pytest.raises(
        AssertionError,
        match=r"reliable; case 0 \(x.0. \+ x.1. below -2\) "
        r"has the true value 0\.07865 and the estimates 0",
    ):
        check_estimator(Doubter(right=right), seeds=3)


class Flawed(Estimator):
    flaw: str

    def run(self, problem, rng):
        rng = np.random.default_rng() if self.flaw == "unseeded" else rng
        sample = WeightedSample.independent(
            problem.draw(problem.remaining + (self.flaw == "greedy"), rng)
        )
        return replace(
            sample,
            log_weights=sample.log_weights + {"biased": 0.07, "wrong": 0.5}.get(self.flaw, 0),
        )


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ("biased", "biased|miss"),
        ("wrong", "miss the truth"),
        ("greedy", "budget"),
        ("unseeded", "two results"),
    ],
)
def test_a_flawed_method_is_caught(flaw, cause):
    with pytest.raises(AssertionError, match=cause) as failure:
        check_estimator(Flawed(flaw=flaw))
    assert "case 0 (x[0] + x[1] below -2) has the true value 0.07865" in str(failure.value)
    assert flaw == "greedy" or "the estimates 0." in str(failure.value)


def test_a_model_that_depends_on_its_batch_is_caught():
    with pytest.raises(AssertionError, match="differs alone"):
        check_model(
            formula("x", above=1) | {"model": {"kind": "python", "function": lambda x: x / x.max()}}
        )
