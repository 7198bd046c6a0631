"""Feng and Jin's CPI-indexed annuity and its TIPS hedge."""

import tomllib

import numpy as np

import hedgesim
from hedgesim.behaviour.base import Static
from hedgesim.contracts.indexation import Indexation, index_benefit
from hedgesim.contracts.indexed_annuity import IndexedAnnuity
from hedgesim.core import bundled
from hedgesim.instruments.tips import Tips
from hedgesim.markets.jarrow_yildirim import JarrowYildirim
from hedgesim.mortality.base import NoDeaths
from hedgesim.numerics import black
from hedgesim.pricing.basis import Basis, EngineSettings
from hedgesim.pricing.inflation.outlook import law
from hedgesim.pricing.inflation.pricer import InflationPricer
from hedgesim.state.block import Block
from validation.harness import Row, Section

TEXT = """
Feng and Jin, "Managing Investment Risks of Insurance Contractual Designs", sections 6 and 7, as in
the scenario `inflation-floor`. The paper prints no prices. Independent ones are a separate
quasi-Monte Carlo integration, confirmed by exact simulation. Table 22 is for three-year contracts
on the paper's own CPI path. Its deltas take their means and variances as seen from time 0, so we
put our moments into the paper's formulas; the loop itself uses each day's curves. A hedging
error is the closing surplus, in the money of that day, as a percentage of the premium, on 40,000
paths rebalanced monthly.
"""
TABLES = tomllib.loads(bundled.scenarios()["inflation-floor"].read_text())
MODEL = JarrowYildirim(**TABLES["market"])
STILL = {"market.nominal.volatility": 0, "market.real.volatility": 0}
DESIGNS = [
    ("fixed", 0.03, 8408.8054, 0.001),
    ("cpi", 0.0, 8407.1570, 0.001),
    ("floor", 0.02, 8523.11, 0.3),
    ("cap", 0.03, 8122.32, 0.3),
    ("cap_carry", 0.03, 8153.83, 0.3),
]
# By quarter: the CPI, the TIPS delta, the annuity delta, and that delta recomputed.
TABLE_22 = [
    (1.000, 992.77, 1639.41, 2110.05),
    (1.007, 998.64, 1740.60, 2260.64),
    (1.014, 994.41, 1798.51, 2470.74),
    (1.022, 1000.15, 1972.40, 2823.45),
    (1.030, 995.80, 1132.07, 1361.24),
    (1.035, 1001.32, 1056.32, 1324.94),
    (1.049, 996.86, 1492.22, 1834.47),
    (1.055, 1002.35, 1534.88, 1940.80),
    (1.066, 997.88, 667.62, 667.625),
    (1.067, 1003.39, 502.49, 516.08),
    (1.073, 998.93, 505.41, 482.49),
    (1.080, 1004.45, 444.62, 477.56),
]


def value(changes):
    return hedgesim.price("inflation-floor", changes).contract_value


def tips(coupon, maturity):
    """Return the value and delta of a new TIPS."""
    bond, market = Tips(coupon=coupon), MODEL.start(Block(0, 0, 1)).state
    security = bond.issue(market, maturity, bond.coupon_years(maturity))
    basis = Basis(IndexedAnnuity(term=10), MODEL, NoDeaths(), Static(), EngineSettings())
    found = security.figures(InflationPricer(basis).on(market), ("value", "delta"))
    return found["value"][0], found["delta"][0]


def moments(start, end):
    """Return the paper's M(0, start, end) and V²(0, start, end)."""
    found = law(MODEL, (start, end), (start, end))
    nominal, real = (MODEL.initial_curve(side).exponent for side in ("nominal", "real"))
    forward = nominal(end) - nominal(start) - real(end) + real(start)
    return float(np.exp(forward + found.year_by_year[1])), found.covariance[1, 1]


def tips_delta(quarter):
    """Return the paper's equation 34 for the three-year TIPS."""
    time, discount = quarter / 4, MODEL.initial_curve("nominal").discount
    mean, variance = moments(time, 3)
    call_delta = 1 + black.put(TABLE_22[quarter][0] * mean, 1.0, variance**0.5).delta
    dates = [half / 2 for half in range(quarter // 2 + 1, 7)]
    coupons = sum(10 * discount(date) * moments(time, date)[0] for date in dates)
    return (coupons + 1000 * discount(3) * mean * call_delta) / discount(time)


def annuity_delta(quarter):
    """Return the paper's equation 31 for the three-year annuity."""
    time, year, cpi = quarter / 4, quarter // 4, [row[0] for row in TABLE_22]
    discount = MODEL.initial_curve("nominal").discount
    benefit = 1000 * np.prod([max(cpi[4 * k + 4] / cpi[4 * k], 1.02) for k in range(year)])
    mean, variance = moments(time, year + 1)
    call_delta = 1 + black.put(cpi[quarter] / cpi[4 * year] * mean, 1.02, variance**0.5).delta
    slope, total = benefit * mean / cpi[4 * year] * call_delta, 0.0
    for end in range(year + 1, 4):
        total += slope * discount(end) / discount(time)
        mean, variance = moments(end, end + 1)
        slope *= mean + black.put(mean, 1.02, variance**0.5).value
    return total


def table_19():
    benefit, credit, rises = np.ones(1), np.zeros(1), []
    for inflation in (0.02, 0.05, 0.04, 0.01, 0.0):
        before, limits = benefit[0], Indexation(design="cap_carry", rate=0.03).limits
        index_benefit(np.array([1 + inflation]), limits, benefit, credit)
        rises.append(100 * (benefit[0] / before - 1))
    return rises


def hedging_errors(changes, paths=40_000):
    """Return each hedge's closing surplus on every path, in percent of the premium."""
    settings = {"simulation.paths": paths, "simulation.ledger_paths": 0} | changes
    rows = hedgesim.run("inflation-floor", settings, workers=1).paths
    errors = 100 * rows["pnl"] / rows["discount"] / rows["fees"]
    return {hedge: own.to_numpy() for hedge, own in errors.groupby(rows["hedge"], observed=True)}


def exact_rows():
    for design, rate, independent, tolerance in DESIGNS:
        ours = value({"contract.indexation": {"design": design, "rate": rate}})
        name = design if design == "cpi" else f"{design} {rate:.0%}"
        yield Row(f"Ten-year annuity, {name}", None, independent, ours, tolerance, places=4)
    ours = value({"engine.name": "inflation_closed_form"})
    why = "The theorem is claimed to be exact, but the years share the rates' paths"
    yield Row("Floor 2% by Theorem 7.1, corrected", None, 8522.272, ours, 0.005, why, 3)
    yield Row("Floor 2%, still rates", None, 8474.4375, value(STILL), 0.001, places=4)
    for coupon, wanted in ((0.02, (829.5165, 829.1080)), (0.01, (744.6044, 744.1959))):
        for name, independent, ours in zip(
            ("price", "delta"), wanted, tips(coupon, 10), strict=True
        ):
            yield Row(
                f"Ten-year {coupon:.0%} TIPS, {name}", None, independent, ours, 0.001, places=4
            )
    why = "Equations 36 and 37 are misprinted"
    yield Row("M(0, 9, 10)", None, 1.04781069, moments(9, 10)[0], 1e-8, why, 8)
    yield Row("V²(0, 0, 1) × 10⁴", None, 1.007722, 1e4 * moments(0, 1)[1], 1e-6, places=6)
    yield Row("V²(0, 9, 10) × 10⁴", None, 3.596172, 1e4 * moments(9, 10)[1], 1e-6, why, 6)
    for year, (published, ours) in enumerate(zip((2, 3, 3, 3, 1), table_19(), strict=True), 1):
        yield Row(f"Table 19, rise in year {year} (%)", published, None, ours, 1e-9)
    yield Row("Table 22, TIPS delta at 0, by the pricer", 992.77, 992.768, tips(0.02, 3)[1], 0.05)
    for quarter, (_, published, _, _) in enumerate(TABLE_22):
        ours = tips_delta(quarter)
        yield Row(f"Table 22, TIPS delta at {quarter / 4:g}", published, None, ours, 0.05)
    for quarter, (_, _, published, independent) in enumerate(TABLE_22):
        why = "The paper's is too low while several payments remain" if quarter < 8 else ""
        why = "The printed CPI is too coarsely rounded" if quarter > 8 else why
        name = f"Table 22, annuity delta at {quarter / 4:g}"
        yield Row(name, published, independent, annuity_delta(quarter), 0.05, why)


def hedging_rows():
    still = hedging_errors(STILL | {"hedge": TABLES["hedge"][:1]})["one TIPS"]
    yield Row("`tips`, still rates: mean error", None, 0.0, still.mean(), 0.03)
    yield Row("`tips`, still rates: standard deviation", None, 0.28, still.std(), 0.03)
    yield Row(
        "`tips`, still rates: paths within 3%", None, 100, 100 * np.mean(abs(still) < 3), 0.03
    )
    errors = hedging_errors({})
    one = errors["one TIPS"]
    why = "The paper says the vast majority, which holds only if rates stand still"
    yield Row("`tips`: paths within 3%", None, 62, 100 * np.mean(abs(one) < 3), 2, why, 1)
    yield Row("`tips`: mean error", None, 0.14, one.mean(), 0.15)
    yield Row("`tips`: standard deviation", None, 3.6, one.std(), 0.2)
    for name, hedge in (("", "ladder"), (" with `convexity_bond = 30`", "ladder and convexity")):
        own, case = errors[hedge], f"`tips_rates`{name}"
        yield Row(f"{case}: standard deviation", None, None, own.std(), None)
        yield Row(f"{case}: paths within 1%", None, None, 100 * np.mean(abs(own) < 1), None)


def section():
    return Section("Inflation-linked annuities", TEXT, [*exact_rows(), *hedging_rows()])
