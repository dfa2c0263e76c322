"""Two hints about memory, which together save about a seventh of a short run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Just under the largest block from which glibc learns.
LEARNT_BYTES = 30 << 20


@contextmanager
def collection_paused() -> Iterator[None]:
    """For imports, which make many objects and no garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This files them all as old, so that the young collections do not go through them.
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()


def keep_freed_arrays() -> None:
    """glibc gives back every large array, and faults it in again, until it has freed a larger."""
    bytes(LEARNT_BYTES)
