"""Forsyth and Vetzal's fair fees, the PDE's order of convergence, and its error in history."""

import datetime

import numpy as np
import pandas as pd

import hedgesim
from hedgesim.markets.lognormal import ONE_REGIME
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.engine import PdeEngine
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.state.block import Block
from hedgesim.studies.planning import plan_study
from hedgesim.studies.pricing import Setting, open_contract
from hedgesim.studies.study import load_study
from validation.harness import Row, Section

BASE = {
    "contract": {
        "kind": "variable_annuity",
        "age": 65,
        "rider_fee": "fair",
        "withdrawal_benefit": {"rate": 0.05, "lifelong": True, "bonus": 0.05, "ratchet_years": 3},
        "surrender": {"when": "anniversary", "charges": [0.05, 0.04, 0.03, 0.02, 0.01]},
    },
    "market": {"model": "black_scholes", "rate": 0.04, "volatility": 0.15},
    "mortality": {"model": "table", "embedded": "dav2004r_male65"},
    "behaviour": {"model": "optimal"},
}
_BONUS, _RATCHET = "contract.withdrawal_benefit.bonus", "contract.withdrawal_benefit.ratchet_years"
_PASSIVE = {"behaviour.model": "static", "contract.death_timing": "anniversary"}
_NEVER = {"contract.surrender.when": "never"}
_REGIMES = {
    "market": {
        "model": "regime_switching",
        "rates": [0.0521, 0.0521],
        "volatilities": [0.0832, 0.2141],
        "intensities": [[0, 0.0525], [0.1364, 0]],
    },
    "contract.management_fee": 0.01,
    "contract.surrender.charges": [],
}
CASES = {
    "no ratchet": _PASSIVE | {_RATCHET: 0},
    "annual ratchet": _PASSIVE | {_RATCHET: 1},
    "base": {},
}
_WIDE = {"market.volatilities": [0.15, 0.25], "market.rates": [0.04, 0.08]}


def _threshold(level):
    return {"behaviour": {"model": "threshold", "threshold": level}}


# Case, changes to BASE, published, independent, tolerance.
_ONE_REGIME = [
    ("6.3: no ratchet", CASES["no ratchet"], 35.505335, 35.5049, 0.01),
    ("6.3: annual ratchet", CASES["annual ratchet"], 64.919617, 64.9210, 0.01),
    ("6.8: base", {}, 70.7, 70.72, 0.05),
    ("6.8: no bonus", {_BONUS: 0}, 70.7, 70.72, 0.05),
    ("6.8: no surrender", _NEVER, 52.4, 52.40, 0.05),
    ("6.8: no ratchet", {_RATCHET: 0}, 63.1, 63.14, 0.05),
    ("6.8: none of the three", _NEVER | {_BONUS: 0, _RATCHET: 0}, 36.2, 36.18, 0.05),
    ("7% bonus, no surrender", _NEVER | {_BONUS: 0.07}, None, 64.83, 0.05),
    ("6.9: σ 0.1", {"market.volatility": 0.1}, 27.4, 27.39, 0.05),
    ("6.9: σ 0.2", {"market.volatility": 0.2}, 132, 131.57, 0.05),
    ("6.9: σ 0.25", {"market.volatility": 0.25}, 209, 209.23, 0.05),
    ("6.10: r 0.02", {"market.rate": 0.02}, 242, 241.75, 0.05),
    ("6.10: r 0.06", {"market.rate": 0.06}, 21.2, 21.23, 0.05),
    ("6.11: management fee 0.5%", {"contract.management_fee": 0.005}, 84.7, 84.73, 0.05),
    ("6.11: management fee 1%", {"contract.management_fee": 0.01}, 101, 100.81, 0.05),
    ("6.11: management fee 1.5%", {"contract.management_fee": 0.015}, 119, 119.43, 0.05),
    ("6.11: management fee 2%", {"contract.management_fee": 0.02}, 141, 140.75, 0.05),
    ("6.12: threshold 0.05", _threshold(0.05), 70.4, 70.45, 0.1),
    ("6.12: threshold 0.1", _threshold(0.1), 69.6, 69.63, 0.1),
    ("6.12: threshold 0.5", _threshold(0.5), 57.7, 57.68, 0.1),
    ("6.12: threshold 1", _threshold(1), 52.5, 52.53, 0.1),
    ("6.12: contract rate", {"behaviour": "static"}, 52.4, 52.40, 0.05),
    ("6.14: no bonus", _REGIMES | {_BONUS: 0}, None, 31.13, 0.05),
    ("6.14: σ (0.15, 0.25), r (0.04, 0.08)", _REGIMES | _WIDE, 114, 112.48, 0.05),
    (
        "6.14: the same, contract rate",
        _REGIMES | _WIDE | {"behaviour": "static"},
        65.7,
        65.72,
        0.05,
    ),
]
# Table 6.15, which includes the rest of 6.14. From regime 1 and then from regime 2: published and
# independent, with two regimes and with one.
_TWO_REGIMES = [
    ("rates", [0.0521, 0.0521], (31.6, 31.63, 39.6, 39.69), (126, 122.59, 99.5, 99.80)),
    ("rates", [0.04, 0.06], (52.1, 52.07, 62.9, 62.77), (127, 127.28, 94.3, 94.52)),
    ("rates", [0.06, 0.04], (29.8, 29.79, 36.2, 36.12), (151, 151.39, 133, 132.67)),
    ("rates", [0.03, 0.07], (85.2, 85.22, 97.8, 97.68), (97.8, 128.79, 85.1, 85.17)),
    ("rates", [0.07, 0.03], (36.7, 28.73, 31.9, 31.90), (239, 176.81, 164, 164.09)),
    ("rates", [0.02, 0.08], (150, 150.37, 165, 165.33), (141, 141.31, 81.5, 81.55)),
    ("rates", [0.08, 0.02], (30.9, 30.92, 30.2, 30.24), (213, 212.85, 207, 206.80)),
    ("volatilities", [0.15, 0.25], (86.1, 86.11, 92.7, 92.75), (184, 183.98, 158, 158.40)),
    ("volatilities", [0.1, 0.2], (38, 38.03, 43, 43.38), (108, 108.10, 91.3, 91.36)),
]
_REASONS = {
    35.505335: "The paper prints its finest grid, not the limit",
    64.919617: "The paper prints its finest grid, not the limit",
    114: "The published fee does not reproduce by any of three methods; the cause is unknown",
    126: "A misprint: Table 6.14 has 123 for the same case",
    36.7: "The published fee is about that for r (0.07, 0.02)",
    239: "The published fee is about that for r (0.07, 0.02)",
}
_TEXT = """
Forsyth and Vetzal, "An Optimal Stochastic Control Framework for Determining the Cost of Hedging of
Variable Annuities": fair fees in basis points, by the paper's table number. The independent fees
come from Fourier stepping with the exact one-year transition. Published single-regime fees are up
to 0.4 away, presumably from how the matching option was priced.

The last rows give the order of convergence over three halvings of the grid, and the cost of
following history from stored solves. That is the largest
gap to a full solve, on every 20th trading day of the `glwb-history` scenario, per 100 of premium.
The last has yearly step-ups and a surface built from the past month's volatility, on every 5th day.
"""


def fee(table, settings=None):
    """Return the fair fee in basis points."""
    scenario = load_study(table, settings).variants[0].scenario
    contract = open_contract(scenario, scenario.contract)
    setting = Setting(scenario, None)
    assumed, state = setting.opening(scenario.market.worlds(contract.years)[0], contract.age)
    basis = setting.basis(contract, assumed, scenario.behaviour, paths=1)
    return 1e4 * PdeEngine.fair_contract([(1.0, basis)], state).rider_fee


def _start(plan):
    market = plan.world.start(Block(0, 0, 1))
    engine = plan.business.groups[0].engine
    return market, engine, engine.basis.contract.open(market.state, engine.basis.survival)


def convergence(case):
    """Return the order at which the value converges, over three halvings of the grid."""
    plan = plan_study(load_study(BASE, CASES[case] | {"contract.rider_fee": 0.006}))[0].plans[0]
    market, engine, policies = _start(plan)
    values = [
        engine.on_grid(policies.exposure(), market.state, ("value",), Resolution(level))["value"][0]
        for level in range(4)
    ]
    return np.log2((values[1] - values[0]) / (values[3] - values[2])) / 2


ON_A_SURFACE = {
    "market.start": datetime.date(2008, 1, 2),
    "market.volatility": {"trailing": 21},
    "market.surface": {},
    "contract.withdrawal_benefit.ratchet_years": 1,
    "simulation.horizon": 2,
}


def following_errors(every=20, changes=None):
    """Return how far the hedger's figures for one policy are from those of a solve on the day."""
    gaps = []

    class Compare(hedgesim.Strategy):
        def target(self, view):
            day = view.memory["day"] = view.memory.get("day", -1) + 1
            seen, market, policy = view.liability("value", "delta"), view.market, view.policy
            if day % every == every // 2:
                basis = view.basis
                years = np.interp(view.time, *clock)
                dynamics = Dynamics.of(ONE_REGIME, basis.market.conditions(market), years)
                surface = solve(basis, dynamics, Resolution(1), years)
                holding = (
                    basis.contract.rules()
                    .at_issue(1)
                    ._replace(
                        time=years,
                        account=policy["account"].copy(),
                        bases={"withdrawal": policy["guarantee"].copy()},
                    )
                )
                exact = surface.grid.read(surface.at(years), holding, None, ())
                per_account = market.index / np.maximum(policy["account"], 1e-9)
                found = {"value": seen["value"], "delta": seen["delta"] * per_account}
                gaps.append({n: abs(found[n] / policy["in_force"] - exact[n])[0] for n in found})
            return {}

    hedge = {"strategy": Compare, "rebalance": "daily"}
    settings = {"hedge": [hedge], "simulation.ledger_paths": 0, "simulation.horizon": 18}
    settings |= changes or {}
    calendar = plan_study(load_study("glwb-history", settings))[0].plans[0].world.calendar
    clock = calendar.times(np.arange(20.0)), np.arange(20.0)
    hedgesim.run("glwb-history", settings, workers=1)
    return pd.DataFrame(gaps)


def section():
    rows = [
        Row(
            case,
            published,
            independent,
            fee(BASE, keys),
            tolerance,
            _REASONS.get(published, ""),
            4 if tolerance < 0.05 else 2,
        )
        for case, keys, published, independent, tolerance in _ONE_REGIME
    ]
    for key, values, *starts in _TWO_REGIMES:
        for regime, (published, independent, *single) in enumerate(starts, 1):
            keys = _REGIMES | {f"market.{key}": values, "market.regime": regime}
            case = f"6.15: {'r' if key == 'rates' else 'σ'} {tuple(values)} from regime {regime}"
            reason = _REASONS.get(published, "")
            if (published, regime) == (97.8, 2):
                reason = "A misprint: it repeats the single-regime fee of the row above"
            rows.append(Row(case, published, independent, fee(BASE, keys), 0.05, reason))
            one = fee(BASE, keys | {"assumed.market": "single_regime"})
            rows.append(Row("the same, as a single regime", *single, one, 0.05))
    rows += [
        Row(f"Order of convergence: {case}", None, 2, convergence(case), 0.2) for case in CASES
    ]
    errors = following_errors()
    rows += [
        Row("Following history: error in value", None, 0, errors["value"].max(), 0.1, places=3),
        Row("Following history: error in delta", None, 0, errors["delta"].max(), 0.002, places=4),
    ]
    worst = following_errors(5, ON_A_SURFACE)["value"].max()
    rows.append(
        Row("Following a surface through 2008: error in value", None, 0, worst, 0.1, places=3)
    )
    return Section("Lifelong withdrawal benefits", _TEXT, rows)
