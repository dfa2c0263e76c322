"""A valve whose rare and severe state is coded between two likelier ones."""

import numpy as np
import pytest
from scipy import stats

import aerorisk
from helpers import agrees, codes

PROBABILITIES = [0.99, 0.005, 2e-6, 0.004998]
SURGES = np.array([0, 2, 45, 1.0])
VALVE = {"distribution": "discrete", "values": [0, 1, 2, 3], "probabilities": PROBABILITIES}
INPUTS = {"state": VALVE, "margin": stats.norm(30, 5)}


def excess(state, margin):
    return SURGES[state.astype(int)] - margin


def test_every_state_of_a_scipy_table_is_enumerated():
    inputs = {"state": stats.rv_discrete(values=(range(4), PROBABILITIES)), "margin": 30}
    assert agrees(aerorisk.probability(excess, inputs, above=0), 2e-6)


@pytest.mark.long
@pytest.mark.parametrize("budget", [300, 20_000])
def test_the_state_of_a_correlated_input_prevents_a_pass(budget):
    """The state alone gives a probability of 2e-6."""
    correlation = {"between": ["state", "margin"], "value": 0.1}
    result = aerorisk.probability(
        excess, INPUTS, above=0, limit=1e-6, correlation=correlation, budget=budget
    )
    assert result.verdict != "pass" and "missed-mode" in codes(result)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_the_state_prevents_the_pass_of_a_mean(seed):
    """The state alone gives a mean of 3e-5."""

    def loss(state, margin):
        return np.maximum(excess(state, margin), 0)

    assert aerorisk.expectation(loss, INPUTS, limit=1e-6, seed=seed).verdict != "pass"


@pytest.mark.long
@pytest.mark.parametrize(("rare_state", "verdict"), [(1, "inconclusive"), (2, "fail")])
def test_a_pair_of_rare_states_prevents_a_pass_however_they_are_numbered(rare_state, verdict):
    """Twelve channels each have both states with a probability of 1e-7, so the answer is 1.2e-6."""

    def unit(rare):
        probabilities = [0.99 - rare, 0.01]
        probabilities.insert(rare_state, rare)
        return VALVE | {"values": [0, 1, 2], "probabilities": probabilities, "size": 12}

    def error(noise, sensor, monitor):
        return noise + 8 * np.any((sensor == rare_state) & (monitor == rare_state), axis=1)

    inputs = {"noise": stats.norm(), "sensor": unit(1e-4), "monitor": unit(1e-3)}
    assert aerorisk.probability(error, inputs, above=6, limit=1e-7).verdict == verdict
