"""Asking one question about a Python function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from ..core.model import Policy
from ..core.results import Result
from .arguments import Method, PathLike, Seed, about_arguments
from .assessment import assess

Function = Callable[..., Any]


def probability(
    function: Function,
    inputs: Mapping[str, Any],
    *,
    above: float | None = None,
    below: float | None = None,
    output: str | None = None,
    components: Literal["any", "all"] | int | None = None,
    given: Mapping[str, Any] | None = None,
    limit: float | None = None,
    at_least: float | None = None,
    confidence: float | None = None,
    one_sided: bool | None = None,
    budget: int | None = None,
    precision: float | None = None,
    method: Method = None,
    seed: Seed = None,
    correlation: Any = None,
    vectorized: bool = True,
    invalid: Policy = "stop",
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Estimate the probability that `function` of the inputs is `above` or `below` a threshold.

    The function is called with an array for each input, by keyword, or with single numbers if
    `vectorized` is false. It returns an array, or a dict or data frame from which `output` names
    one. An input is a scipy distribution, a constant, or a dict with the keys of a distribution.
    `correlation` is a matrix over the uncertain inputs, or the keys of a `[[correlation]]`.
    `seed` may be a numpy generator, and `method` an `Estimator`. The other keywords are those of
    `assess`, or keys of the question.
    """
    return _answer("probability", locals())


def quantile(
    function: Function,
    inputs: Mapping[str, Any],
    *,
    exceedance: float | Sequence[float] | None = None,
    tail: Literal["upper", "lower"] | None = None,
    output: str | None = None,
    limit: float | None = None,
    at_least: float | None = None,
    confidence: float | None = None,
    one_sided: bool | None = None,
    budget: int | None = None,
    precision: float | None = None,
    method: Method = None,
    seed: Seed = None,
    correlation: Any = None,
    vectorized: bool = True,
    invalid: Policy = "stop",
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Estimate the values that `function` exceeds with the probabilities `exceedance`.

    With `tail="lower"`, they are the values that it falls below. The rest is as for `probability`.
    """
    return _answer("quantile", locals())


def expectation(
    function: Function,
    inputs: Mapping[str, Any],
    *,
    output: str | None = None,
    given: Mapping[str, Any] | None = None,
    limit: float | None = None,
    at_least: float | None = None,
    confidence: float | None = None,
    one_sided: bool | None = None,
    budget: int | None = None,
    precision: float | None = None,
    method: Method = None,
    seed: Seed = None,
    correlation: Any = None,
    vectorized: bool = True,
    invalid: Policy = "stop",
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Estimate the mean of `function`, or its mean `given` a condition such as `{"above": 3}`.

    The rest is as for `probability`.
    """
    return _answer("expectation", locals())


def zone(
    function: Function,
    inputs: Mapping[str, Any],
    *,
    exceedance: float | Sequence[float] | None = None,
    outputs: Sequence[str] = ("x", "y"),
    shape: Literal["minimum-volume", "isoquantile", "circle"] | None = None,
    limit: float | None = None,
    confidence: float | None = None,
    one_sided: bool | None = None,
    budget: int | None = None,
    precision: float | None = None,
    method: Method = None,
    seed: Seed = None,
    correlation: Any = None,
    vectorized: bool = True,
    invalid: Policy = "stop",
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool = True,
    **keys: Any,
) -> Result:
    """Estimate the regions outside which a pair of outputs falls with probability `exceedance`.

    `function` returns the two arrays, or a dict from which `outputs` names two. The rest is as for
    `probability`.
    """
    return _answer("zone", locals())


def _answer(kind: str, arguments: Mapping[str, Any]) -> Result:
    """Build and assess a scenario with one question, which gets the keys that nothing else uses."""
    keys = {name: value for name, value in arguments.items() if value is not None}
    keys |= keys.pop("keys")

    def pop_keys(*names: str) -> dict[str, Any]:
        return {name: keys.pop(name) for name in names if name in keys}

    model = {"kind": "python", "outputs": keys.get("outputs", [])}
    model |= pop_keys("function", "vectorized", "invalid", "batch_size")
    scenario = {"model": model} | pop_keys("inputs", "correlation")
    options = pop_keys("seed", "workers", "scheduler", "out", "progress")
    with about_arguments():
        return assess(scenario | {"question": [{"kind": kind} | keys]}, **options).results[0]
