"""The process of the `risk` command, which `python -m aerorisk` also starts."""

import atexit
import gc

from .cli import risk


def main() -> None:
    # Collecting the imported libraries' objects, during the run and at exit, would take a third of
    # the time of a short run. This process is ours, unlike that of a program that imports us.
    gc.freeze()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    risk(prog_name="risk")


if __name__ == "__main__":
    main()
