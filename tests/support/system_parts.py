"""The building blocks of generated systems. Each has a margin and an exact failure probability.

A block is built for a wanted probability, and reports the probability that it really has. Blocks
use separate inputs, so the probability of a gate follows from those of its members.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import signal, special, stats
from scipy.optimize import brentq


@dataclass(frozen=True)
class Block:
    """A subsystem that fails when at least `needed` of its components have a positive margin."""

    margins: Callable
    """Maps the inputs by name to an `(n, components)` array."""
    needed: int
    probability: float
    tail: Callable | None = None
    """Maps an array of levels to the probability that the block's margin exceeds each."""

    def margin(self, values):
        margins = self.margins(values)
        if self.needed == 1:
            return margins.max(axis=1)
        return np.partition(margins, -self.needed)[:, -self.needed]


@dataclass
class Builder:
    """The random choices and the inputs of the system that is being built."""

    rng: np.random.Generator
    inputs: dict = field(default_factory=dict)

    def add(self, tables):
        """Add one input for each table, and return a function that gives them as columns.

        Equal tables usually become one vector input, and otherwise have separate names.
        """
        first = len(self.inputs)
        are_equal = len(tables) > 1 and all(table == tables[0] for table in tables)
        if are_equal and (len(tables) > 100 or self.rng.random() < 0.7):
            self.inputs[f"v{first}"] = tables[0] | {"size": len(tables)}
            return lambda values: values[f"v{first}"]
        names = [f"x{first + index}" for index in range(len(tables))]
        self.inputs |= dict(zip(names, tables, strict=True))
        return lambda values: np.column_stack([values[name] for name in names])

    def log_uniform(self, low, high, size=None):
        return np.exp(self.rng.uniform(math.log(low), math.log(high), size))

    def count(self, low, high):
        return int(self.log_uniform(low, max(high, low) + 1))


def at_least(needed, probabilities):
    """Return the probability of `needed` or more independent events, which lie along axis 0."""
    if needed == 1:
        return -np.expm1(np.log1p(-np.minimum(probabilities, 1 - 1e-16)).sum(axis=0))
    counts = np.zeros((needed + 1, *np.shape(probabilities)[1:]))
    counts[0] = 1
    for probability in probabilities:
        moved = counts[:-1] * probability
        counts[:-1] -= moved
        counts[1:] += moved
    return counts[-1]


def member_probabilities(needed, ratios, probability):
    """Return probabilities in the given ratios, `needed` of which occur with this probability."""

    def scaled(log_scale):
        return np.minimum(math.exp(log_scale) * ratios / ratios.max(), 0.9)

    def excess(log_scale):
        return math.log(at_least(needed, scaled(log_scale)) + 1e-300) - math.log(probability)

    return scaled(brentq(excess, -60, 10) if excess(10) > 0 else 10)


def part_law(name, rng):
    """Return a part's input table, its scipy distribution, and the sign of its dangerous tail."""
    if name == "normal":
        return {"distribution": "normal", "mean": 0, "std": 1}, stats.norm(), rng.choice([-1, 1])
    if name == "lognormal":
        sigma = rng.uniform(0.3, 1.6)
        return {"distribution": "lognormal", "mu": 0, "sigma": sigma}, stats.lognorm(sigma), 1
    if name == "weibull":
        shape = rng.uniform(5, 25)
        return {"distribution": "weibull", "shape": shape, "scale": 1}, stats.weibull_min(shape), -1
    if name == "life":
        return {"distribution": "exponential", "rate": 1}, stats.expon(), -1
    if name == "gumbel":
        return {"distribution": "gumbel", "location": 0, "scale": 1}, stats.gumbel_r(), 1
    shape = rng.uniform(2.5, 5)
    return {"distribution": "scipy.pareto", "b": shape}, stats.pareto(shape), 1


def bank(builder, probability, count, needed, law):
    """Similar parts, each of which fails when one input passes its own limit."""
    table, distribution, sign = part_law(law, builder.rng)
    is_even = count > 100 or builder.rng.random() < 0.5
    ratios = np.ones(count) if is_even else builder.log_uniform(1, 30, count)
    probabilities = member_probabilities(needed, ratios, probability)
    limits = distribution.isf(probabilities) if sign > 0 else distribution.ppf(probabilities)
    scales = sign * np.maximum(np.abs(limits - distribution.median()), 0.2 * distribution.std())
    columns = builder.add([table] * count)
    beyond = distribution.sf if sign > 0 else distribution.cdf

    def tail(levels):
        if is_even:
            each = beyond(limits[0] + scales[0] * levels)
            return special.betainc(needed, count - needed + 1, each)
        return at_least(needed, beyond(limits[:, None] + scales[:, None] * levels))

    def margins(values):
        return (columns(values) - limits) / scales

    return Block(margins, needed, float(at_least(needed, probabilities)), tail)


def plane(builder, probability, count):
    """A weighted sum of normal inputs."""
    weights = builder.rng.standard_normal(count)
    weights /= np.linalg.norm(weights)
    limit = stats.norm.isf(probability)
    scale = max(limit, 1)
    columns = builder.add([{"distribution": "normal", "mean": 0, "std": 1}] * count)
    return Block(
        lambda values: ((columns(values) * weights).sum(axis=1, keepdims=True) - limit) / scale,
        1,
        probability,
        lambda levels: special.ndtr(-limit - scale * levels),
    )


def heavy_sum(builder, probability, count, law):
    """A sum of positive terms, whose distribution is found by convolution on a fine grid."""
    table, distribution, _ = part_law(law, builder.rng)
    mean = count * distribution.mean()
    top = (
        mean + 8 * math.sqrt(count) * distribution.std() + 2 * distribution.isf(probability / count)
    )
    cells = 1 << 15
    step = top / cells
    # Averaging the survival function over each cell keeps the mean of the rounded term.
    survival = distribution.sf((np.arange(4 * cells) + 0.5) * step / 4).reshape(-1, 4).mean(axis=1)
    masses = -np.diff(survival, prepend=1)
    # Each pair holds the masses and the survival function of a sum, which is doubled repeatedly.
    total, power = None, (masses, survival)
    for bit in reversed(bin(count)[2:]):
        if bit == "1":
            total = _add_terms(total, power) if total else power
        power = _add_terms(power, power)
    index = int(np.argmax(total[1] < probability))
    limit = (index + 0.5) * step
    columns = builder.add([table] * count)
    scale = max(limit - mean, distribution.std())
    return Block(
        lambda values: (columns(values).sum(axis=1, keepdims=True) - limit) / scale,
        1,
        float(total[1][index]),
    )


def _add_terms(first, second):
    cells = len(first[0])
    masses = signal.fftconvolve(first[0], second[0])[:cells]
    return masses, first[1] + signal.fftconvolve(first[0], second[1])[:cells]


def first_order_peak(builder, probability, steps):
    """The peak of a first-order response to white noise, by quadrature of its Markov kernel."""
    correlation = builder.rng.uniform(0.5, 0.96)
    two_sided = builder.rng.random() < 0.5
    limit = stats.norm.isf(probability / steps / (1 + two_sided))
    shock = math.sqrt(1 - correlation**2)
    low = -limit if two_sided else -7.0
    nodes, weights = np.polynomial.legendre.leggauss(160)
    nodes = low + (nodes + 1) * (limit - low) / 2
    weights = weights * (limit - low) / 2
    kernel = weights[:, None] * stats.norm.pdf(nodes[:, None], correlation * nodes, shock)
    leaving = stats.norm.sf(limit, correlation * nodes, shock)
    if two_sided:
        leaving += leaving[::-1]
    masses = weights * stats.norm.pdf(nodes)
    total = (1 + two_sided) * stats.norm.sf(limit)
    for _ in range(steps - 1):
        total += leaving @ masses
        masses = kernel @ masses
    columns = builder.add([{"distribution": "normal", "mean": 0, "std": 1}] * steps)

    def margins(values):
        shocks = shock * columns(values)
        shocks[:, 0] /= shock
        response = signal.lfilter([1], [1, -correlation], shocks, axis=1)
        return (np.abs(response) if two_sided else response) / limit - 1

    return Block(margins, 1, float(total))


# Each oscillator has its steps, period in steps, damping ratio, limit in standard deviations and
# failure probability. `oscillator_reference` gave the last, with a standard error under 0.1%.
OSCILLATORS = (
    (100, 12, 0.05, 4.4, 0.00032166),
    (150, 20, 0.1, 4.9, 5.3623e-05),
    (200, 8, 0.02, 5.2, 1.2041e-05),
    (300, 25, 0.05, 5.5, 2.969e-06),
    (120, 30, 0.2, 5.9, 1.4005e-07),
    (400, 15, 0.03, 6.3, 5.2312e-08),
    (250, 10, 0.08, 6.7, 4.268e-09),
    (600, 40, 0.1, 5.0, 8.689e-05),
)


def oscillator_response(forces, period, damping):
    """Return the displacement of an oscillator that starts at rest, over its final deviation."""
    frequency = 2 * math.pi / period
    decay = math.exp(-damping * frequency)
    feedback = [1, -2 * decay * math.cos(frequency), decay**2]
    impulse = signal.lfilter([1], feedback, np.eye(1, forces.shape[1])[0])
    return signal.lfilter([1 / np.linalg.norm(impulse)], feedback, forces, axis=1)


def oscillator_reference(steps, period, damping, limit, batches=100):
    """Return the probability that |response| exceeds the limit, and its relative standard error.

    Each sample is conditioned on one exceedance, and weighted by the inverse of their number.
    """
    rng = np.random.default_rng(0)
    transfer = oscillator_response(np.eye(steps), period, damping)
    covariance = transfer.T @ transfer
    deviations = np.sqrt(covariance.diagonal())
    tails = special.ndtr(-limit / deviations)
    means = []
    for _ in range(batches):
        times = rng.choice(steps, 10_000, p=tails / tails.sum())
        response = oscillator_response(rng.standard_normal((10_000, steps)), period, damping)
        peaks = -special.ndtri(rng.random(10_000) * tails[times]) * deviations[times]
        lifts = (peaks - response[np.arange(10_000), times]) / deviations[times] ** 2
        response += lifts[:, None] * covariance[times]
        means.append(np.mean(1 / np.maximum((np.abs(response) > limit).sum(axis=1), 1)))
    return 2 * tails.sum() * np.mean(means), stats.sem(means) / np.mean(means)


def oscillator_peak(builder, probability):
    """The peak of a second-order response, from the two stored cases nearest this probability."""
    nearest = sorted(OSCILLATORS, key=lambda case: abs(math.log(case[-1] / probability)))
    steps, period, damping, limit, truth = nearest[builder.rng.integers(2)]
    columns = builder.add([{"distribution": "normal", "mean": 0, "std": 1}] * steps)
    return Block(
        lambda values: np.abs(oscillator_response(columns(values), period, damping)) / limit - 1,
        1,
        truth,
    )


def faults(builder, probability, count, needed, law):
    """Redundant units that are either sound or failed, or that count their faults."""
    ratios = builder.log_uniform(1, builder.rng.choice([1, 30]), count)
    probabilities = member_probabilities(needed, ratios, probability)
    if law == "poisson":
        tables = [{"distribution": "poisson", "mean": -math.log1p(-p)} for p in probabilities]
    else:
        tables = [{"distribution": "bernoulli", "p": float(p)} for p in probabilities]
    columns = builder.add(tables)
    return Block(
        lambda values: columns(values) - 0.5, needed, float(at_least(needed, probabilities))
    )


def cut_sets(builder, probability, count):
    """A fault tree in which basic events repeat, whose probability is summed over all states."""
    rng = builder.rng
    sets = [
        rng.choice(count, min(rng.integers(2, 5), count), replace=False)
        for _ in range(rng.integers(2, 2 + count))
    ]
    states = np.array(list(itertools.product([False, True], repeat=count)))
    failing = states[np.any([states[:, events].all(axis=1) for events in sets], axis=0)]
    exponents = rng.uniform(0.5, 1.5, count)

    def total(log_scale):
        p = np.exp(log_scale * exponents)
        return np.exp(failing @ (np.log(p) - np.log1p(-p)) + np.log1p(-p).sum()).sum()

    log_scale = brentq(lambda each: math.log(total(each) / probability), -40, -0.01, xtol=0.01)
    probabilities = np.exp(log_scale * exponents)
    columns = builder.add([{"distribution": "bernoulli", "p": float(p)} for p in probabilities])

    def margins(values):
        failed = columns(values)
        return np.column_stack([failed[:, events].min(axis=1) for events in sets]) - 0.5

    return Block(margins, 1, float(total(log_scale)))


def gate(builder, members, needed):
    """A gate over blocks, whose margins are on scales that differ by up to four times."""
    slopes = builder.log_uniform(0.5, 2, len(members))
    pairs = list(zip(slopes, members, strict=True))

    def tail(levels):
        return at_least(needed, np.array([member.tail(levels / slope) for slope, member in pairs]))

    return Block(
        lambda values: np.column_stack([slope * member.margin(values) for slope, member in pairs]),
        needed,
        float(at_least(needed, np.array([member.probability for member in members]))),
        tail if all(member.tail for member in members) else None,
    )


def under_load(builder, probability, block, law):
    """A block whose components all lose the same margin to one load."""
    table, distribution, _ = part_law(law, builder.rng)
    size = builder.rng.uniform(0.2, 0.8) / (distribution.isf(probability) - distribution.median())
    coordinates = np.linspace(-6, 9, 751)
    loads = size * distribution.isf(special.ndtr(-coordinates))
    weights = stats.norm.pdf(coordinates) * (coordinates[1] - coordinates[0])
    column = builder.add([table])
    return _with_added_margin(
        block, lambda values: size * column(values), loads, weights, probability
    )


def degraded(builder, probability, block, count, law):
    """A block that loses margin when enough of some units have failed together."""
    rng = builder.rng
    sizes = rng.integers(1, 4, count)
    losses = rng.uniform(0.2, 1.2, count)
    groups = [
        faults(
            builder,
            builder.log_uniform(min(probability, 0.01), 0.02),
            size + rng.integers(2),
            size,
            law,
        )
        for size in sizes
    ]
    states = np.array(list(itertools.product([0, 1], repeat=count)))
    chances = np.array([group.probability for group in groups])
    weights = np.where(states, chances, 1 - chances).prod(axis=1)

    def lost(values):
        return (np.column_stack([group.margin(values) > 0 for group in groups]) @ losses)[:, None]

    return _with_added_margin(block, lost, states @ losses, weights, probability)


def _with_added_margin(block, added, amounts, weights, probability):
    """Add a random amount to all of a block's margins, and move its limit to this probability."""

    def total(limit):
        return float(weights @ block.tail(limit - amounts))

    limit = brentq(lambda each: math.log((total(each) + 1e-300) / probability), -3, 1e3, xtol=1e-3)
    return Block(
        lambda values: block.margins(values) + added(values) - limit, block.needed, total(limit)
    )
