"""The delta backtest beside a hand-vectorised NumPy one, and beside NumPy's normals alone."""

import numpy as np
from scipy.special import ndtr

import hedgesim
from benchmarks.harness import GMMB, Ratio, best_times, in_fresh_process

PATHS, STEPS = 100_000, 520


def numpy_hedge(paths=PATHS, steps=STEPS, seed=1):
    """Return the P&L of `GMMB`'s weekly hedge, with liability, delta and costs at every step."""
    term, rate, volatility, fee, guarantee, cost = 10.0, 0.03, 0.2, 0.02, 100.0, 0.001
    step, generator = term / steps, np.random.default_rng(seed)
    index, held, cash = np.full(paths, 100.0), np.zeros(paths), np.zeros(paths)
    drift, deviation = (rate - volatility**2 / 2) * step, volatility * np.sqrt(step)
    for k in range(steps):
        left, share = term - k * step, np.exp(-fee * k * step)
        kept, spread = np.exp(-fee * left), volatility * np.sqrt(left)
        account, strike = share * index, guarantee * np.exp(-rate * left)
        upper = np.log(account * (kept / strike)) / spread + spread / 2
        delta = -kept * ndtr(-upper) - (1 - kept)
        liability = strike * ndtr(spread - upper) + account * delta
        traded = (delta * share - held) * index
        cash -= traded + cost * np.abs(traded)
        held = delta * share
        index *= np.exp(drift + deviation * generator.standard_normal(paths))
        cash *= np.exp(rate * step)
        cash += (share * -np.expm1(-fee * step)) * index
    assert np.isfinite(liability).all()
    claim = np.maximum(guarantee - np.exp(-fee * term) * index, 0)
    return (cash + held * index - cost * np.abs(held * index) - claim) * np.exp(-rate * term)


def five_indices():
    """Return `GMMB` on one fund of five indices, each of which is traded."""
    others = {name: {"volatility": 0.2} for name in "abcd"}
    names = ["index", *others]
    hedge = GMMB["hedge"][0] | {"strategy": "greeks"}
    return GMMB | {
        "market": GMMB["market"]
        | {"indices": others, "correlations": (0.5 + np.eye(5) / 2).tolist()},
        "funds": {"balanced": {"weights": dict.fromkeys(names, 0.2)}},
        "hedge": [hedge | {"instruments": [{"kind": "index", "on": name} for name in names]}],
    }


def normals():
    generator = np.random.default_rng(1)
    for _ in range(STEPS):
        generator.standard_normal(PATHS)


def measure():
    totals = {"simulation.ledger_paths": 0}
    theirs, ours = numpy_hedge(), hedgesim.run(GMMB, totals).summary.iloc[1]
    assert abs(theirs.mean() - ours["mean"]) < 6 * ours["standard_error"], "not the same hedge"
    plain, floor, one, two, full, five = best_times(
        numpy_hedge,
        normals,
        lambda: hedgesim.run(GMMB, totals, workers=1),
        lambda: hedgesim.run(GMMB, totals, workers=2),
        lambda: hedgesim.run(GMMB, workers=1),
        lambda: hedgesim.run(five_indices(), totals, workers=1),
        repeats=5,
    )
    more = totals | {"simulation.paths": 10 * PATHS}
    alone, together = best_times(
        *(lambda n=n: hedgesim.run(GMMB, more, workers=n) for n in (1, 2)), repeats=2
    )
    daily = {"rebalance": "daily"}
    large = GMMB | {"hedge": [GMMB["hedge"][0] | daily], "simulation": {"paths": 1_000_000}}
    seconds, megabytes = in_fresh_process(large)
    each = f"{1e9 * one / PATHS / STEPS:.1f} ns a path-step"
    return [
        Ratio(
            "one core against NumPy", plain / one, 4, detail=f"{one:.2f} s, {plain:.2f} s; {each}"
        ),
        Ratio(
            "the same with the default ledger and attribution", plain / full, detail=f"{full:.2f} s"
        ),
        Ratio(
            "five indices and a fund over one index", five / one, at_most=6, detail=f"{five:.2f} s"
        ),
        Ratio("two cores against one", one / two, 1.7, detail=f"{two:.2f} s, {one:.2f} s"),
        Ratio("the same at ten times the paths", alone / together, 1.7, detail=f"{together:.1f} s"),
        Ratio(
            "time over that of the normals alone", one / floor, at_most=1, detail=f"{floor:.2f} s"
        ),
        Ratio(
            "MB for a million paths of 2,520 steps",
            megabytes,
            at_most=700,
            detail=f"{seconds:.0f} s",
        ),
    ]
