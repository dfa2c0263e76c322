"""Pairs of outputs whose least zones are known, as functions of standard normal inputs."""

import math

import numpy as np
import shapely
from scipy import stats
from scipy.special import ndtr


def ellipse(u):
    return 3e5 + 4e4 * u[:, 0] + 10 * u[:, 1], 2e-3 * u[:, 0] + 1e-4 * u[:, 1]


def banana(u):
    return 2 * u[:, 0], u[:, 1] + 0.5 * u[:, 0] ** 2


def lobes(u):
    return u[:, 0] + np.where(u[:, 2] > 0, 8, -8), u[:, 1]


def ring(u):
    angle, radius = 2 * np.pi * ndtr(u[:, 0]), 10 + u[:, 1]
    return radius * np.cos(angle), radius * np.sin(angle)


def disc(exceedance):
    return -2 * math.pi * math.log(exceedance)


def band(exceedance):
    """The least annulus, over how the escapes are shared between its inside and its outside."""
    inside = np.linspace(0.01, 0.99, 99) * exceedance
    inner, outer = 10 + stats.norm.ppf(inside), 10 + stats.norm.isf(exceedance - inside)
    return math.pi * np.min(outer**2 - inner**2)


# Maps that keep areas in proportion keep the least zone, which for two normals is a disc.
LEAST_AREAS = {
    ellipse: lambda p: (4e4 * 1e-4 - 10 * 2e-3) * disc(p),
    banana: lambda p: 2 * disc(p),
    lobes: lambda p: 2 * disc(p),
    ring: band,
}


def true_escape(function, geometry):
    """By quadrature over the first two inputs, and both signs of the third."""
    zone, line = shapely.geometry.shape(geometry), np.linspace(-7.5, 7.5, 1201)
    first, second = (each.ravel() for each in np.meshgrid(line, line))
    mass = stats.norm.pdf(first) * stats.norm.pdf(second) * (line[1] - line[0]) ** 2
    shapely.prepare(zone)
    signs = (-1, 1) if function is lobes else (1,)
    outputs = [
        function(np.column_stack([first, second, np.full(len(mass), sign)])) for sign in signs
    ]
    return np.mean([mass[~shapely.contains_xy(zone, *each)].sum() for each in outputs])
