"""Running a program with limits on its time and output, and leaving no process of it behind."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from ...reading.errors import RiskError
from ...reading.files import MEGABYTE
from ..isolate import CallError
from .watchdog import killed_with_this_process

# The most that a program may write to either stream, or to an output file that is read.
MAX_OUTPUT_BYTES = 32 * MEGABYTE
# How much of the end of standard error a message quotes.
ERROR_TAIL_BYTES = 600
# How often the time and the output of a running program are checked.
POLL_S = 0.02
# The word in a command that stands for the running interpreter.
PYTHON = "{python}"


def run_program(
    command: Sequence[str], folder: Path, stdin_text: str, timeout_s: float
) -> tuple[str, str]:
    """Run a program, and return its standard output and a note about its standard error.

    The note quotes the end of standard error, for appending to a message. A run that fails raises
    `CallError`.
    """
    argv = [sys.executable if word == PYTHON else word for word in command]
    try:
        # Files, unlike pipes, cannot block either side, whoever holds them open.
        with TemporaryFile() as stdin, TemporaryFile() as stdout, TemporaryFile() as stderr:
            stdin.write(stdin_text.encode())
            stdin.seek(0)
            process = subprocess.Popen(
                argv, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
            )
            with killed_with_this_process(process.pid):
                fault = _supervise(process, (stdout, stderr), timeout_s)
            stderr.seek(max(_size(stderr) - ERROR_TAIL_BYTES, 0))
            tail = " ".join(stderr.read(ERROR_TAIL_BYTES).decode(errors="replace").split())
            stderr_note = f"; its standard error ends: {tail}" if tail else ""
            if fault:
                raise CallError(f"the program {fault}{stderr_note}")
            stdout.seek(0)
            return stdout.read(MAX_OUTPUT_BYTES).decode("utf-8-sig", errors="replace"), stderr_note
    except OSError as error:
        # A fault of the machine, such as a full disk, must not count as a failed sample.
        raise RiskError(f"cannot run {argv[0]}: {error}") from None


def _supervise(
    process: subprocess.Popen[bytes], streams: Sequence[IO[bytes]], timeout_s: float
) -> str | None:
    """Wait for the program within the limits, and return a phrase for what went wrong, or None."""
    ended = threading.Event()
    faults = []
    deadline = time.monotonic() + timeout_s

    def check() -> None:
        if max(map(_size, streams)) > MAX_OUTPUT_BYTES:
            faults.append(f"wrote more than the limit of {MAX_OUTPUT_BYTES // MEGABYTE} MB")
        elif time.monotonic() > deadline and not ended.is_set():
            faults.append(f"timed out after {timeout_s:g} s")

    def watch() -> None:
        while not faults and not ended.wait(POLL_S):
            check()
        _kill_group(process)

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        watcher.start()
        process.wait()
    finally:
        ended.set()
        _kill_group(process)
        process.wait()
    watcher.join()
    check()
    if faults:
        return faults[0]
    if process.returncode < 0:
        return f"was killed by signal {-process.returncode}"
    if process.returncode > 0:
        return f"exited with status {process.returncode}"
    return None


def _size(stream: IO[bytes]) -> int:
    return os.fstat(stream.fileno()).st_size


def _kill_group(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            _kill_tree(process.pid)


def _kill_tree(pid: int) -> None:
    """Kill a process and its descendants on Windows, which has no process groups."""
    import psutil

    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for member in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                member.kill()
