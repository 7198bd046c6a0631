"""Kang and Ziveyi's surrenderable guarantee, and Levendis and Maré's long puts."""

import math
import warnings

import numpy as np

import hedgesim
from hedgesim.numerics.implied import implied_deviation
from validation.harness import Row, Section

TEXT = """
Kang and Ziveyi, "Optimal Surrender of Guaranteed Minimum Maturity Benefits under Stochastic
Volatility and Interest Rates", Tables 1 to 6, as in the scenario `surrender`: a premium and
guarantee of 100 for 15 years. Their mean rate differs from a constant 2% by under a basis point,
which adds 0.002 to the value and is left out. Fees are in percent. Independent values come from a
separate ADI solver on finer grids, checked by three-factor simulation. P&L is on 20,000 weekly
paths, hedged by Proposition 4.1 for optimal holders, and carried to maturity at the 15-year rate.

Levendis and Maré, "An Economic Scenario Generator for Embedded Derivatives in South Africa",
Table 3, as in the scenario `heston-hedges`: puts on 100, struck at 100 × 1.06^T. The paper shows
its prices only as charts. Independent ones come from a separate PDE solver, conditional Monte Carlo
and QuantLib's analytic engines.
"""
UNFAIR = "The published fee leaves the contract worth more than its premium"
OPEN = "The paper does not state how its P&L is carried or how often holders decide"
BOND = 0.74267283
# Changes from the base, the published fee, the independent fee and its tolerance (left out where a
# fee is not solved here), and the independent value at the published fee.
V0, R0 = "market.variance.initial", "market.short_rate.initial"
SIGMA, ETA = "market.variance.volatility", "market.short_rate.volatility"
LEVERAGE, WITH_RATE = "market.correlation.equity_variance", "market.correlation.equity_rate"
SYMBOLS = {V0: "v₀", R0: "r₀", SIGMA: "σv", ETA: "σr", LEVERAGE: "ρ₁₂", WITH_RATE: "ρ₁₃"}
CELLS = [
    ({}, 4.74, (9.83, 0.1), 101.482),
    ({V0: 0.03, R0: 0.0125}, 3.94, (7.36, 0.1), 101.38),
    ({V0: 0.03, R0: 0.1125}, 2.21, None, 100.95),
    ({V0: 0.03, R0: 0.2125}, 1.68, (2.38, 0.05), 100.25),
    ({V0: 0.13, R0: 0.0125}, 6.29, (18.6, 0.3), 102.66),
    ({V0: 0.13, R0: 0.0625}, 5.51, None, 101.49),
    ({V0: 0.23, R0: 0.1125}, 5.77, None, 101.77),
    ({V0: 0.43, R0: 0.0125}, 8.04, None, 108.34),
    ({V0: 0.43, R0: 0.2125}, 6.24, None, 101.57),
    ({LEVERAGE: -0.75, SIGMA: 0.1}, 5.48, None, 101.35),
    ({LEVERAGE: -0.75, SIGMA: 0.6}, 4.10, (11.3, 0.2), 101.40),
    ({SIGMA: 0.2}, 5.31, None, 101.38),
    ({LEVERAGE: 0, SIGMA: 0.1}, 5.70, None, 101.39),
    ({LEVERAGE: 0, SIGMA: 0.6}, 5.12, None, 101.38),
    ({WITH_RATE: 0}, 4.89, None, 101.24),
    ({WITH_RATE: 0.25}, 5.00, None, 101.31),
    ({WITH_RATE: 0.5, ETA: 0.05}, 5.83, (18.1, 0.3), 104.47),
    ({WITH_RATE: 0, ETA: 0.09}, 5.65, None, 111.02),
    ({WITH_RATE: 0, ETA: 0.11}, 8.01, None, 115.42),
    ({WITH_RATE: 0.75, ETA: 0.11}, 8.57, None, 121.62),
]
DELTAS = {
    80: (0.5673, 0.5731),
    90: (0.6306, 0.7404),
    100: (0.6977, 0.8582),
    110: (0.7671, 0.9324),
    120: (0.8317, 0.9813),
}
# Published and independent mean, deviation and 5% quantile; tolerances of the mean and the others.
PNL = {
    ("optimal", "hedged"): ((0.08, 8.06, -16.8), (-1.97, 4.7, -10.6), 0.15, 0.1),
    ("optimal", "unhedged"): ((-0.64, 22.2, -63.9), (-1.7, 23.7, -58.4), 0.6, 0.05),
    ("barrier", "hedged"): ((0.48, 9.79, -18.4), (2.8, 10.1, -11.7), 0.3, 0.1),
    ("barrier", "unhedged"): ((-2.67, 26.3, -65.2), (3.3, 36.3, -64.0), 0.9, 0.05),
    ("static", "hedged"): ((22.1, 45.5, -19.0), (22.0, 37.3, -11.1), 1, 0.1),
    ("static", "unhedged"): ((22.0, 59.6, -65.6), (22.7, 62.9, -64.7), 1.5, 0.05),
}
PUTS = {
    "full model": ({}, (40.998, 87.604, 166.311), 0.02),
    "no rate volatility": ({ETA: 0}, (31.81829, 44.77064, 50.37067), 1e-4),
    "uncorrelated rate": ({WITH_RATE: 0}, (38.42579, 82.63854, 159.59765), 1e-4),
    "no volatility of variance": ({SIGMA: 0}, (44.87943, 92.23740, 171.40606), 1e-4),
    "Fourier approximation": (
        {"engine.name": "heston_fourier"},
        (41.3148, 88.2050, 167.1085),
        1e-3,
    ),
}
FEE, CHARGE = "contract.rider_fee", "contract.surrender.charge_rate"


def _price(changes=None):
    return hedgesim.price("surrender", changes)


def _fee(changes):
    return 100 * _price(changes | {FEE: "fair"}).rider_fee


def _tables():
    for changes, published, fee, value in CELLS:
        case = ", ".join(f"{SYMBOLS[key]} {x:g}" for key, x in changes.items()) or "Base"
        ours = _price(changes | {FEE: published / 100}).contract_value
        yield Row(f"{case}: value at {published}%", 100, value, ours, 0.02, UNFAIR, 3)
        if fee:
            yield Row(f"{case}: fair fee", published, fee[0], _fee(changes), fee[1], UNFAIR)


def _base_case():
    greeks, lines = _price().greeks, _price({"engine.name": "method_of_lines"}).contract_value
    yield Row("Value by the method of lines", 100, 101.482, lines, 0.02, UNFAIR, 3)
    yield Row("Vega, by the variance", None, 32.05, greeks["vega"], 0.32)
    yield Row("Rho, by the short rate", None, -31.30, greeks["rho"], 0.31)
    reason = "The published deltas and gammas contradict each other"
    yield Row("Gamma", 0.006795, 0.00923, greeks["gamma"], 0.00028, reason, 5)
    for premium, figures in DELTAS.items():
        ours = 1 + _price({"contract.premium": premium}).greeks["delta"]
        yield Row(f"Delta of the contract at {premium}", *figures, ours, 0.002, reason, 4)
    yield Row(
        "Value at a fee of 2%", None, 106.399, _price({FEE: 0.02}).contract_value, 0.02, "", 3
    )
    ours = _price({FEE: 0.03, CHARGE: 0.005}).contract_value
    yield Row("Value at 3%, charge rate 0.5%", None, 99.584, ours, 0.02, places=3)
    for charge, fee, tolerance in (0.001, 5.10, 0.02), (0.005, 2.861, 0.005), (0.01, 2.239, 0.005):
        yield Row(
            f"Fair fee, charge rate {charge:.1%}",
            None,
            fee,
            _fee({CHARGE: charge}),
            tolerance,
            "",
            3,
        )
    never = {"contract.surrender.when": "never"}
    yield Row("No surrender: value", None, 84.0387, _price(never).contract_value, 0.01, places=4)
    yield Row("No surrender: fair fee", None, 1.932, _fee(never), 0.005, places=3)
    yield Row("Constant volatility and rate: fair fee", None, 8.50, _fee({SIGMA: 0, ETA: 0}), 0.05)


def _hedging():
    changes = {
        "simulation.paths": 20_000,
        "simulation.ledger_paths": 0,
        "hedge.positions": "published",
    }
    result = hedgesim.run("surrender", changes, workers=1)
    ours = result.tables["surrender_boundary"].query("time == 0")["account"].iloc[1]
    yield Row("Surrender boundary at issue", 100, 125.1, ours, 0.5, UNFAIR, 1)
    for row in result.summary.itertuples():
        holder = next(name for name in ("optimal", "barrier", "static") if name in row.variant)
        hedge = "unhedged" if row.hedge == "unhedged" else "hedged"
        published, independent, of_mean, share = PNL[holder, hedge]
        figures = zip(("mean", "std", "p05"), published, independent, strict=True)
        for name, paper, wanted in figures:
            tolerance = of_mean if name == "mean" else share * abs(wanted)
            yield Row(
                f"P&L, {holder}, {hedge}: {name}",
                paper,
                wanted,
                getattr(row, name) / BOND,
                tolerance,
                OPEN,
            )


def _put(term, strike, changes):
    contract = {FEE: 0, "contract.term": term, "contract.maturity_benefit": {"guarantee": strike}}
    return hedgesim.price("heston-hedges", contract | changes).net_liability


def _puts():
    for case, (changes, values, tolerance) in PUTS.items():
        for term, value in zip((10, 20, 30), values, strict=True):
            ours = _put(term, 100 * 1.06**term, changes)
            yield Row(f"{term}-year put, {case}", None, value, ours, tolerance, places=4)
    share = _put(30, 261.089, {}) / 100
    volatility = 100 * implied_deviation(np.ones(1), np.array([share]))[0] / math.sqrt(30)
    yield Row(
        "30-year volatility at the forward, %", 30, 32.58, volatility, 0.05, "Given as about 30"
    )


def section():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the heston_fourier engine approximates")
        rows = [*_tables(), *_base_case(), *_hedging(), *_puts()]
    return Section("Heston-Hull-White and optimal surrender", TEXT, rows)
