"""Every contract in every world with every strategy either works or is refused up front."""

import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.markets import MARKETS
from hedgesim.strategies import STRATEGIES
from tests.support import (
    BLACK_SCHOLES,
    ILLUSTRATIVE,
    REGIMES,
    errors_from,
    history,
    of,
    prices,
    run,
    scenario,
)

pytestmark = pytest.mark.slow
TERMS = {"kind": "variable_annuity", "age": 75, "term": 3, "rider_fee": 0.02}
SURRENDER = {"surrender": {"when": "anniversary", "charges": [0.02, 0.01]}}
CONTRACTS = {
    "maturity": ({"maturity_benefit": {}}, "static"),
    "death": ({"death_benefit": {"rollup": 0.05}}, "static"),
    "ratchet": ({"maturity_benefit": {"ratchet_years": 1}}, "static"),
    "surrender": ({"maturity_benefit": {}} | SURRENDER, "optimal"),
    "withdrawal": (
        {"withdrawal_benefit": {"rate": 0.3, "ratchet_years": 1}} | SURRENDER,
        {"model": "lapse", "rates": 0.1, "dynamic": True},
    ),
    "indexed": (None, "static"),
    "book": (None, "static"),
}
INDEXED = {
    "kind": "indexed_annuity",
    "age": 75,
    "term": 3,
    "indexation": {"design": "floor", "rate": 0.02},
}
BOOK = {
    "frame": pd.DataFrame(
        {"issued": ["2009-01-04", "2010-01-04"], "issue age": 75, "account": [80, 100], "base": 100}
    ),
    "as_of": "2010-01-04",
    "products": {"GMMB": {"term": 3, "rider_fee": 0.02, "maturity_benefit": {}}},
}


def scenario_set():
    steps = np.random.default_rng(1).normal(0.01 / 12, 0.2 / 12**0.5, (1500, 37))
    steps[:, 0] = 0
    path, month = np.indices(steps.shape).reshape(2, -1)
    frame = pd.DataFrame(
        {"path": path, "month": month, "index": np.exp(steps.cumsum(axis=1)).ravel()}
    )
    return {"model": "scenario_set", "frame": frame, "rate": 0.03}


WORLDS = {
    "black_scholes": BLACK_SCHOLES | {"dividend_yield": 0.02},
    "regime_switching": REGIMES,
    "heston_hull_white": {
        "model": "heston_hull_white",
        "variance": {"initial": 0.04, "mean": 0.05, "reversion": 1.0, "volatility": 0.4},
        "short_rate": {"initial": 0.03, "mean": 0.04, "reversion": 0.2, "volatility": 0.01},
        "correlation": {"equity_variance": -0.6, "equity_rate": 0.2},
    },
    "jarrow_yildirim": {
        "model": "jarrow_yildirim",
        "nominal": {"forwards": [0.04], "reversion": 0.03, "volatility": 0.006},
        "real": {"forwards": [0.02], "reversion": 0.04, "volatility": 0.003},
        "cpi_volatility": 0.01,
    },
    "history": history(prices(), rates={"embedded": "treasury"}),
    "inflation_history": {
        "model": "history",
        "start": "2007-01-31",
        "cpi": {"embedded": "core_cpi"},
        "rates": {"embedded": "treasury"},
        "breakeven": 0.02,
    },
    "stochastic_volatility_jump": {"model": "stochastic_volatility_jump", "rate": 0.03},
    "block_bootstrap": {
        "model": "block_bootstrap",
        "equity": {"frame": prices(), "total_return": True},
        "rate": 0.03,
    },
    "scenario_set": scenario_set(),
}
INFLATION = {"jarrow_yildirim", "inflation_history"}
PRICED_AS_SIMULATED = {"black_scholes", "regime_switching", "heston_hull_white", "jarrow_yildirim"}
STATIC = {"greeks": ["delta", "rho"], "instruments": ["index", "bond"], "rebalance": "quarterly"}
KEYS = {
    "static_linear": STATIC,
    "static_optimised": STATIC,
    "static_lasso": STATIC | {"penalty": 0.1},
}


def can_hedge(strategy, world):
    if world in INFLATION or strategy.startswith("tips"):
        return world in INFLATION and strategy.startswith("tips")
    needs = {"regime_replicating": "regime_switching", "risk_minimising": "heston_hull_white"}
    return needs.get(strategy, world) == world


def study(contract, world, strategies):
    terms, behaviour = CONTRACTS[contract]
    hedges = [{"strategy": s, "rebalance": "monthly"} | KEYS.get(s, {}) for s in strategies]
    table = scenario(
        INDEXED, WORLDS[world], hedges, 1500, mortality=ILLUSTRATIVE, behaviour=behaviour
    )
    if contract != "indexed":
        table |= {"contract": TERMS | terms} if terms else {"contract": None, "book": BOOK}
    if (contract, world) == ("book", "heston_hull_white"):
        table["engine"] = table.get("engine", {}) | {"paths": 64}
    if world == "scenario_set":
        table["assumed"] = {"market": BLACK_SCHOLES}
    table["simulation"]["attribution"] = "ledger"
    return table


def test_every_world_is_here():
    assert set(WORLDS) == set(MARKETS) - {"single_regime"}


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("contract", CONTRACTS)
def test_pairing(contract, world):
    if (contract == "indexed") != (world in INFLATION):
        with pytest.raises(hedgesim.InputError, match="needs a market with"):
            run(study(contract, world, []))
        return
    able = [name for name in STRATEGIES if can_hedge(name, world)]
    result = run(study(contract, world, able))
    quote = result.manifest["variants"][0]["quote"]
    for name in ("unhedged", *able):
        pnl, ledger = of(result.paths, name).pnl, of(result.ledger, name)
        closing = ledger.groupby("path").agg({"change": "sum", "discount": "last"}).prod(axis=1)
        assert closing.to_numpy() == pytest.approx(pnl[: len(closing)], abs=1e-6)
        if world in PRICED_AS_SIMULATED:
            spread = np.hypot(pnl.sem(), quote["standard_error"] or 0)
            assert abs(pnl.mean() + quote["net_liability"]) < 4 * spread, name
        elif world == "scenario_set" and name in ("unhedged", "delta"):
            assert errors_from(-quote["net_liability"], pnl) < 4
    assert hedgesim.report(result).findings
    if contract in ("maturity", "indexed"):
        for name in set(STRATEGIES) - set(able):
            with pytest.raises(hedgesim.InputError, match=f"hedge '{name}': "):
                run(study(contract, world, [name]))
