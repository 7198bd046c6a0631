"""Feng and Jin's market, and annuities in it."""

from tests.support import scenario

JY = {
    "model": "jarrow_yildirim",
    "knots": [3, 5],
    "nominal": {"forwards": [0.048, 0.044, 0.107], "reversion": 0.03398, "volatility": 0.00566},
    "real": {"forwards": [0.022, 0.025, 0.06], "reversion": 0.04339, "volatility": 0.00299},
    "cpi_volatility": 0.00874,
    "correlation": {"nominal_real": 0.01482, "nominal_cpi": 0.06084, "real_cpi": -0.32127},
}
WILD = {
    "model": "jarrow_yildirim",
    "knots": [2],
    "nominal": {"forwards": [-0.005, 0.01], "reversion": 0.3, "volatility": 0.02},
    "real": {"forwards": [0.01, -0.015], "reversion": 0, "volatility": 0.015},
    "cpi_volatility": 0.04,
    "correlation": {"nominal_real": 0.5, "nominal_cpi": 0.3, "real_cpi": -0.4},
}
"""Deflation, negative rates of both kinds, and convexities large enough to see."""
DESIGNS = ["fixed", "cpi", "floor", "cap", "cap_carry"]
ONE = {"name": "one", "strategy": "tips", "rebalance": "monthly"}
LADDER = {"name": "ladder", "strategy": "tips_rates", "rebalance": "monthly"}


def annuity(design="floor", market=JY, hedge=(), paths=200, lag=0, rate=0.02, **terms):
    indexation = {"design": design, "rate": rate, "lag_months": lag}
    contract = {"kind": "indexed_annuity", "term": 5, "indexation": indexation} | terms
    return scenario(contract, market, hedge, paths, engine={"paths": 2**15})


def still(market, **keys):
    """Return the market with no randomness at all."""
    rates = {side: market[side] | {"volatility": 0} for side in ("nominal", "real")}
    return market | rates | {"cpi_volatility": 0} | keys
