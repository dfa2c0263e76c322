"""Ten problems whose whole exceedance curve is known: (formula, inputs, event, true curve)."""

import numpy as np
from scipy import integrate, special, stats

from helpers import NORMAL

Q = stats.norm.sf


def normals(size):
    return {"x": NORMAL | {"size": size}}


def parabola(level):
    return integrate.quad(lambda z: stats.norm.pdf(z) * Q(level + 0.2 * z**2), -9, 9)[0]


def product(level):
    tail = integrate.quad(special.k0, abs(level), np.inf)[0] / np.pi
    return tail if level > 0 else 1 - tail


EXPONENTIALS = {"x": {"distribution": "exponential", "rate": 1, "size": 8}}
MARGIN = {
    "strength": {"distribution": "normal", "mean": 500, "std": 40},
    "load": {"distribution": "normal", "mean": 200, "std": 30},
}
CURVES = {
    "linear": ("x[0] + x[1]", normals(2), {"above": 8}, lambda t: Q(t / 2**0.5)),
    "fifty-inputs": ("sum(x)", normals(50), {"above": 40}, lambda t: Q(t / 50**0.5)),
    "margin": ("strength - load", MARGIN, {"below": 0}, lambda t: Q((300 - t) / 50)),
    "two-sided": ("abs(x[0])", normals(5), {"above": 6}, lambda t: 2 * Q(t)),
    "sphere": ("norm(x)", normals(20), {"above": 8.5}, lambda t: stats.chi.sf(t, 20)),
    "series": (
        "max(x[0], x[1], x[2], x[3])",
        normals(4),
        {"above": 5.5},
        lambda t: -np.expm1(4 * stats.norm.logcdf(t)),
    ),
    "parallel": ("min(x[0], x[1], x[2])", normals(3), {"above": 3}, lambda t: Q(t) ** 3),
    "gamma": ("sum(x)", EXPONENTIALS, {"above": 35}, lambda t: stats.gamma.sf(t, 8)),
    "parabola": ("x[0] - 0.2 * x[1]**2", normals(10), {"above": 5}, parabola),
    "product": ("x[0] * x[1]", normals(2), {"above": 16}, product),
}
