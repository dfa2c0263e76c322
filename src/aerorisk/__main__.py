"""The process of the `risk` command, which `python -m aerorisk` also starts."""

import atexit
import gc

from .cli import risk

# Just under the largest block that makes glibc raise its threshold for returning memory.
LARGE_BLOCK_BYTES = 30 << 20


def main() -> None:
    # Collecting the imported libraries' objects, during the run and at exit, would take a third of
    # the time of a short run. This process is ours, unlike that of a program that imports us.
    gc.freeze()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc returns every large array to the system, and faults it in again, until it has once freed
    # a larger block.
    bytes(LARGE_BLOCK_BYTES)
    risk(prog_name="risk")


if __name__ == "__main__":
    main()
