"""Events that make other tools silently wrong, with their exact probabilities."""

import math

from scipy.stats import norm

from helpers import NORMAL, formula

PAIR = {"x": NORMAL, "y": NORMAL}
EXPONENTIAL = {"x": {"distribution": "exponential", "rate": 1}}
UNIFORM = {"x": {"distribution": "uniform", "low": 0, "high": 1}}

AWKWARD = {
    "floor": (formula("floor(x)", above=3.5), norm.sf(4)),
    "flat-start": (formula("max(x, 2)", above=4), norm.sf(4)),
    "indicator": (formula("where(x > 3, 1, 0)", above=0.5), norm.sf(3)),
    "plateau": (formula("min(x, 2) + max(x - 4, 0)", above=3), norm.sf(5)),
    "band": (formula("x", all=[{"above": 3.5}, {"below": 3.52}]), norm.sf(3.5) - norm.sf(3.52)),
    "lobes": (formula("x * y", PAIR, above=3), 9.819299e-3),
    "lobes-unused": (formula("x * y", PAIR | {"z": NORMAL | {"size": 6}}, above=3), 9.819299e-3),
    "far-tail": (formula("x", EXPONENTIAL, above=45), math.exp(-45)),
    "certain": (formula("x", above=-100), 1.0),
    "likely": (formula("x", UNIFORM, below=0.9), 0.9),
    "nan-as-event": (formula("x + 0 * sqrt(3.3 - x)", invalid="event", above=3), norm.sf(3)),
}
