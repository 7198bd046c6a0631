"""Reading files: cost against pandas, growth with size, and the time taken to refuse."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Ratio, best_times
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.preview.reading import read_data
from hedgesim.data.tables.table import read_table
from hedgesim.data.tables.text import MAX_BYTES

ROWS = 25_000
"""The S&P 500 since 1927, in seven columns: 2.6 MB."""

_MEMORY = """
import json, sys, tracemalloc
import pyarrow
from hedgesim.data.preview.reading import read_data
tracemalloc.start()
read_data(sys.argv[1])
peak = tracemalloc.get_traced_memory()[1] + pyarrow.default_memory_pool().max_memory()
print(json.dumps(peak / 1e6))
"""


def _prices(rows):
    random = np.random.default_rng(1)
    days = np.datetime64("1610-01-01") + np.arange(rows)
    close = 3000 * np.exp(np.sin(np.arange(rows) / 900) + random.normal(0, 0.005, rows))
    bars = dict.fromkeys(("Adj Close", "Close", "High", "Low", "Open"), close)
    return pd.DataFrame({"Date": days.astype(str), **bars, "Volume": 10**6})


def _policies(rows):
    random = np.random.default_rng(1)
    sold = np.datetime64("2005-01-01") + random.integers(0, 7000, rows)
    amounts = {name: random.uniform(1e3, 1e6, rows).round(2) for name in ("premium", "account")}
    ids = np.char.add("P", np.arange(rows).astype(str))
    ages = random.integers(40, 80, rows)
    return pd.DataFrame({"id": ids, "sold": sold.astype(str), "age": ages, **amounts})


def _read_policies(path):
    table = read_table(path)
    with table.checking():
        return table.text("id"), table.dates("sold"), [*map(table.numbers, table.names[2:])]


def _megabytes(path):
    return json.loads(subprocess.check_output([sys.executable, "-c", _MEMORY, path]))


def _refuse(path):
    with suppress(InputError):
        read_data(path)


def measure():
    with tempfile.TemporaryDirectory() as folder, notes.collect():
        small, large, german, book, huge = (Path(folder, name) for name in "abcde")
        _prices(ROWS).to_csv(small, index=False)
        prices = _prices(10 * ROWS)
        prices.to_csv(large, index=False)
        prices["Date"] = [f"{day[8:]}.{day[5:7]}.{day[:4]}" for day in prices["Date"]]
        prices.to_csv(german, index=False, sep=";", decimal=",", quoting=1, encoding="utf-16")
        _policies(1_000_000).to_csv(book, index=False)
        with huge.open("wb") as stream:
            stream.truncate(MAX_BYTES + 1)
        one, ten, awkward, plain, policies, policies_plain, refusal = best_times(
            lambda: read_data(small),
            lambda: read_data(large),
            lambda: read_data(german),
            lambda: pd.read_csv(large, parse_dates=["Date"]),
            lambda: _read_policies(book),
            lambda: pd.read_csv(book, parse_dates=["sold"]),
            lambda: _refuse(huge),
            repeats=2,
        )
        memory = _megabytes(small), _megabytes(large)
        size = f"{large.stat().st_size / 1e6:.0f} MB"
    return [
        Ratio(
            "Time to read ten times the rows",
            ten / one,
            at_most=13,
            detail=f"{one:.2f} s, and {ten:.2f} s for {size}",
        ),
        Ratio(
            "Memory to read ten times the rows",
            memory[1] / memory[0],
            at_most=11,
            detail=f"{memory[0]:.0f} MB and {memory[1]:.0f} MB at the peak",
        ),
        Ratio("Reading and checking prices, over pandas.read_csv", ten / plain),
        Ratio(
            "The same in quoted UTF-16 with German dates and numbers, over plain CSV",
            awkward / ten,
            detail=f"{awkward:.2f} s",
        ),
        Ratio(
            "Reading a million policies, over pandas.read_csv",
            policies / policies_plain,
            detail=f"{policies:.2f} s and {policies_plain:.2f} s",
        ),
        Ratio(
            "Refusing a file past the limit, over reading a small one",
            refusal / one,
            at_most=1,
            detail=f"{1000 * refusal:.1f} ms",
        ),
    ]
