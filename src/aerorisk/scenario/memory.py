"""A check, made before a run starts, that the run fits in memory."""

from contextlib import suppress
from pathlib import Path

from ..core.model import Model
from ..core.problem import Estimator
from ..reading.errors import InputError

GIGABYTE = 1 << 30
# Any machine that can import the libraries has this many bytes to spare.
ALWAYS_AVAILABLE = GIGABYTE // 4
# The files that hold a container's memory limit, under cgroups v2 and v1.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def affordable_budget(kind: type[Estimator], model: Model, budget: int, flexible: bool) -> int:
    """Return the budget if a run of that size fits in memory.

    Otherwise a `flexible` budget is halved until it fits, but not below the method's default. If
    that fails too, `InputError` is raised.
    """
    needed = kind.memory(model, budget)
    if needed < ALWAYS_AVAILABLE:
        return budget
    free = free_bytes()
    if needed <= free:
        return budget
    reduced = budget
    while reduced and kind.memory(model, reduced) > free:
        reduced //= 2
    if flexible and reduced >= kind.default_budget:
        return reduced
    if reduced >= kind.least_budget:
        remedy = f"lower the budget to {reduced:,}"
    else:
        remedy = "use fewer inputs"
    raise InputError(
        f"{budget:,} calls with {model.inputs.dimension:,} input(s) need about "
        f"{needed / GIGABYTE:,.1f} GB of memory, and {free / GIGABYTE:,.1f} GB are free; {remedy}, "
        'or use method = "monte-carlo", which keeps few of its points'
    )


def free_bytes() -> int:
    """Return the free memory under the tightest of the machine, container and process limits."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    available = [psutil.virtual_memory().available]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            available.append(int(Path(name).read_text(encoding="ascii")) - used.rss)
    # psutil does not offer resource limits on every platform.
    with suppress(AttributeError):
        for resource, in_use in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            soft_limit = process.rlimit(resource)[0]
            if soft_limit != psutil.RLIM_INFINITY:
                available.append(soft_limit - in_use)
    return max(min(available), 0)
