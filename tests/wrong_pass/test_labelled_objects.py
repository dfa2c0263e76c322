"""Objects of pandas and numpy whose labels or masks change what their values mean."""

import numpy as np
import pytest
from scipy import signal, stats

import aerorisk
from aerorisk import InputError, ModelError
from helpers import NORMAL, agrees, codes, solve

pd = pytest.importorskip("pandas")
Q = stats.norm.sf
FEW = {"budget": 2000, "method": "mixture"}


@pytest.mark.parametrize("rows", ["cab", "abc", None])
def test_a_correlation_matrix_is_matched_by_its_labels(rows):
    matrix = pd.DataFrame([[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]], list("cab"), list("cab"))
    matrix = matrix.loc[list(rows)] if rows else matrix.reset_index(drop=True)
    inputs = dict.fromkeys("abc", NORMAL)
    for correlation in (matrix, {"between": list("abc"), "matrix": matrix}):
        result = aerorisk.probability(
            lambda a, b, c: a + b, inputs, above=7, correlation=correlation, **FEW
        )
        assert agrees(result, Q(7 / 3.6**0.5))


def test_a_covariance_takes_the_order_of_its_mean():
    def ask(labels):
        vector = {
            "distribution": "multivariate-normal",
            "mean": pd.Series({"x": 0.0, "y": 0.0}),
            "covariance": pd.DataFrame(np.diag([1, 4.0]), labels, labels),
        }
        return aerorisk.probability(lambda v: v[:, 0], {"v": vector}, above=6, **FEW)

    assert agrees(ask(["y", "x"]), Q(3))
    with pytest.raises(InputError, match="has the labels"):
        ask(["z", "x"])


@pytest.mark.long
@pytest.mark.parametrize("clean", ["copy", "dropna", "sort_values"])
def test_correlated_columns_are_noticed_as_separate_series(clean):
    values = np.random.default_rng(2).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 200)
    frame = pd.DataFrame(values, columns=["a", "b"])
    frame.loc[7, "a"] = np.nan
    inputs = {
        name: {"distribution": "normal", "data": getattr(frame[name], clean)()} for name in frame
    }
    result = aerorisk.probability(lambda a, b: a + b, inputs, above=5.3, limit=1e-3, budget=10_000)
    assert result.verdict == "inconclusive" and "correlated-data" in codes(result)


def test_a_frame_of_runs_shows_dropped_and_clipped_runs():
    def verdict(frame):
        question = {"output": "miss", "above": 5, "limit": 0.01}
        return solve({"model": {"kind": "runs", "table": frame}, "question": [question]}).verdict

    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(1000, 2)), columns=["wind", "miss"])
    assert verdict(frame) == "pass"
    assert verdict(frame[frame.miss < 2.5]) == "inconclusive"
    assert verdict(frame.assign(miss=frame.miss.clip(upper=2.345))) == "inconclusive"


def test_a_masked_value_is_a_failed_call():
    result = aerorisk.probability(
        lambda x: np.ma.masked_less(x, -2),
        {"x": NORMAL},
        above=3,
        invalid="event",
        method="monte-carlo",
        budget=5000,
    )
    assert agrees(result, Q(2) + Q(3))


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x, Y: pd.Series(x + Y).sort_values(), ModelError, "another order"),
        (lambda x, y=0, **_: x + y, InputError, "letter case"),
    ],
    ids=["sorted-output", "misspelt-input"],
)
def test_values_that_would_reach_the_wrong_place_are_refused(function, error, message):
    with pytest.raises(error, match=message):
        aerorisk.probability(function, {"x": NORMAL, "Y": NORMAL}, above=4, **FEW)


@pytest.mark.long
def test_a_fit_to_a_time_series_is_doubted_unless_it_is_shuffled_or_sorted():
    def is_doubted(values):
        inputs = {"gust": {"distribution": "normal", "data": values}}
        result = aerorisk.probability(lambda gust: gust, inputs, above=12, budget=10_000)
        return "correlated-data" in codes(result)

    rng = np.random.default_rng(0)
    record = signal.lfilter([1], [1, -0.95], rng.normal(size=200))
    assert is_doubted(record)
    assert not is_doubted(rng.permutation(record)) and not is_doubted(np.sort(record))


def test_durations_are_not_fitted_in_nanoseconds():
    lives = pd.Series(pd.to_timedelta([900, 4000, 2500, 18_000, 7000], unit="h"))
    inputs = {"life": {"distribution": "exponential", "data": lives}}
    with pytest.raises(InputError, match="durations have no unit"):
        aerorisk.probability(lambda life: life, inputs, below=1000)
