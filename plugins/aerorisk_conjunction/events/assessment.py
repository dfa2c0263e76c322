"""The collision probability of each message, with no more calls than its verdict needs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from aerorisk import InputError, Result, RiskError, assess, in_processes, unassessed

from .burn import Burn
from .inbox import MessageInfo

# The budget of the first run, which is accurate to about one percent.
QUICK_BUDGET = 10_000
# The first run is final if its interval is narrower than this ratio, and this far from the limit.
DECISIVE_RATIO = 1.2
_KEYS_OF_THE_MESSAGE = ("model", "model.kind", "model.cdm", "model.message")


@dataclass(frozen=True)
class Assessor:
    """Assesses one message in a worker process, and returns any error rather than raising it."""

    limit: float | None
    keys: Mapping[str, Any]
    burn: Burn | None = None
    is_quick: bool = False
    """Whether the first run is final even if it is near the limit."""

    def __post_init__(self) -> None:
        for key in self.keys:
            if key.startswith("model.manoeuvre"):
                raise InputError(f"{key} plans a manoeuvre for one event; for all, give a burn")
            if key in _KEYS_OF_THE_MESSAGE:
                raise InputError(f"{key} cannot be set, because each message is its own model")

    def __call__(self, message: MessageInfo) -> Result | RiskError:
        try:
            if message.created is None:
                raise InputError(f"{message.path}: {message.date_error}")
            # The search of a range needs more calls than the first run has.
            if not any(isinstance(value, Mapping) for value in self.keys.values()):
                quick = self._assess(message, QUICK_BUDGET)
                if _is_decisive(quick) or (self.is_quick and quick.reliable):
                    return quick
            return self._assess(message, None)
        except RiskError as error:
            return type(error)(str(error).replace(str(message.path), message.location, 1))
        except Exception as error:
            return RiskError(f"{message.location}: {error!r}; run `risk assess` on it for details")

    def _assess(self, message: MessageInfo, budget: int | None) -> Result:
        """Run the assessment, and keep only the details that the triage displays."""
        keys = {**self.keys, "model.message": message.number or 1}
        if self.burn:
            keys |= self.burn.keys_for(message)
        (result,) = assess(
            message.path,
            budget=budget,
            limit=self.limit,
            keys=keys,
            allow_code=False,
            progress=False,
        ).results
        kept = ("closest_approach", "hard_body_radius_m")
        return replace(result, details={key: result.details[key] for key in kept})


def _is_decisive(result: Result) -> bool:
    low, high = result.interval
    limit = result.limit or math.nan
    is_narrow = high < DECISIVE_RATIO * low or not result.estimate
    is_far_from_limit = high * DECISIVE_RATIO < limit or low > DECISIVE_RATIO * limit
    return result.reliable and is_narrow and is_far_from_limit


def assess_all(
    messages: Sequence[MessageInfo],
    assessor: Assessor,
    workers: int | None,
    progress: Callable[[str, int, int], None] | None = None,
) -> tuple[dict[MessageInfo, Result], list[RiskError]]:
    """Return every message's result, and the errors of those that could not be assessed."""
    results = {}
    errors = []
    for message, outcome in zip(messages, in_processes(assessor, messages, workers), strict=True):
        if isinstance(outcome, RiskError):
            errors.append(outcome)
            outcome = unassessed("collision", "not-read", str(outcome))
        results[message] = outcome
        if progress:
            progress("Messages", len(results), len(messages))
    return results, errors
