"""Decoding files, tables, formulas and keys, and the errors that name what is wrong with them."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
