"""The collision probability of each message, with no more calls than its verdict needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from aerorisk import InputError, Result, RiskError, assess, unassessed

from .inbox import MessageInfo

# The budget of the first run, which is accurate to about one percent.
QUICK_BUDGET = 10_000
# The first run is final if its interval is narrower than this ratio, and this far from the limit.
DECISIVE_RATIO = 1.2


@dataclass(frozen=True)
class Assessor:
    """Assesses one message in a worker process, and returns any error rather than raising it."""

    limit: float | None
    keys: Mapping[str, Any]

    def __call__(self, message: MessageInfo) -> Result | RiskError:
        try:
            if message.created is None:
                raise InputError(f"{message.path}: {message.date_error}")
            quick = self._assess(message, QUICK_BUDGET)
            return quick if _is_decisive(quick) else self._assess(message, None)
        except RiskError as error:
            return type(error)(str(error).replace(str(message.path), message.location, 1))
        except Exception as error:
            return RiskError(f"{message.location}: {error!r}; run `risk assess` on it for details")

    def _assess(self, message: MessageInfo, budget: int | None) -> Result:
        """Run the assessment, and keep only the details that the triage displays."""
        keys = {**self.keys, "model.message": message.number or 1}
        (result,) = assess(message.path, budget=budget, limit=self.limit, keys=keys).results
        return replace(result, details={"closest_approach": result.details["closest_approach"]})


def _is_decisive(result: Result) -> bool:
    low, high = result.interval
    limit = result.limit or math.nan
    is_narrow = high < DECISIVE_RATIO * low or not result.estimate
    is_far_from_limit = high * DECISIVE_RATIO < limit or low > DECISIVE_RATIO * limit
    return result.reliable and is_narrow and is_far_from_limit


def inconclusive_result(error: RiskError) -> Result:
    """Return the result that takes the place of a message that cannot be used."""
    return unassessed("collision", "not-read", str(error))
