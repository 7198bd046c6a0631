"""Run the named benchmarks, or all of them, and print each figure beside its target."""

import importlib
import os
import platform
import sys

for library in ("OMP", "OPENBLAS", "MKL"):  # "one core" must hold for linear algebra too
    os.environ[f"{library}_NUM_THREADS"] = "1"


def main(names):
    known = ("backtest", "withdrawals", "readers", "static", "heston", "inflation", "attribution")
    known += ("desk", "books", "cluster", "command_line", "scenarios")
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark called {min(unknown)}; choose from {', '.join(known)}")
    print(f"{platform.platform()}, Python {platform.python_version()}, {os.cpu_count()} cores")
    for name in names or known:
        print(f"\n{name}", flush=True)
        for ratio in importlib.import_module(f"benchmarks.{name}").measure():
            bounds = (("at least", ratio.at_least), ("at most", ratio.at_most))
            target = " and ".join(f"{word} {x:g}" for word, x in bounds if x is not None)
            verdict = f" ({target}: {'met' if ratio.holds else 'MISSED'})" if target else ""
            detail = f"\n      {ratio.detail}" if ratio.detail else ""
            print(f"  {ratio.name}: {ratio.value:.3g}{verdict}{detail}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
