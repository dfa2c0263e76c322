"""Python functions that draw random numbers of their own, in ways that could cause a pass."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import aerorisk
from aerorisk import ModelError
from aerorisk.core.rank_tests import kruskal_wallis
from aerorisk.execution import runner
from helpers import NORMAL, agrees, codes

Q = stats.norm.sf
X = {"x": NORMAL}
SIMULATOR = """
import numpy as np
rng = np.random.default_rng({seed})

def miss(x):
    return x + rng.normal(size=len(x))
"""


def on_workers(function, inputs=X, **keys):
    return aerorisk.probability(
        function, inputs, above=2, method="monte-carlo", budget=2000, workers=2, **keys
    )


@pytest.mark.long
def test_workers_refuse_copies_of_a_generator(write):
    rng = np.random.default_rng()
    with pytest.raises(ModelError, match="repeat the same numbers"):
        on_workers(lambda x: x + rng.normal(), vectorized=False)
    with pytest.raises(ModelError, match="repeat the same numbers"):
        on_workers(f"{write('seeded.py', SIMULATOR.format(seed=1))}:miss")


@pytest.mark.long
def test_workers_accept_generators_that_do_not_repeat_between_calls(write):
    result = on_workers(f"{write('unseeded.py', SIMULATOR.format(seed=None))}:miss")
    assert result.estimate == pytest.approx(Q(2**0.5), abs=0.03)

    legacy = np.random.RandomState(0)

    def reseeded(x, seed):
        legacy.seed(int(seed) % 2**32)
        return x + legacy.normal()

    result = on_workers(reseeded, X | {"seed": {"distribution": "seed"}}, vectorized=False)
    assert agrees(result, Q(2**0.5))


def test_a_rare_draw_has_a_warning_and_a_fixed_table_has_none():
    rng = np.random.default_rng(0)
    table = functools.cache(lambda: rng.normal(size=3))
    keys = {"above": 4, "budget": 1000, "method": "mixture"}
    glitch = aerorisk.probability(lambda x: x + 3 * (rng.random(len(x)) < 1e-4), X, **keys)
    assert "rare-seeds" in codes(glitch)
    assert codes(aerorisk.probability(lambda x: x + 0 * table()[0], X, **keys)) == []


def test_monte_carlo_refuses_one_random_error_for_a_whole_batch():
    rng = np.random.default_rng(0)
    keys = {"above": 3, "method": "monte-carlo", "budget": 4000}
    with pytest.raises(ModelError, match="not independent"):
        aerorisk.probability(lambda x: x + 0.3 * rng.normal(), X, **keys)
    result = aerorisk.probability(lambda x: x + rng.normal(size=len(x)), X, **keys)
    assert result.calls == 4000 and agrees(result, Q(3 / 2**0.5))


@given(st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=6), min_size=2, max_size=4))
def test_the_rank_statistic_matches_scipy(groups):
    values = np.concatenate(groups)
    expected = stats.kruskal(*groups).statistic if np.ptp(values) else 0
    found = kruskal_wallis(values, np.array([len(group) for group in groups]))
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.long
def test_a_solver_that_shares_its_steps_between_samples_is_accepted():
    def decay(x):
        solution = integrate.solve_ivp(lambda _, y: -np.exp(0.3 * x) * y, (0, 2), np.ones(len(x)))
        return solution.y[:, -1]

    result = aerorisk.probability(decay, X, above=0.55, budget=10_000)
    truth = stats.norm.cdf(np.log(-np.log(0.55) / 2) / 0.3)
    assert result.estimate == pytest.approx(truth, rel=0.03)


class Simulator(aerorisk.Model):
    """A model that keeps a generator, and draws a rare fault from it."""

    runs_code = True

    def __init__(self, inputs=None):
        self.inputs = inputs
        self.rng = np.random.default_rng(0)

    def fly(self, x):
        return x + 3 * (self.rng.random(len(x)) < 1e-4)

    def __call__(self, x):
        return {"value": self.fly(x[:, 0])}


def test_a_generator_in_an_attribute_is_seen():
    result = aerorisk.probability(Simulator().fly, X, above=4, budget=1000, method="mixture")
    assert "rare-seeds" in codes(result)
    with pytest.raises(ModelError, match="repeat the same numbers"):
        runner._call_copy(Simulator(), np.zeros((4, 1)))
