"""All that has been learnt about where the answer comes from."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.goal import Goal
from ...core.numerics import Array, effective_size, log_sum, resample
from ...core.sample import WeightedSample
from ...densities.training import TrainingSet, tempered

MOST_POINTS = 2500


def redundancy(dimension: int) -> int:
    """About how many states of a Markov chain are worth one independent point."""
    return min(3 + dimension, 15)


@dataclass(frozen=True)
class Finding:
    """The points of one sample that matter, weighed by their part in the answer."""

    points: Array
    log_weights: Array
    log_importance: Array
    log_mass: float
    """The log of this sample's estimate of the mean importance: for an event, its probability."""
    size: float
    chained: bool

    @classmethod
    def of(cls, sample: WeightedSample, goal: Goal, chained: bool = False) -> "Finding | None":
        importance = goal.importance(sample)
        if not (wanted := importance > 0).any():
            return None
        log_importance = np.log(importance[wanted])
        logs = sample.log_weights[wanted] + log_importance
        log_mass = float(log_sum(logs))
        size = effective_size(np.exp(logs - log_mass)) / (
            redundancy(sample.batch.points.shape[1]) if chained else 1
        )
        return cls(
            sample.batch.points[wanted], logs - log_mass, log_importance, log_mass, size, chained
        )


@dataclass(frozen=True)
class Trial:
    """Points on which to judge a proposal: Σ exp(log_costs - log_ratio) is its second moment."""

    points: Array
    log_costs: Array


def leading(findings: list[Finding]) -> Finding:
    """The finding whose mass is most believed: the largest of those that rest on enough points."""
    sound = [each for each in findings if each.size >= 5 and not each.chained]
    return max(sound or findings, key=lambda each: each.log_mass)


@dataclass(frozen=True)
class Lesson:
    training: TrainingSet
    """Points weighed by their part in the answer, to fit to."""
    survey: TrainingSet
    """The same with nearly even weights, so that a mode that is badly sampled still shows."""
    trial: Trial
    """Other points, to judge the fits on."""


def lesson(findings: list[Finding], held_share: float, rng: Generator) -> Lesson:
    """Chained points are too alike to split, so they judge only while there is nothing else."""
    best, dimension = leading(findings), findings[0].points.shape[1]
    only_chains = all(each.chained for each in findings)
    fit, survey, judge = [], [], []
    for age, finding in enumerate(reversed(findings)):
        # A sample that found less than the best one missed something, and counts for less.
        shortfall = min(finding.log_mass - best.log_mass, 0)
        held = rng.random(len(finding.points)) < held_share
        shared = finding.chained or held.all() or not held.any()
        logs = tempered(finding.log_weights, min(len(held) / 4, 50 + 2 * dimension))
        size = finding.size if finding.chained else effective_size(np.exp(logs))
        # Flattened weights are biased, and a later round's are less so.
        size *= (0.5**age if finding.chained or size > finding.size else 1) * math.exp(
            max(shortfall, -2)
        )
        fit.append((finding.points, logs + math.log(size), ~held | shared))
        survey.append(
            (finding.points, tempered(logs, len(held) / 2) + math.log(size), ~held | shared)
        )
        if finding.chained == only_chains:
            trust = math.log(max(finding.size, 5)) + shortfall
            judge.append((finding, finding.log_weights + trust, held | shared))
    points, log_weights = _gathered([(each.points, logs, rows) for each, logs, rows in judge])
    log_importance = np.concatenate([each.log_importance[rows] for each, _, rows in judge])
    trial = Trial(points, log_weights - log_sum(log_weights) + log_importance - best.log_mass)
    return Lesson(_training(fit, rng), _training(survey, rng), _thinned(trial, log_weights, rng))


def _gathered(parts: list[tuple[Array, Array, Array]]) -> tuple[Array, Array]:
    points = np.concatenate([points[rows] for points, _, rows in parts])
    return points, np.concatenate([logs[rows] for _, logs, rows in parts])


def _training(parts: list[tuple[Array, Array, Array]], rng: Generator) -> TrainingSet:
    """The weights of each part add up to the number of independent points that it is worth."""
    points, log_weights = _gathered(parts)
    weights = np.exp(log_weights)
    return TrainingSet(points, weights / weights.sum(), max(weights.sum(), 1)).at_most(
        MOST_POINTS, rng
    )


def _thinned(trial: Trial, log_weights: Array, rng: Generator) -> Trial:
    if len(log_weights) <= MOST_POINTS:
        return trial
    odds = np.exp(log_weights - log_sum(log_weights)) + 0.25 / len(log_weights)
    rows, repeats = np.unique(resample(odds, MOST_POINTS, rng), return_counts=True)
    return Trial(
        trial.points[rows],
        trial.log_costs[rows] + np.log(repeats * odds.sum() / MOST_POINTS / odds[rows]),
    )
