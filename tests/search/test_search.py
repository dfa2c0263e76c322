"""Exploration samples and the design-point search, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from aerorisk.core.sample import Level
from aerorisk.search.design_point import DesignPoint, find_design_point, gradient, line_search
from aerorisk.search.exploration import exploration_points, hit_probability
from aerorisk.search.step_rules import HasoferLind, NewtonAscent
from aerorisk.search.tracing import descend


@pytest.mark.parametrize("width", [1, 2, 5, 50])
@pytest.mark.parametrize("probability", [1e-3, 1e-8, 1e-15])
def test_the_stated_power_is_no_more_than_the_true_one(width, probability):
    count = 100_000
    points = exploration_points(probability, count, width, np.random.default_rng(0))
    share = np.mean(points.sum(axis=1) / width**0.5 > stats.norm.isf(probability))
    stated = hit_probability(probability, probability)
    assert 0.045 < stated < share + 4 * (share / count) ** 0.5


@pytest.mark.parametrize(
    ("margin", "expected", "tolerance"),
    [
        (lambda u: np.expm1(u[:, 0] + u[:, 1] - 6), [3, 3, 0], 0.05),
        (lambda u: np.minimum(u[:, 0] - 3, 20 * (u[:, 1] - 2)), [3, 2, 0], 0.1),
        (lambda u: np.where(u[:, 0] > 4, 1.0, -1), [4, 0, 0], 1),
    ],
    ids=["flat", "corner", "step"],
)
def test_a_hit_is_followed_to_its_design_point(margin, expected, tolerance):
    rng = np.random.default_rng(0)
    point, _ = descend(margin, np.array([6.0, 5.0, -7.0, *3 * rng.standard_normal(7)]), rng)
    assert np.linalg.norm(point - np.pad(expected, (0, 7))) < tolerance


def test_gradients_at_several_points_are_zero_only_where_a_value_is_infinite():
    def margin(u):
        return np.where(u[:, 0] > 5, np.inf, u[:, 0] ** 2 + 3 * u[:, 1])

    slopes = gradient(margin, np.array([[1.0, 0], [2, 1], [6, 0]]), 1e-7)
    assert slopes == pytest.approx(np.array([[2, 3], [4, 3], [0, 0]]), abs=1e-5)


def test_the_line_search_brackets_the_first_crossing_of_each_segment():
    segments = np.array([[[0.0], [9.0]], [[2.5], [9.0]], [[0.0], [1.0]]])
    crossing, inside, never = line_search(lambda u: np.sin(u[:, 0] - 2), segments, 9, 3)
    assert crossing.root == pytest.approx([2], abs=1e-6)
    assert inside.points.tolist() == [[2.5], [2.5]]
    assert never.margins[1] < 0


def test_hasofer_lind_steps_converge_on_a_curved_limit_state():
    def margin(u):
        return u[:, 0] * u[:, 1] - 8

    end = find_design_point(margin, DesignPoint(np.array([1.0, 3.0]), -5.0), HasoferLind(0.0))
    assert end.converged and end.reliability_index == pytest.approx(4, abs=1e-4)


def test_newton_steps_end_inside_a_small_ball():
    def score(u):
        return -np.linalg.norm(u - [3, 1], axis=1)

    start = DesignPoint(np.zeros(2), -(10**0.5))
    end = find_design_point(score, start, NewtonAscent(Level(-0.01), max_steps=5))
    assert end.converged and np.linalg.norm(end.point - [3, 1]) < 0.01
