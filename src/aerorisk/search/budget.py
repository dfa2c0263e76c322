"""How much of a run's budget the search for missed failure regions takes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .tracing import calls_per_trace

# 150 exploration samples outside the known event miss a half-space once in 5,000 runs. A larger
# budget spends a share on more samples, which also find regions that are not flat.
SAMPLE_SHARE = 0.008
SAMPLE_RANGE = (150, 1000)
# Samples inside the known event show nothing, so they are replaced, up to this share of the budget.
REPLACEMENT_SHARE = 0.03
REPLACEMENT_RANGE = (200, 4000)
# After this many traces in a row have found nothing new, the other failure points are assumed to
# be similar. A larger budget allows more.
MIN_PATIENCE = 3
MAX_PATIENCE = 12
# The share of the budget for tracing, up to the largest number of modes that can be told apart.
TRACING_SHARE = 0.025
MAX_TRACES = 128
# The largest shares of a small budget for the exploration samples, and for the whole search.
MAX_SAMPLE_SHARE = 0.18
MAX_SEARCH_SHARE = 0.3
# A tiny budget spends the search's whole share on exploration samples, up to this number. They
# miss a half-space one time in ten.
BARE_SAMPLES = 40


@dataclass(frozen=True)
class SearchBudget:
    """The size of the search in one run. The default is no search at all."""

    wanted_samples: int = 0
    """The number of exploration samples that should fall outside the known event."""
    max_samples: int = 0
    tracing_calls: int = 0
    """The number of calls for tracing that the run can easily afford."""
    patience: int = 0
    """The number of traces in a row that may find nothing new."""
    total: int = 0
    """The number of calls that are set aside for the search."""

    @classmethod
    def of(cls, calls: int, dimension: int, spare_calls: int) -> Self:
        """Size the search for a run of `calls`, of which the method can give up `spare_calls`."""
        wanted_samples = np.clip(SAMPLE_SHARE * calls, *SAMPLE_RANGE)
        with_replacements = np.clip(REPLACEMENT_SHARE * calls, *REPLACEMENT_RANGE)
        max_samples = max(
            min(with_replacements, MAX_SAMPLE_SHARE * calls),
            min(BARE_SAMPLES, MAX_SEARCH_SHARE * calls),
        )
        per_trace = calls_per_trace(dimension)
        tracing_calls = min(TRACING_SHARE * calls, MAX_TRACES * per_trace)
        patience = np.clip(tracing_calls / per_trace, MIN_PATIENCE, MAX_PATIENCE)
        needed = max_samples + max((MIN_PATIENCE + 1) * per_trace, tracing_calls)
        total = max(min(needed, MAX_SEARCH_SHARE * calls, spare_calls), 0)
        return cls(*map(int, (wanted_samples, max_samples, tracing_calls, patience, total)))
