"""The worst case over ranges, where the search is known to be weak."""

import pytest

from helpers import NORMAL, formula, solve


@pytest.mark.long
def test_the_worst_corner_of_a_mean_with_a_rare_loss():
    """The mean is 0.03106 at the lowest redline and the widest scatter, which is over the limit."""
    inputs = {
        "redline": {"between": [111, 114]},
        "pc": {"distribution": "normal", "mean": 100, "std": {"between": [2.5, 3.2]}},
        "vib": NORMAL,
    }
    loss = "90 * max(pc - redline, 0) + 4500 * (vib > 4.6)"
    scenario = formula(loss, inputs, kind="expectation", limit=0.02)
    assert all(solve(scenario, seed=seed).verdict != "pass" for seed in range(4))
    if any(solve(scenario, seed=seed, budget=20_000).verdict == "pass" for seed in range(4)):
        pytest.xfail("a known fault: at this budget the pilot runs can rank the corners wrongly")
