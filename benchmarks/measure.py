"""Run a function or a command in a fresh process on one thread, and take its time and memory."""

import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

T = TypeVar("T")

THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
)

# Linux counts a parent's memory towards its child's peak, so a bare interpreter starts commands.
LAUNCHER = """
import os, sys
report, *command = sys.argv[1:]
_, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
with open(report, "w") as file:
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Measurement(Generic[T]):
    value: T
    """What the function returned, or what the command printed."""
    cpu_seconds: float
    """Of the function's call, or of the whole command."""
    peak_mb: float
    """The whole process's peak resident memory."""


def measure(function: Callable[..., T], *arguments: object, threads: int = 1) -> Measurement[T]:
    """Call a module-level function in a new interpreter. Arguments and result are pickled."""
    spawn = multiprocessing.get_context("spawn")
    with _limited_to(threads), ProcessPoolExecutor(1, spawn) as pool:
        return pool.submit(_call, function, arguments).result()


def measure_command(
    command: Sequence[object], cwd: Path | None = None, threads: int = 1
) -> Measurement[str]:
    """Run a program. A failure raises RuntimeError with the end of its output."""
    words = [str(word) for word in command]
    with _limited_to(threads), tempfile.NamedTemporaryFile("r") as report:
        done = subprocess.run(
            [sys.executable, "-S", "-c", LAUNCHER, report.name, *words],
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise RuntimeError(f"{words[0]} failed:\n{done.stdout[-1000:]}{done.stderr[-3000:]}")
        seconds, kilobytes = map(float, report.read().split())
    return Measurement(done.stdout, seconds, kilobytes / 1024)


def peak_mb() -> float:
    """Return this process's peak resident memory so far."""
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _call(function: Callable[..., T], arguments: tuple[object, ...]) -> Measurement[T]:
    started = time.process_time()
    value = function(*arguments)
    return Measurement(value, time.process_time() - started, peak_mb())


@contextmanager
def _limited_to(threads: int) -> Iterator[None]:
    """Set the thread count that child processes inherit."""
    before = dict(os.environ)
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    try:
        yield
    finally:
        for name in THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)
