"""Problems drawn at random, each with its exact answer. `problem(seed)` makes one.

An event is the union or the intersection of parts that use separate inputs, so its probability
follows from theirs. Slopes differ by up to 30 times, which hides the steep parts from the median.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy import special, stats
from scipy.integrate import fixed_quad
from scipy.optimize import brentq

from helpers import NORMAL

DIMENSIONS = (2, 3, 4, 6, 8, 12, 16, 20, 30, 50)
LAWS = (
    stats.lognorm(0.4),
    stats.gumbel_r(),
    stats.expon(),
    stats.weibull_min(1.8),
    stats.uniform(),
    stats.t(5),
)
GRID = (np.arange(2000) + 0.5) / 2000


@dataclass(frozen=True)
class Part:
    """A statistic of `width` standard normal inputs, and its chance to pass each value."""

    width: int
    statistic: Callable
    tail: Callable

    def margin(self, chance, slope):
        """The part, moved so that it passes 0 with this chance."""
        edge = brentq(lambda t: self.tail(t) - chance, -60, 400, xtol=1e-13)
        return Part(
            self.width,
            lambda z: slope * (self.statistic(z) - edge),
            lambda t: self.tail(edge + t / slope),
        )


def plane(rng, room):
    return Part(1, lambda z: z[:, 0], lambda t: special.ndtr(-t))


def two_sided(rng, room):
    return Part(1, lambda z: np.abs(z[:, 0]), lambda t: 2 * special.ndtr(-max(t, 0)))


def sphere(rng, room):
    width = int(rng.integers(1, room + 1))
    return Part(width, lambda z: np.linalg.norm(z, axis=1), stats.chi(width).sf)


def ball(rng, room):
    width, offset = int(rng.integers(min(room, 2), min(room, 6) + 1)), rng.uniform(0.5, 3.5)
    centre = offset / math.sqrt(width)
    return Part(
        width,
        lambda z: -np.linalg.norm(z - centre, axis=1),
        lambda t: special.chndtr(min(t, 0) ** 2, width, offset**2),
    )


def paraboloid(rng, room):
    bent = int(rng.integers(1, min(room, 10))) if room > 1 else 0
    if not bent:
        return plane(rng, room)
    curvature = rng.choice([-0.5, 0.25]) * rng.uniform(0.1, 1) / math.sqrt(bent)
    radii = 14 * GRID
    masses = stats.chi.pdf(radii, bent) * 14 / len(GRID)
    return Part(
        bent + 1,
        lambda z: z[:, 0] + curvature * np.sum(z[:, 1:] ** 2, axis=1),
        lambda t: masses @ special.ndtr(curvature * radii**2 - t),
    )


def band(rng, room):
    """The distance to a parabola, a wave, a cubic or a circle: the event is a thin strip."""
    offset, bend, shape = rng.uniform(2.5, 4.5), rng.uniform(0.1, 0.8), rng.integers(4)
    if shape == 3:
        radius, inside = 3 * bend, stats.ncx2(2, offset**2).cdf
        return Part(
            2,
            lambda z: -np.abs(np.hypot(z[:, 0], z[:, 1] - offset) - radius),
            lambda t: inside((radius - min(t, 0)) ** 2) - inside(max(radius + min(t, 0), 0) ** 2),
        )

    def curve(x):
        return offset - bend * [x**2, 2 * np.sin(2 * x), x**3 / 3][shape]

    line = 16 * GRID - 8
    masses, heights = stats.norm.pdf(line) * 16 / len(GRID), curve(line)
    return Part(
        2,
        lambda z: -np.abs(z[:, 1] - curve(z[:, 0])),
        lambda t: masses @ (special.ndtr(-heights - min(t, 0)) - special.ndtr(min(t, 0) - heights)),
    )


def exponential_sum(rng, room):
    width = int(rng.integers(1, room + 1))
    return Part(
        width,
        lambda z: -special.log_ndtr(-z).sum(axis=1) / math.sqrt(width),
        lambda t: special.gammaincc(width, max(t, 0) * math.sqrt(width)),
    )


def joined(parts, union):
    ends = np.cumsum([part.width for part in parts])

    def statistic(z):
        margins = [p.statistic(z[:, e - p.width : e]) for p, e in zip(parts, ends, strict=True)]
        return (np.max if union else np.min)(margins, axis=0)

    def tail(t):
        chances = np.minimum([part.tail(t) for part in parts], 1 - 1e-16)
        return -np.expm1(np.log1p(-chances).sum()) if union else chances.prod()

    return Part(int(ends[-1]), statistic, tail)


def slope(rng):
    return 30 ** rng.random()


def several(rng, chance, makers, size):
    """The union of parts whose chances differ by up to 100 times."""
    shares, parts = 100 ** rng.random(len(makers)), []
    for maker, share in zip(makers, shares / shares.sum(), strict=True):
        room = size - sum(part.width for part in parts) - (len(makers) - len(parts) - 1)
        parts.append(maker(rng, room).margin(chance * share, slope(rng)))
    return joined(parts, union=True)


def union(rng, chance, size):
    count = int(rng.integers(2, min(size, 5) + 1))
    return several(rng, chance, rng.choice([plane, plane, two_sided], count), size)


def oblique(rng, chance, size):
    """Half-spaces at any angles in a plane, so that they overlap."""
    count, angles = int(rng.integers(2, 5)), 2 * np.pi * GRID
    turns, slopes = rng.uniform(0, 2 * np.pi, count), 30 ** rng.random(count)
    offsets = stats.norm.isf(chance / 30 ** rng.random(count))
    normals = np.array([np.cos(turns), np.sin(turns)])
    cosines = np.maximum(np.cos(angles[:, None] - turns), 1e-9)
    return Part(
        2,
        lambda z: (slopes * (z @ normals - offsets)).max(axis=1),
        lambda t: np.exp(-(np.maximum((offsets + t / slopes) / cosines, 0).min(1) ** 2) / 2).mean(),
    )


def switch(rng, chance, size):
    """A smooth part, and one that gives no warning."""
    share = rng.uniform(0.05, 0.95)
    edge = stats.norm.isf(chance * share)
    jump = Part(1, lambda z: np.where(z[:, 0] > edge, 3, -99), lambda t: chance * share * (t < 3))
    return joined([plane(rng, 1).margin(chance * (1 - share), 1), jump], union=True)


def intersection(rng, chance, size):
    shares = rng.dirichlet(np.full(int(rng.integers(2, min(size, 4) + 1)), 4))
    return joined([plane(rng, 1).margin(chance**each, slope(rng)) for each in shares], union=False)


def alone(*makers):
    return lambda rng, chance, size: rng.choice(makers)(rng, size).margin(chance, slope(rng))


def mixed(rng, chance, size):
    """A curved or a bounded part, and a half-space that is too steep to show at the median."""
    share = rng.uniform(0.03, 0.97)
    first = rng.choice([paraboloid, sphere, ball])(rng, size - 1).margin(chance * share, 1)
    return joined([first, plane(rng, 1).margin(chance * (1 - share), 3 * slope(rng))], union=True)


def targets(rng, chance, size):
    """Separate small balls, and the distance to the nearest."""
    parts = []
    for left in range(min(int(rng.integers(2, 4)), size), 0, -1):
        room = (size - sum(part.width for part in parts)) // left
        parts.append(ball(rng, room).margin(chance / 10 ** rng.random(), 1))
    return joined(parts, union=True)


def hidden_bounded(rng, chance, size):
    """A ball or a paraboloid that may be too steep to show, beside a half-space."""
    return several(rng, chance, [rng.choice([paraboloid, ball]), plane], size)


EVENTS = {
    "union": union,
    "oblique": oblique,
    "switch": switch,
    "intersection": intersection,
    "ball": alone(ball),
    "curved": alone(paraboloid, paraboloid, sphere, exponential_sum),
    "mixed": mixed,
}
# The search for missed regions makes no claim about these, so they are measured apart.
BOUNDED = {"targets": targets, "hidden-bounded": hidden_bounded, "thin": alone(band)}


@dataclass(frozen=True)
class Generated:
    family: str
    scenario: dict
    truth: Callable
    """Of the result, since a zone's escape probability is that of the polygon delivered."""


def scenario(function, inputs, question, **model):
    model = {"kind": "python", "function": function, **model}
    return {"model": model, "inputs": inputs, "question": [question]}


def in_normals(rng, size, function, question, **model):
    """A function of the first few of `size` normal inputs, or of as many oblique directions."""
    turn = stats.ortho_group.rvs(size, random_state=rng) if rng.random() < 0.6 else np.eye(size)
    turn = turn[rng.permutation(size)]
    inputs = {"x": NORMAL | {"size": size}}
    return scenario(lambda x: function(x @ turn), inputs, question, **model)


def asked(rng, part):
    """A question about the part plus a constant, the constant, and the answer."""
    level, chance, kind = rng.uniform(2, 10), float(part.tail(0)), rng.random()
    if kind < 0.7:
        return {"above": level}, level, chance
    if kind < 0.88:
        return {"kind": "quantile", "exceedance": chance}, level, level
    ends = np.sort([0, 3, *np.geomspace(1e-7, 3000, 50)])
    tail = np.vectorize(part.tail, otypes=[float])
    excess = sum(fixed_quad(tail, *each, n=12)[0] for each in pairwise(ends)) / chance
    return {"kind": "expectation", "given": {"above": level}}, level, level + excess


def event(family, rng, size):
    part = (EVENTS | BOUNDED)[family](rng, 10 ** -rng.uniform(2.5, 9), size)
    question, level, truth = asked(rng, part)
    return in_normals(
        rng, size, lambda z: level + part.statistic(z[:, : part.width]), question
    ), truth


def other_laws(rng, size):
    """The worst of several inputs of other laws, each against its own limit."""
    count, chance = int(rng.integers(1, min(size, 4) + 1)), 10 ** -rng.uniform(2.5, 7)
    laws = [LAWS[k] for k in rng.integers(len(LAWS), size=count)]
    parts = [
        Part(1, lambda x: x[:, 0], law.sf).margin(chance / 30 ** rng.random(), slope(rng))
        for law in laws
    ]
    part = joined(parts, union=True)
    question, level, truth = asked(rng, part)
    inputs = {f"x{k}": law for k, law in enumerate(laws)}
    if size > count:
        inputs["idle"] = {"distribution": "exponential", "rate": 1, "size": size - count}

    def function(idle=None, **x):
        return level + part.statistic(np.column_stack(list(x.values())))

    return scenario(function, inputs, question), truth


def rare_loss(rng, size):
    """An ordinary cost, and a ramp or a step far out that is worth a good part of the mean."""
    edge, worth, column = rng.uniform(3, 5), rng.uniform(0.1, 1.5), int(rng.random() < 0.8)
    ramp = rng.random() < 0.7
    mean = stats.norm.pdf(edge) - edge * stats.norm.sf(edge) if ramp else stats.norm.sf(edge)

    def function(z):
        loss = np.maximum(z[:, column] - edge, 0) if ramp else z[:, column] > edge
        return 1 + 0.1 * z[:, 0] + worth / mean * loss

    return in_normals(rng, size, function, {"kind": "expectation"}), 1 + worth


def heavy_mean(rng, size):
    kind, count, question = rng.integers(3), int(rng.integers(1, min(size, 3) + 1)), {}
    question["kind"] = "expectation"
    if kind == 0:
        shape = rng.uniform(1.5, 4)
        inputs = {"x": {"distribution": "scipy.pareto", "b": shape, "size": size}}
        truth = count * shape / (shape - 1)
        return scenario(lambda x: x[:, :count].sum(axis=1), inputs, question), truth
    sigmas = rng.uniform(0.5, 3.5, count)
    return (
        in_normals(rng, size, lambda z: np.exp(sigmas * z[:, :count]).sum(axis=1), question),
        float(np.exp(sigmas**2 / 2).sum()),
    )


def zone(rng, size):
    """A bent cloud. Half the time a rare fault throws it aside."""
    bend, exceedance = rng.uniform(0, 0.4), 10 ** -rng.uniform(2, 6)
    fault = exceedance * 10 ** rng.uniform(-1, 1) * (rng.random() < 0.5)
    edge = stats.norm.isf(fault)

    def place(a, b, faulty):
        return 3 * a + 40 * faulty, b + bend * a**2

    def escape(result):
        region = shapely.geometry.shape(result.levels[0].geometry)
        shapely.prepare(region)
        line = np.linspace(-7, 7, 701)
        a, b = (each.ravel() for each in np.meshgrid(line, line))
        masses = np.exp(-(a**2 + b**2) / 2) / (2 * np.pi) * (line[1] - line[0]) ** 2
        outside = [masses[~shapely.contains_xy(region, *place(a, b, k))].sum() for k in (0, 1)]
        return (1 - fault) * outside[0] + fault * outside[1]

    question = {"kind": "zone", "outputs": ["a", "b"], "exceedance": exceedance}
    return in_normals(
        rng,
        max(size, 3),
        lambda z: place(*z[:, :2].T, z[:, 2] > edge),
        question,
        outputs=["a", "b"],
    ), escape


OTHERS = {"laws": other_laws, "rare-loss": rare_loss, "heavy-mean": heavy_mean, "zone": zone}
FAMILIES = [*EVENTS, *OTHERS, "union", "curved"]


def problem(seed, families=FAMILIES):
    rng = np.random.default_rng([seed, 1])
    family, size = families[seed % len(families)], int(rng.choice(DIMENSIONS))
    made, truth = OTHERS[family](rng, size) if family in OTHERS else event(family, rng, size)
    return Generated(family, made, truth if callable(truth) else lambda result: truth)
