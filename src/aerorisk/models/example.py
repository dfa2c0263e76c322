"""The function that `risk new python` starts from."""

from ..core.numerics import Array


def tip_deflection_m(load_n: Array, length_m: Array, stiffness_n_m2: Array) -> Array:
    """Of a cantilever under a load at its tip."""
    return load_n * length_m**3 / (3 * stiffness_n_m2)
