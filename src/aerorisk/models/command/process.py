"""Running a program within bounds on its time and output, and leaving nothing of it behind."""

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

MAX_OUTPUT_BYTES = 32 * MEGABYTE
ERROR_TAIL_BYTES = 600
PYTHON = "{python}"


def run_program(
    command: Sequence[str], folder: Path, given: str, timeout_s: float
) -> tuple[str, str]:
    """A good run's standard output, and a phrase with the end of its standard error."""
    argv = [sys.executable if word == PYTHON else word for word in command]
    try:
        # Files, unlike pipes, cannot block either side, whoever holds them open.
        with TemporaryFile() as stdin, TemporaryFile() as stdout, TemporaryFile() as stderr:
            stdin.write(given.encode())
            stdin.seek(0)
            process = subprocess.Popen(
                argv, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
            )
            fault = _watched(process, (stdout, stderr), timeout_s)
            stderr.seek(max(_size(stderr) - ERROR_TAIL_BYTES, 0))
            tail = " ".join(stderr.read(ERROR_TAIL_BYTES).decode(errors="replace").split())
            said = f"; its standard error ends: {tail}" if tail else ""
            if fault:
                raise CallError(f"the program {fault}{said}")
            stdout.seek(0)
            return stdout.read(MAX_OUTPUT_BYTES).decode("utf-8-sig", errors="replace"), said
    except OSError as error:
        # The machine's fault, such as a full disk, must not count as the sample's.
        raise RiskError(f"cannot run {argv[0]}: {error}") from None


def _watched(
    process: subprocess.Popen[bytes], streams: Sequence[IO[bytes]], timeout_s: float
) -> str | None:
    """Wait for the program, and say what went wrong, if anything."""
    ended, faults, deadline = threading.Event(), [], time.monotonic() + timeout_s

    def check() -> None:
        if max(map(_size, streams)) > MAX_OUTPUT_BYTES:
            faults.append(f"wrote more than the limit of {MAX_OUTPUT_BYTES // MEGABYTE} MB")
        elif time.monotonic() > deadline and not ended.is_set():
            faults.append(f"timed out after {timeout_s:g} s")

    def watch() -> None:
        while not faults and not ended.wait(0.02):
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
    if not faults and (status := process.returncode):
        faults.append(
            f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        )
    return faults[0] if faults else None


def _size(stream: IO[bytes]) -> int:
    return os.fstat(stream.fileno()).st_size


def _kill_group(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            _kill_tree(process.pid)


def _kill_tree(pid: int) -> None:
    """Windows has no process groups."""
    import psutil

    with suppress(psutil.Error):
        for each in [parent := psutil.Process(pid), *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                each.kill()
