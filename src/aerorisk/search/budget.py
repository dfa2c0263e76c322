"""How much of a budget the search for missed regions takes."""

from dataclasses import dataclass

import numpy as np

from .tracing import lead_calls

# 150 draws outside the known event miss a half-space once in 5,000 runs. A larger budget spends a
# share on more, which also hit regions that are not flat.
FEWEST_DRAWS, DRAW_SHARE, MOST_DRAWS = 150, 0.008, 1000
# Draws in the known event show nothing, so more are made: up to this share, within these counts.
REDRAW_SHARE, REDRAWS = 0.03, (200, 4000)
# When this many hits in a row have led to nothing, the rest are taken to be like them. A larger
# budget spends a share on following more, up to the most modes that can be told apart.
FEWEST_FOLLOWED, FOLLOW_SHARE, MOST_FRUITLESS, MOST_FOLLOWED = 3, 0.025, 12, 128
# The shares of a small budget that the draws, and all the search, may take from the method.
MOST_DRAW_SHARE, MOST_SHARE = 0.18, 0.3
# A tiny budget spends its whole share on draws, up to these, which miss one time in ten.
BARE_DRAWS = 40


@dataclass(frozen=True)
class Allotment:
    wanted_draws: int
    """Outside the known event."""
    most_draws: int
    following: int
    """Calls for following hits that the budget can easily afford."""
    patience: int
    """How many hits in a row may lead to nothing."""
    reserve: int
    """All the calls that are kept from the method."""

    @classmethod
    def of(cls, budget: int, dimension: int, spare: int) -> "Allotment":
        """`spare` is the most calls that the method can give up."""
        wanted = np.clip(DRAW_SHARE * budget, FEWEST_DRAWS, MOST_DRAWS)
        most = min(np.clip(REDRAW_SHARE * budget, *REDRAWS), MOST_DRAW_SHARE * budget)
        most = max(most, min(BARE_DRAWS, MOST_SHARE * budget))
        lead = lead_calls(dimension)
        following = min(FOLLOW_SHARE * budget, MOST_FOLLOWED * lead)
        patience = np.clip(following / lead, FEWEST_FOLLOWED, MOST_FRUITLESS)
        needed = most + max((FEWEST_FOLLOWED + 1) * lead, following)
        reserve = max(min(needed, MOST_SHARE * budget, spare), 0)
        return cls(*map(int, (wanted, most, following, patience, reserve)))
