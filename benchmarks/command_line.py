"""Whole commands, report included: a backtest beside the libraries' imports, and two workers."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Ratio, best_times

MILLION = """
contract = { kind = "variable_annuity", term = 10, rider_fee = 0.02, maturity_benefit = {} }
market = { model = "black_scholes", rate = 0.03, volatility = 0.2 }
hedge = [{ strategy = "delta", rebalance = "weekly", cost = 0.001 }]
simulation = { paths = 1_000_000 }
"""


def measure():
    # An installed package has its bytecode, so let the warm-up run write it.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "million.toml").write_text(MILLION, "utf-8")

        def python(*arguments):
            keys = {"cwd": folder, "env": environment, "check": True, "capture_output": True}
            return lambda: subprocess.run([sys.executable, *arguments], **keys)

        run = ("-m", "hedgesim", "run", "--out", "result")
        imports, backtest = best_times(
            python("-c", "import numpy, pandas, numba, scipy.special, pydantic"),
            python(*run, "peak-2000"),
            repeats=5,
        )
        detail = f"{backtest:.2f} s, {imports:.2f} s"
        ratios = [Ratio("peak-2000 over the imports", backtest / imports, at_most=4, detail=detail)]
        for period in ("weekly", "daily"):
            million = *run, "million.toml", "--set", f"hedge.rebalance={period}", "--workers"
            one, two = best_times(*(python(*million, n) for n in "12"), repeats=1)
            name, detail = f"two workers on a million paths, {period}", f"{two:.1f} s, {one:.1f} s"
            ratios.append(Ratio(name, one / two, 1.7, detail=detail))
    return ratios
