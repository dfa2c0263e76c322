"""Reading files, tables, formulas and scenario keys, and the errors that report their faults."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
