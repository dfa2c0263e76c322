"""Clustering of yes-or-no features by a latent class model (Lazarsfeld and Henry 1968)."""

import math

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, log_sum_exp, resample

MAX_CLASSES = 32
# The search for the best number of classes goes at least this far.
MIN_TRIED_CLASSES = 8
EM_ITERATIONS = 12
# A class must raise the log-likelihood by this much, and by this much for each of its features.
# Both exceed Akaike's penalty, because a whole density is later fitted to each class.
CLASS_PENALTY = 12.0
FEATURE_PENALTY = 2.5


def cluster_patterns(features: Array, counts: Array, rng: Generator) -> Array:
    """Return the class of each row of a mask, where row i is worth `counts[i]` observations.

    The number of classes is doubled for as long as the penalised likelihood rises.
    """
    _, first_rows, pattern_of_row = np.unique(
        np.packbits(features, axis=1), axis=0, return_index=True, return_inverse=True
    )
    patterns = features[first_rows].astype(float)
    pattern_counts = np.bincount(pattern_of_row.ravel(), counts)
    best_score, best_labels = -math.inf, np.zeros(len(patterns), int)
    class_count = 1
    while class_count <= min(MAX_CLASSES, 2 * len(patterns)):
        score, labels = _fit(patterns, pattern_counts, class_count, rng)
        if score > best_score:
            best_score, best_labels = score, labels
        elif class_count >= MIN_TRIED_CLASSES:
            break
        class_count *= 2
    return best_labels[pattern_of_row.ravel()]


def _fit(patterns: Array, counts: Array, class_count: int, rng: Generator) -> tuple[float, Array]:
    """Run EM from k-means++ centres, and return the penalised log-likelihood and the labels."""
    distances: list[Array] = []
    selection = counts
    for _ in range(class_count):
        centre = patterns[resample(selection, 1, rng)[0]]
        tie_breaks = rng.random(len(patterns)) / 100
        distances.append(patterns @ (1 - 2 * centre) + centre.sum() + tie_breaks)
        selection = counts * np.min(distances, axis=0) ** 2
    log_terms = -np.array(distances)
    overall = (counts @ patterns + 1 / 2) / (counts.sum() + 1)
    for _ in range(EM_ITERATIONS):
        members = np.exp(np.maximum(log_terms - log_sum_exp(log_terms), -50)) * counts
        sizes = members.sum(axis=1, keepdims=True) + 1e-9
        present = members @ patterns
        rates = (present + overall / 2) / (sizes + 1 / 2)
        log_terms = (np.log(rates) - np.log1p(-rates)) @ patterns.T
        log_terms += np.log1p(-rates).sum(axis=1, keepdims=True) + np.log(sizes / counts.sum())
    penalty = CLASS_PENALTY * np.sum(sizes > 1 / 2) + FEATURE_PENALTY * np.sum(present > 1 / 2)
    return float(counts @ log_sum_exp(log_terms) - penalty), log_terms.argmax(axis=0)
