"""The regression engine against the PDE engines, and against the loop where there is none."""

import hedgesim
from validation.harness import Row, Section

TEXT = """
Net liabilities for a premium of 100. The independent figure is the PDE engine's, or, where no PDE
engine applies, minus the mean P&L of a monthly delta hedge on 20,000 paths. The tolerance is 0.05,
plus the PDE's own estimate of its error or three standard errors of that mean. Black-Scholes has a
4% rate and 15% volatility. The Heston-Hull-White market is that of Kang and Ziveyi, "Optimal
Surrender of Guaranteed Minimum Maturity Benefits under Stochastic Volatility and Interest Rates".
Lives are aged 65 on DAV 2004R, apart from the fifteen-year guarantee, which has no deaths.
"""
BLACK_SCHOLES = {"model": "black_scholes", "rate": 0.04, "volatility": 0.15}
REGIMES = {
    "model": "regime_switching",
    "rates": [0.05, 0.02],
    "volatilities": [0.1, 0.22],
    "intensities": [[0, 0.1], [0.3, 0]],
    "jumps": [[1, 0.9], [1.05, 1]],
}
HESTON = {
    "model": "heston_hull_white",
    "variance": {"initial": 0.06, "mean": 0.06, "reversion": 0.8, "volatility": 0.4},
    "short_rate": {"initial": 0.02, "mean": 0.02, "reversion": 0.5, "volatility": 0.01},
    "correlation": {"equity_variance": -0.5, "equity_rate": 0.2},
}
YEARLY = {"when": "anniversary", "charges": [0.05, 0.04, 0.03, 0.02, 0.01]}
LIFELONG = {
    "age": 65,
    "rider_fee": 0.01,
    "withdrawal_benefit": {"rate": 0.05, "lifelong": True, "bonus": 0.05, "ratchet_years": 3},
    "surrender": YEARLY,
}
RATCHET = {
    "age": 65,
    "term": 10,
    "rider_fee": 0.02,
    "maturity_benefit": {},
    "death_benefit": {"ratchet_years": 1},
    "surrender": YEARLY,
}
THREE = RATCHET | {"withdrawal_benefit": {"rate": 0.05}}
FIFTEEN = {
    "term": 15,
    "rider_fee": 0.0474,
    "maturity_benefit": {},
    "surrender": {"when": "anytime"},
}
LAPSE = {"model": "lapse", "rates": 0.05, "dynamic": True}
BY_PDE = [
    ("Lifelong withdrawals, optimal, Black-Scholes", LIFELONG, BLACK_SCHOLES, "optimal", "pde"),
    ("Lifelong withdrawals, optimal, two regimes", LIFELONG, REGIMES, "optimal", "pde"),
    ("Maturity and ratchet death, lapses, Black-Scholes", RATCHET, BLACK_SCHOLES, LAPSE, "pde"),
    ("Three riders, static, Black-Scholes", THREE, BLACK_SCHOLES, "static", "pde"),
    ("Fifteen years, static, Heston-Hull-White", FIFTEEN, HESTON, "static", "heston_pde"),
    ("Fifteen years, optimal, Heston-Hull-White", FIFTEEN, HESTON, "optimal", "heston_pde"),
]
BY_LOOP = [
    ("Three riders, lapses, Black-Scholes", THREE, BLACK_SCHOLES, LAPSE),
    ("Maturity and ratchet death, lapses, Heston-Hull-White", RATCHET, HESTON, LAPSE),
    ("Lifelong withdrawals, optimal, Heston-Hull-White", LIFELONG, HESTON, "optimal"),
]


def scenario(contract, market, behaviour, engine="regression"):
    mortality = {"model": "table", "embedded": "dav2004r_male65"} if "age" in contract else "none"
    return {
        "contract": {"kind": "variable_annuity"} | contract,
        "market": market,
        "mortality": mortality,
        "behaviour": behaviour,
        "engine": {"name": engine},
        "hedge": [{"name": "delta", "strategy": "delta", "rebalance": "monthly"}],
        "simulation": {"paths": 20_000, "seed": 1, "ledger_paths": 0},
    }


def rows():
    for name, *case, engine in BY_PDE:
        pde, ours = hedgesim.price(scenario(*case, engine)), hedgesim.price(scenario(*case))
        why = "Ours decides on 48 dates a year, not at every instant"
        why *= case[0] is FIFTEEN and case[2] == "optimal"
        yield Row(name, None, pde.net_liability, ours.net_liability, 0.05 + pde.error, why, 3)
    for name, *case in BY_LOOP:
        result = hedgesim.run(scenario(*case), workers=1)
        hedged = result.summary.set_index("hedge").loc["delta"]
        ours = result.manifest["variants"][0]["quote"]["net_liability"]
        yield Row(name, None, -hedged["mean"], ours, 0.05 + 3 * hedged["standard_error"], places=3)


def section():
    return Section("The regression engine", TEXT, [*rows()])
