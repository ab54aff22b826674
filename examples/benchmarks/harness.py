"""What the benchmarks share. Import it first: it keeps the numerical libraries on one core."""

import os
import platform
import statistics
import sys
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

QUICK = "--quick" in sys.argv  # checks that a benchmark runs; its figures mean nothing
CORES = sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count()))


def use_cores(count):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, CORES[-count:])


use_cores(1)


def print_machine(*packages):
    processor = platform.processor()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        processor = next(line.partition(": ")[2] for line in lines if line.startswith("model name"))
    print(
        f"{processor}, one of {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
    )
    versions = []
    for package in ("gfne-env", "numpy", *packages):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    print(", ".join(versions))


def print_table(columns, rows, text_columns=1):
    from gfne_env.agents.support import text_table

    print("\n" + text_table(columns, [[str(cell) for cell in row] for row in rows], text_columns), flush=True)


def peak_memory_mb():
    """Of this process so far, or NaN on Windows."""
    try:
        import resource
    except ImportError:
        return float("nan")
    unit = 1 if sys.platform == "darwin" else 1024  # macOS counts bytes, and the others kB
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def median_seconds(function, repeats):
    """After one call that is not counted."""
    function()
    times = []
    for _ in range(1 if QUICK else repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def highway_steps(steps):
    """A function of a seed, which takes that many random steps in highway-env and gives their number."""
    import gymnasium

    env = gymnasium.make("highway_env:highway-fast-v0", config={"vehicles_count": 2})

    def play(seed):
        env.reset(seed=seed)
        for _ in range(steps):
            if any(env.step(env.action_space.sample())[2:4]):
                env.reset()
        return steps

    return play
