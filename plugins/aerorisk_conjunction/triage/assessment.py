"""The probability of each message, with no more work than its part in the verdict needs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from aerorisk import InputError, Result, RiskError, assess

from .inbox import Heading

# A first look, good to about a percent, settles a message that is this many times from its limit.
QUICK_BUDGET, CLEAR = 10_000, 1.2


@dataclass(frozen=True)
class Assessor:
    limit: float | None
    keys: Mapping[str, Any]

    def __call__(self, heading: Heading) -> Result | RiskError:
        try:
            if heading.created is None:
                raise InputError(f"{heading.path}: {heading.undated}")
            quick = self._assess(heading, QUICK_BUDGET)
            return quick if _settled(quick) else self._assess(heading, None)
        except RiskError as error:
            return type(error)(str(error).replace(str(heading.path), heading.place, 1))
        except Exception as error:
            return RiskError(f"{heading.place}: {error!r}; assess it alone to see where")

    def _assess(self, heading: Heading, budget: int | None) -> Result:
        keys = {**self.keys, "model.message": heading.number or 1}
        (result,) = assess(heading.path, budget=budget, limit=self.limit, keys=keys).results
        return replace(result, details={"closest_approach": result.details["closest_approach"]})


def _settled(result: Result) -> bool:
    (low, high), limit = result.interval, result.limit or math.nan
    narrow = high < CLEAR * low or not result.estimate
    return result.reliable and narrow and (high * CLEAR < limit or low > CLEAR * limit)


def unknown(error: RiskError) -> Result:
    """What stands for a message that cannot be used."""
    warnings: Any = [{"code": "not-read", "message": str(error)}]
    return Result(
        "collision", "probability", "none", calls=0, estimate=math.nan, interval=(0, 1),
        confidence=0.95, reliable=False, limit=None, verdict="inconclusive", warnings=warnings,
        details={},
    )  # fmt: skip
