"""The example function in the scenario that `risk new python` writes."""

from ..core.numerics import Array


def tip_deflection_m(load_n: Array, length_m: Array, stiffness_n_m2: Array) -> Array:
    """Return the deflection of the tip of a cantilever under a load at that tip."""
    return load_n * length_m**3 / (3 * stiffness_n_m2)
