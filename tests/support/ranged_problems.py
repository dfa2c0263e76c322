"""Problems with ranges that are composed at random, each with its exact worst case.

A problem has up to three failure modes along orthogonal directions. Each range shifts one or two of
them: linearly, through a peak, or as the mean or the standard deviation of an input. The position
of a peak may itself be uncertain, as that of a resonance is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

KINDS = ("linear", "peak", "decades", "mean", "std", "resonance")
KIND_SHARES = (0.25, 0.25, 0.15, 0.15, 0.1, 0.1)
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
OFFSETS = np.linspace(-6, 6, 121)
OFFSET_WEIGHTS = stats.norm.pdf(OFFSETS) / stats.norm.pdf(OFFSETS).sum()


@dataclass(frozen=True)
class Effect:
    """What one range does, as a function of the position `t` from 0 to 1 within it."""

    kind: str
    heights: np.ndarray
    """The shift of each mode, in standard deviations."""
    centre: float
    width: float
    """The full width of a peak at half its height."""
    is_gaussian: bool

    def shape(self, t, offset=0.0):
        if self.kind in ("linear", "mean"):
            return t
        distance = 2 * (t - self.centre) / self.width - offset / 2
        return 2.0 ** -(distance**2) if self.is_gaussian else 1 / (1 + distance**2)


@dataclass(frozen=True)
class RangedProblem:
    scenario: dict
    truth: float
    kinds: list[str]


def _effects(rng, mode_count):
    effects = []
    for _ in range(rng.integers(1, 11)):
        kind = rng.choice(KINDS, p=KIND_SHARES)
        if kind in ("std", "resonance") and any(each.kind == kind for each in effects):
            kind = "linear"
        heights = np.zeros(mode_count)
        for mode in rng.permutation(mode_count)[: 1 + (kind == "linear" and rng.random() < 0.4)]:
            is_signed = kind in ("linear", "mean")
            heights[mode] = rng.uniform(0.1, 2) * (rng.choice([-0.6, 0.6]) if is_signed else 1)
        width = 10 ** rng.uniform(-2, -0.5)
        effects.append(Effect(kind, heights, rng.uniform(0.03, 0.97), width, rng.random() < 0.5))
    return effects


def _probability(effects, thresholds, positions):
    """Return the exact probability for each row of positions."""
    margins = np.tile(-thresholds, (len(positions), len(OFFSETS), 1))
    spreads = np.ones(margins.shape)
    for effect, t in zip(effects, positions.T[:, :, None], strict=True):
        if effect.kind == "std":
            spreads = spreads + (t[:, :, None] - 1) * effect.heights / 8
        else:
            shape = effect.shape(t, OFFSETS if effect.kind == "resonance" else 0.0)
            margins = margins + shape[:, :, None] * effect.heights
    return -np.expm1(np.log1p(-ndtr(margins / spreads)).sum(axis=2)) @ OFFSET_WEIGHTS


def _worst_case(effects, thresholds):
    """Maximise the exact probability along each range in turn, from each mode's own worst case."""
    highest = 0.0
    for mode in range(len(thresholds)):
        best = np.array([_own_worst(effect, mode) for effect in effects])
        for axis in [*range(len(effects))] * 2:
            positions = np.tile(best, (42, 1))
            positions[1:, axis] = np.linspace(0, 1, 41)
            best = positions[np.argmax(_probability(effects, thresholds, positions))]
        highest = max(highest, _probability(effects, thresholds, best[None])[0])
    return highest


def _own_worst(effect, mode):
    return (
        float(effect.heights[mode] >= 0)
        if effect.kind in ("linear", "mean", "std")
        else effect.centre
    )


def ranged_problem(seed):
    rng = np.random.default_rng([seed, 3])
    mode_count = int(rng.integers(1, 4))
    effects = _effects(rng, mode_count)
    tops = sum(np.maximum(each.heights, 0) * (each.kind != "std") for each in effects)
    thresholds = tops + rng.uniform(2.8, 5) + rng.uniform(0, 0.6, mode_count)
    size = mode_count + int(rng.integers(1, 6))
    directions = np.linalg.qr(rng.standard_normal((size, size)))[0][:mode_count]
    if rng.random() < 0.5:
        directions = np.eye(size)[:mode_count]
    scales = 10 ** rng.uniform(-0.7, 0.7, mode_count)
    is_exponential = rng.random() < 0.25

    inputs = {"u": NORMAL | {"size": size}, "offset": NORMAL}
    for index, effect in enumerate(effects):
        ends = {"between": [0.1, 1000.0] if effect.kind == "decades" else [0.0, 1.0]}
        if effect.kind == "mean":
            ends = NORMAL | {"mean": ends, "std": 1e-6}
        elif effect.kind == "std":
            ends = NORMAL | {"std": {"between": [1 - effect.heights.sum() / 8, 1.0]}}
        inputs[f"c{index}"] = ends

    def function(u, offset, **values):
        loads = u @ directions.T
        shifts = np.zeros(loads.shape)
        for index, effect in enumerate(effects):
            value = values[f"c{index}"]
            if effect.kind == "std":
                loads[:, np.argmax(effect.heights)] = value
                continue
            t = (np.log10(value) + 1) / 4 if effect.kind == "decades" else value
            shape = effect.shape(t, offset if effect.kind == "resonance" else 0.0)
            shifts += np.outer(shape, effect.heights)
        margins = (scales * (loads + shifts - thresholds)).max(axis=1)
        return np.expm1(margins / scales.max() / 2) if is_exponential else margins

    scenario = {
        "model": {"kind": "python", "function": function},
        "inputs": inputs,
        "question": [{"above": 0}],
    }
    return RangedProblem(scenario, _worst_case(effects, thresholds), [e.kind for e in effects])
