"""The runs that one search has made, and how they compare."""

import math

from ...core.numerics import Array
from .cases import CaseRun, CaseRunner

# A predicted gain in the logarithm of a probability that is smaller than this widens the interval,
# in place of another final run.
NEGLIGIBLE_GAIN = 0.01


class History:
    """The runs of one search for the highest answer (`side` 1) or the lowest (`side` -1)."""

    def __init__(self, cases: CaseRunner, start: CaseRun, side: int) -> None:
        self.cases = cases
        self.start = start
        self.side = side
        self.runs = [start]

    def run(self, point: Array, calls: int, final: bool = False) -> CaseRun:
        """Run the method at a case, and keep the run."""
        self.runs.append(self.cases.run(point, calls, final))
        return self.runs[-1]

    def objective(self, run: CaseRun) -> float:
        """Return the value to maximise: `side` times the answer, or the log of a probability."""
        return self.side * run.rank

    @property
    def best(self) -> CaseRun:
        return max(self.runs, key=self.objective)

    def is_close_to_best(self, run: CaseRun) -> bool:
        """Return whether a run is within a factor of two of the best."""
        best = self.best
        return self.objective(run) >= self.objective(best) - math.log(2) * best.answer_scale

    @property
    def tail_side(self) -> float:
        """1 if a likelier tail is better for the search, which for a lower quantile it is not."""
        goal = self.start.answered.goal
        return self.side * (goal.sign or 1) if goal.exceedances else self.side
