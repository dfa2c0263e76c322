"""A model: the fatigue life of a cracked panel, by the law of Paris and Erdogan."""

from pathlib import Path

import numpy as np
from pydantic import Field

from aerorisk import Array, Context, InputError, Inputs, Model, ModelSpec

INPUTS = {"crack_m", "stress_mpa", "growth"}


class Crack(Model):
    outputs = ("cycles",)
    assumptions = ("One through crack grows in a wide panel, under loads of constant range.",)

    def __init__(self, inputs: Inputs, spec: "CrackSpec") -> None:
        self.inputs = inputs
        self.spec = spec

    def __call__(self, x: Array) -> dict[str, Array]:
        """Integrate da/dN = growth·ΔK^m, with ΔK = stress·√(πa), until ΔK is the toughness."""
        values = self.inputs.named(x)
        power = 1 - self.spec.exponent / 2
        critical_m = (self.spec.toughness_mpa_root_m / values["stress_mpa"]) ** 2 / np.pi
        rate = values["growth"] * (values["stress_mpa"] * np.sqrt(np.pi)) ** self.spec.exponent
        cycles = (critical_m**power - values["crack_m"] ** power) / (power * rate)
        return {"cycles": np.maximum(cycles, 0)}


class CrackSpec(ModelSpec):
    """Load cycles until a crack is critical, from the inputs crack_m, stress_mpa and growth."""

    toughness_mpa_root_m: float = Field(gt=0)
    yield_strength_mpa: float = Field(345.0, gt=0)
    exponent: float = Field(3.0, gt=2)

    template = Path(__file__).with_name("crack.toml")

    def build(self, context: Context) -> Crack:
        if set(context.inputs.sizes) != INPUTS:
            raise InputError(f"inputs: a crack model needs exactly {', '.join(sorted(INPUTS))}")
        return Crack(context.inputs, self)
