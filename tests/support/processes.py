"""Starting `risk assess` in the background and waiting for it."""

import signal
import subprocess
import time

from helpers import RISK


def start(*words):
    return subprocess.Popen(
        [*RISK, "assess", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # A suite that runs as a background job ignores Ctrl-C, and a child would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.003)
