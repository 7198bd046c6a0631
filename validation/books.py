"""The seriatim engine against a plain projection and the PDE, and its noise in a daily backtest."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hedgesim
from hedgesim.mortality.table import TableMortality
from validation import gan_valdez
from validation.harness import Row, Section
from validation.synthetic import PRODUCTS

_BENCHMARK = """
Gan and Valdez, "Valuation of Large Variable Annuity Portfolios: Monte Carlo Simulation and
Synthetic Datasets" (2017). Each row is the net liability of one invented policy, in percent of its
account, in their market with the illustrative life table. The independent figure is a plain monthly
projection on 8,000 scenarios, and the tolerance is four standard errors of the difference.

Their published values differ from these rules, because their program departs from its own
description. The effects are in percent of the account, over 887 of their policies:

| Products | What their program does | Effect |
|---|---|--:|
| DBRU, DBSU | Pays no death benefit | −10.7, −2.4 |
| IBSU | Takes a whole year's fund fee every month | +20.7 |
| WBRP, WBSU, DBWB, WBRU | Measures the claim after the withdrawal | +7.0, +7.8, +8.9, +14.4 |
| Living benefits | Runs anniversaries and maturity a month late | −0.1 to −1.0 |
| All | Takes age as days / 365, and discounts a GMIB's annuity at forward rates | at most 0.15 |
| ABSU, DBAB, ABRU | Shares 1,000 scenarios, whose error never averages out | +0.5, +0.5, +2 |

The R package vamc is a separate program with faults of its own: it pays no maturity claim and never
renews a GMAB. Only its files' layout is followed here.
"""
_CURVE = """
The net liability of a new policy of 100, sold at 65 with a fee of 1%, on the embedded Treasury
curve with 20% volatility. Ours is the policy as a book of one, by the seriatim engine and by the
flat-rate method that optimal holders need. The independent figure is the single contract's, by
formula or PDE on the whole curve. The curve was inverted in 2000 and steep in 2010.
"""
_NOISE = """
The share of the variance of a daily hedged P&L that is sampling noise, in percent, at the default
number of scenarios. It is half the variance of the difference between two runs with other values of
`engine.seed`. The book is like Gan and Valdez's, hedged in five futures and five swaps for three
months, on invented indices that have exactly the assumed volatilities, which leaves little else.
"""


def benchmark_products():
    book = gan_valdez.like_book(19, seed=3)
    alive = TableMortality(embedded="illustrative").survival(20, np.arange(-20.0, 111).clip(0))
    plain = np.hstack(
        [gan_valdez.plain_values(book, alive, gan_valdez.fund_returns(2000, k)) for k in range(4)]
    )
    with tempfile.TemporaryDirectory() as folder:
        hedgesim.price(
            gan_valdez.scenario(book, gan_valdez.LIFE),
            {"engine.paths": 2**12},
            policies=Path(folder, "each.csv"),
        )
        ours = pd.read_csv(Path(folder, "each.csv"))
    errors = np.hypot(plain.std(axis=1) / plain.shape[1] ** 0.5, ours.net_liability_se)
    figures = (
        100
        * np.array([plain.mean(axis=1), ours.net_liability, 4 * errors])
        / ours.account.to_numpy()
    )
    rows = [Row(name, None, *each) for name, each in zip(ours["product"], figures.T, strict=True)]
    return Section("Gan and Valdez's products", _BENCHMARK, rows)


def moving_curve():
    rows = []
    for start in ("2000-03-24", "2010-11-01"):
        equity, rates = {"embedded": "sp500", "dividend_yield": 0.02}, {"embedded": "treasury"}
        market = {"model": "history", "start": start, "equity": equity, "rates": rates}
        table = {
            "market": market | {"volatility": 0.2},
            "mortality": {"model": "table", "embedded": "dav2004r_male65"},
        }
        frame = pd.DataFrame({"issued": [start], "issue age": 65, "account": 100})
        for name, product in PRODUCTS.items():
            terms = product | {"rider_fee": 0.01, "term": None if name == "GLWB" else 15}
            alone = hedgesim.price(
                table | {"contract": terms | {"kind": "variable_annuity", "age": 65}}
            )
            book = table | {"book": {"frame": frame, "products": {name: terms}}}
            seriatim = hedgesim.price(book)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*one flat rate")
                flat = hedgesim.price(book, {"engine.name": "pde"})
            for method, quote, tolerance in (
                ("seriatim", seriatim, 4 * seriatim.standard_error + 0.005),
                ("flat rate", flat, 0.02 if name == "GMMB" else 0.5),
            ):
                figures = alone.net_liability, quote.net_liability, tolerance
                rows.append(Row(f"{name}, {start}, {method}", None, *figures, places=3))
    return Section("Books on a sloping curve", _CURVE, rows)


def noise_share(policies):
    table, daily = gan_valdez.backtest(policies, years=0.25), []
    for seed in (0, 1):
        ledger = hedgesim.run(table, {"engine.seed": seed}, workers=1).ledger
        daily.append(ledger[ledger.hedge != "unhedged"].change.to_numpy()[1:-1])
    return 100 * np.var(daily[0] - daily[1]) / (np.var(daily[0]) + np.var(daily[1]))


def sampling_noise():
    rows = [
        Row(f"{policies:,} policies", None, 0.0, noise_share(policies), 5) for policies in (19, 950)
    ]
    return Section("Sampling noise in a book's backtest", _NOISE, rows)


SECTIONS = (benchmark_products, moving_curve, sampling_noise)
