"""Whether a run fits in memory, judged before it starts."""

from contextlib import suppress
from pathlib import Path

from ..core.model import Model
from ..core.problem import Estimator
from ..reading.errors import InputError

GIGABYTE = 1 << 30
# Any machine that can import the libraries has this much to spare.
SURELY_FITS = GIGABYTE // 4
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def affordable(kind: type[Estimator], model: Model, budget: int, flexible: bool) -> int:
    """The budget, or if it is `flexible` as much of it as fits."""
    if (needed := kind.memory(model, budget)) < SURELY_FITS or needed <= (free := free_bytes()):
        return budget
    fitting = budget
    while fitting and kind.memory(model, fitting) > free:
        fitting //= 2
    if flexible and fitting >= kind.default_budget:
        return fitting
    remedy = (
        f"lower the budget to {fitting:,}" if fitting >= kind.least_budget else "use fewer inputs"
    )
    raise InputError(
        f"{budget:,} calls in {model.inputs.dimension:,} input(s) need about "
        f"{needed / GIGABYTE:,.1f} GB of memory, and {free / GIGABYTE:,.1f} GB are free; {remedy}, "
        'or use method = "monte-carlo", which keeps few of its points'
    )


def free_bytes() -> int:
    """The least that the machine, a container and the process's own limits allow."""
    import psutil

    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().available]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text(encoding="ascii")) - used.rss)
    with suppress(AttributeError):
        for limit, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (cap := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
                limits.append(cap - taken)
    return max(min(limits), 0)
