"""Starting `risk assess` in the background and waiting for it."""

import signal
import socket
import subprocess
import time

from helpers import RISK


def start(*words):
    """Start `risk assess` with these arguments, and return the process."""
    return subprocess.Popen(
        [*RISK, "assess", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # A suite that runs as a background job ignores Ctrl-C, and a child would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition):
    """Wait until `condition()` is true, and fail after 90 seconds."""
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.003)
