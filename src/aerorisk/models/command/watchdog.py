"""Killing the running programs if this process dies, since nothing would enforce their time-outs.

A small helper process keeps the list of their process groups. It kills them when its standard input
closes, which the operating system ensures however this process ends.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_HELPER = """
import os, signal, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""
# A shell gives a background command no standard input, so the pipe arrives as standard output.
_START = '"$0" -I -S -c "$1" <&1 >/dev/null 2>&1 &'

_lock = threading.Lock()
# The pipe to the helper of each process, by process ID, since a forked child needs its own.
_pipes: dict[int, int] = {}


@contextmanager
def killed_with_this_process(group: int) -> Iterator[None]:
    """Have a process group killed if this process ends during the block. Windows has no groups."""
    _toggle(group)
    try:
        yield
    finally:
        _toggle(group)


def _toggle(group: int) -> None:
    if not hasattr(os, "killpg"):
        return
    with _lock, suppress(OSError):
        if os.getpid() not in _pipes:
            reading, _pipes[os.getpid()] = os.pipe()
            # The shell ends at once, so that the helper is no child that anyone must wait for.
            subprocess.run(
                ["/bin/sh", "-c", _START, sys.executable, _HELPER],
                stdout=reading,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
                check=False,
            )
            os.close(reading)
        os.write(_pipes[os.getpid()], f"{group}\n".encode())
