"""How long each bundled scenario takes from the command line, report included, on every core."""

import subprocess
import sys
import tempfile
import time

import hedgesim
from benchmarks.harness import Ratio


def seconds(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "hedgesim", *arguments]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def measure():
    times = [Ratio("seconds for --help", seconds("--help"))]
    times.append(Ratio("seconds to price peak-2000", seconds("price", "peak-2000")))
    names = [name for name in hedgesim.scenarios() if name not in ("own-files", "glwb-2020")]
    return times + [Ratio(f"seconds to run {name}", seconds("run", name)) for name in names]
