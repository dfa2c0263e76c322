"""The model calls that one question may make."""

from dataclasses import dataclass

from ..reading.errors import RiskError


@dataclass
class Budget:
    """The account of one question's model calls.

    While a method runs, some of the calls are set aside so that validation can still use the
    model afterwards. `available` leaves those out, and only `total` is enforced.
    """

    total: int
    spent: int = 0
    set_aside: int = 0

    @property
    def available(self) -> int:
        """The number of calls that are neither spent nor set aside."""
        return self.total - self.spent - self.set_aside

    def spend(self, calls: int) -> None:
        """Count model calls, and raise an error if they would exceed the total."""
        if self.spent + calls > self.total:
            raise RiskError(
                f"a method or a check asked for more than the budget of {self.total:,} calls; "
                "raise the budget or choose another method"
            )
        self.spent += calls

    def hold(self, calls: int) -> None:
        """Set aside exactly this many calls, in place of any that were set aside before."""
        self.set_aside = calls

    def release(self, calls: int | None = None) -> None:
        """Make this many of the set-aside calls available, or by default all of them."""
        self.set_aside = 0 if calls is None else self.set_aside - calls
