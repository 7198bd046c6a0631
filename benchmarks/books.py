"""Books at two sizes: cost per policy-step beside a single contract's, memory, and linearity."""

import tempfile
from pathlib import Path

from benchmarks.harness import GMMB, Ratio, in_fresh_process, path_step_costs
from validation.synthetic import PRODUCTS, synthetic_book

START = "2007-01-03"
_TABLE = {"model": "table", "embedded": "dav2004r_male65"}
HISTORY = {
    "market": {
        "model": "history",
        "start": START,
        "equity": {"embedded": "sp500", "dividend_yield": 0.02},
        "rates": 0.03,
        "volatility": 0.2,
    },
    "hedge": [{"strategy": "delta", "rebalance": "daily", "cost": 0.001}],
    "simulation": {"horizon": 10, "attribution": "none"},
}
SIMULATED = {
    "market": GMMB["market"],
    "hedge": [{"strategy": "delta", "rebalance": "monthly", "cost": 0.001}],
    "simulation": {"horizon": 30, "paths": 1000, "ledger_paths": 0},
}


def timed(table, policies, **keys):
    """Return the seconds and megabytes of a whole run, from reading the file on."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "book.csv")
        synthetic_book(policies, START, new_for=0, **keys).to_csv(file, index=False)
        book = {"file": file, "as_of": START, "products": PRODUCTS}
        return in_fresh_process(table | {"book": book, "mortality": _TABLE})


def measure():
    (single,) = path_step_costs(GMMB)
    timed(HISTORY, 100), timed(SIMULATED, 10)  # compiles the kernels
    seconds, megabytes = timed(HISTORY, 100_000)
    each = seconds / (100_000 * 2517)
    costs = f"{1e9 * each:.1f} ns, {1e9 * single:.1f} ns"
    large = timed(HISTORY, 1_000_000)
    curve = HISTORY | {"market": HISTORY["market"] | {"rates": {"embedded": "treasury"}}}
    moving = timed(curve, 100_000)
    small, many = (timed(SIMULATED, policies, terms=(35, 40)) for policies in (1_000, 10_000))

    def tenfold(name, first, second):
        detail = f"{second[0]:.0f} s and {second[1]:.0f} MB"
        return Ratio(
            f"{name}: time at ten times the policies",
            second[0] / first[0],
            at_most=11,
            detail=detail,
        )

    return [
        Ratio(
            "history: MB for 100,000 policies", megabytes, at_most=2000, detail=f"{seconds:.1f} s"
        ),
        Ratio("history: policy-step over path-step", each / single, at_most=2, detail=costs),
        tenfold("history", (seconds,), large),
        Ratio("history, moving curve: MB", moving[1], at_most=2000, detail=f"{moving[0]:.0f} s"),
        Ratio(
            "simulated: MB for 1,000 policies", small[1], at_most=2000, detail=f"{small[0]:.1f} s"
        ),
        tenfold("simulated", small, many),
    ]
