"""What the Python functions share: their types, and errors that speak of arguments."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from ..core.problem import Estimator
from ..reading.errors import RiskError
from ..scenario.document import Overrides
from ..scenario.python_objects import as_seed

if TYPE_CHECKING:
    from numpy.random import Generator

PathLike: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = "int | Generator | None"
Method: TypeAlias = str | Estimator | None
Progress: TypeAlias = Callable[[str, int, int], None]

_KEYS = "above|below|output|outputs|method|invalid|vectorized|budget|limit|at_least|tail|shape"
# Each pattern of a scenario's notation, and how the same thing is written in a call.
_REWORDINGS = (
    (r"question\[0\][.:] ?|question '\w+': |\bmodel\.(?=\w)| in \[model\]", ""),
    (r"^model: ", ""),
    (r"\binputs\.(\w+)", r'inputs["\1"]'),
    (r" = (true|false)\b", lambda match: f"={match[1].capitalize()}"),
    (rf"\b({_KEYS}) = ", r"\1="),
    (r"\{ (\w+) = ", r'{"\1": '),
    (r"(?<=\.\.\.) \}", "}"),
    (r"a table with a distribution", "a distribution, from scipy or as a dict"),
    (r"\bunknown key\b", "unknown argument or key"),
    (r"\bthe scenario\b", "the call"),
)


def overrides_of(
    seed: Seed,
    method: Method,
    budget: int | None,
    limit: float | None,
    keys: Mapping[str, Any] | None,
) -> Overrides:
    return Overrides(seed=as_seed(seed), method=method, budget=budget, limit=limit, keys=keys or {})


@contextmanager
def reworded(*rewordings: tuple[str, Any]) -> Iterator[None]:
    """Rewrite the message of any error by these pairs of a pattern and its replacement."""
    try:
        yield
    except RiskError as error:
        message = str(error)
        for pattern, replacement in rewordings:
            message = re.sub(pattern, replacement, message)
        raise type(error)(message) from None


def about_options() -> AbstractContextManager[None]:
    """Make errors name keyword arguments in place of the command's options."""
    return reworded(
        (r"--set ([\w.]+)", r'keys["\1"]'),
        ("--no-code", "allow_code=False"),
        (r"--(vary|solve|limit|scenario|workers|scheduler)\b( FILE)?", r"the argument \1"),
    )


def about_arguments() -> AbstractContextManager[None]:
    """Make errors name the arguments of a call in place of the keys of a scenario."""
    return reworded(*_REWORDINGS)
