"""Systems that are composed at random, each with its exact failure probability.

`system(seed)` makes one. With `held_out`, it is made of distributions and blocks that were kept
out of all tuning: Gumbel and Pareto parts, Poisson counts of faults, and oscillators.
"""

import math
from dataclasses import dataclass

import numpy as np

import system_parts as parts

# The kind of a system is that of its outermost block.
KINDS = (
    "series",
    "voting",
    "shared-load",
    "sum",
    "peak",
    "fault-tree",
    "degraded",
    "series-of-blocks",
    "parallel-blocks",
    "voting-blocks",
)
MAX_INPUTS = 1000
# This share of the systems that have components give their margins as a vector output.
VECTOR_SHARE = 0.2


@dataclass(frozen=True)
class System:
    kind: str
    scenario: dict
    truth: float
    dimension: int


class Composer:
    """Chooses blocks and nests them."""

    def __init__(self, rng, held_out):
        self.builder = parts.Builder(rng)
        self.rng = rng
        self.held_out = held_out

    def law(self, tuned, held_out):
        return str(self.rng.choice(held_out if self.held_out else tuned))

    def block(self, kind, probability, room, depth):
        """Return a block of this kind with about this probability and at most `room` inputs."""
        builder, rng = self.builder, self.rng
        part_law = self.law(["normal", "lognormal", "weibull", "life"], ["gumbel", "pareto"])
        fault_law = self.law(["bernoulli"], ["poisson"])
        if kind == "series":
            return parts.bank(builder, probability, builder.count(2, room), 1, part_law)
        if kind == "voting":
            count = builder.count(3, min(room, 16))
            needed = int(rng.integers(2, min(count, 5) + 1))
            return parts.bank(builder, probability, count, needed, part_law)
        if kind == "plane":
            return parts.plane(builder, probability, builder.count(1, room))
        if kind == "sum":
            law = self.law(["lognormal"], ["pareto"])
            return parts.heavy_sum(builder, probability, builder.count(2, min(room, 100)), law)
        if kind == "peak":
            if self.held_out and room >= 100:
                return parts.oscillator_peak(builder, probability)
            return parts.first_order_peak(builder, probability, builder.count(room // 10 + 5, room))
        if kind == "faults":
            count = builder.count(1, min(room, 6))
            return parts.faults(builder, probability, count, builder.count(1, count), fault_law)
        if kind == "fault-tree":
            if rng.random() < 0.5 and not self.held_out:
                return parts.cut_sets(builder, probability, int(rng.integers(4, 16)))
            return self.gate("series-of-blocks", ["faults"], probability, min(room, 60), depth)
        if kind in ("shared-load", "degraded"):
            return self.loaded(kind, probability, room, depth)
        members = ["series", "voting", "plane", "sum", "peak", "faults", "shared-load"]
        if depth < 1:
            members += ["series-of-blocks", "parallel-blocks"]
        return self.gate(kind, members, probability, min(room, 120), depth)

    def loaded(self, kind, probability, room, depth):
        builder = self.builder
        inner = self.rng.choice(
            ["series", "voting", "plane" if kind == "degraded" else "series", ""]
        )
        if inner:
            block = self.block(inner, probability, min(room, 300), depth + 1)
        else:
            members = ["series", "voting", "plane"]
            block = self.gate("series-of-blocks", members, probability, min(room, 40), depth)
        if kind == "degraded":
            law = self.law(["bernoulli"], ["poisson"])
            return parts.degraded(builder, probability, block, builder.count(1, 3), law)
        law = self.law(["normal", "lognormal"], ["gumbel"])
        return parts.under_load(builder, probability, block, law)

    def gate(self, kind, member_kinds, probability, room, depth):
        rng = self.rng
        if kind == "series-of-blocks":
            count = self.builder.count(2, 8 if depth == 0 else 3)
            needed = 1
        elif kind == "parallel-blocks":
            count = needed = int(rng.integers(2, 4))
        else:
            count = int(rng.integers(3, 6))
            needed = int(rng.integers(2, count))
        ratios = self.builder.log_uniform(1, 10, count)
        probabilities = np.minimum(parts.member_probabilities(needed, ratios, probability), 0.3)
        # Half of the gates join blocks of one kind, as redundant channels do.
        kinds = rng.choice(member_kinds, count if rng.random() < 0.5 else 1)
        members = [
            self.block(kinds[index % len(kinds)], float(each), max(room // count, 3), depth + 1)
            for index, each in enumerate(probabilities)
        ]
        return parts.gate(self.builder, members, needed)


def system(seed, held_out=False, vector=None, decades=(4, 9)):
    """Return a system whose probability lies between these negative powers of ten.

    `vector` says whether its output lists the components, which by default is chosen at random.
    """
    rng = np.random.default_rng([seed, 2])
    kind = KINDS[seed % len(KINDS)]
    composer = Composer(rng, held_out)
    room = {"series": MAX_INPUTS, "peak": 600}.get(kind, 300)
    block = composer.block(kind, 10 ** -rng.uniform(*decades), room, 0)
    if vector is None:
        vector = rng.random() < VECTOR_SHARE

    def function(**values):
        return block.margins(values) if vector else block.margin(values)

    inputs = composer.builder.inputs
    scenario = {
        "model": {"kind": "python", "function": function},
        "inputs": inputs,
        "question": [{"above": 0} | ({"components": block.needed} if vector else {})],
    }
    assert 0 < block.probability < 1 and math.isfinite(block.probability)
    dimension = sum(table.get("size", 1) for table in inputs.values())
    return System(kind, scenario, block.probability, dimension)
