"""Whole curves, several indices and funds."""

import numpy as np
import pandas as pd
import pytest

import hedgesim
from tests.factor_support import (
    BALANCED,
    CLAIMS,
    EACH,
    KEYS,
    MATRIX,
    MIXED,
    OTHERS,
    PAST,
    SHORT,
    SLOPING,
    THREE,
    ZEROS,
    greeks,
    seen,
)
from tests.support import (
    BLACK_SCHOLES,
    DAV,
    GMMB,
    REGIMES,
    delta,
    errors_from,
    history,
    of,
    prices,
    run,
    scenario,
)
from tests.test_combined import JUMPS, black_put, hold, warnings_of
from validation.regression import HESTON

# Curves


@pytest.mark.parametrize(
    "engine", ["closed_form", "fourier", "pde", pytest.param("regression", marks=pytest.mark.slow)]
)
def test_key_rates_match_independent_values_in_every_engine(engine):
    """The guarantee of 7.5 years on an account of 80, by Black's formula with each triangle."""
    contract = CLAIMS | {"term": 7.5, "premium": 80, "maturity_benefit": {"guarantee": 100}}
    keys = {"key_rates": [5, 10], "name": engine}
    quote = hedgesim.price({"contract": contract, "market": SLOPING, "engine": keys})
    assert quote.net_liability == pytest.approx(18.374136, abs=5e-3)
    assert quote.dv01 == pytest.approx({"5": 0.018438, "10": 0.018438}, abs=2e-5)


def test_deaths_spread_the_key_rates():
    table = {"model": "table", "frame": pd.DataFrame({"age": range(60, 80), "qx": 0.02})}
    contract = CLAIMS | {"age": 60, "death_benefit": {}, "death_timing": "anniversary"}
    quote = hedgesim.price(
        {"contract": contract, "market": SLOPING, "mortality": table, "engine": KEYS}
    )
    assert quote.net_liability == pytest.approx(11.499360, abs=1e-6)
    assert list(quote.dv01.values()) == pytest.approx(
        [0.000101, 0.000485, 0.001654, 0.028322, 0], abs=1e-6
    )


@pytest.mark.slow
def test_heston_key_rates_on_a_curve_are_black_scholes_when_nothing_is_random():
    curve = {"tenors": list(ZEROS), "rates": list(ZEROS.values())}
    market = {
        "model": "heston_hull_white",
        "variance": {"initial": 0.04, "mean": 0.04, "reversion": 1, "volatility": 0},
        "short_rate": {"curve": curve, "reversion": 0.1, "volatility": 0},
    }
    for name in ("heston_fourier", "heston_pde"):
        quote = hedgesim.price(
            {"contract": CLAIMS, "market": market, "engine": {"key_rates": [5, 10], "name": name}}
        )
        assert quote.dv01 == pytest.approx({"5": 0, "10": 0.032764}, abs=2e-5)


@pytest.mark.parametrize(
    "market", [SLOPING, history(prices(), rates={"embedded": "treasury"})], ids=lambda m: m["model"]
)
def test_the_pdes_key_rates_through_a_run_are_the_closed_forms(market):
    contract = GMMB | {"term": 6, "age": 85, "death_benefit": {}}
    table = scenario(
        contract,
        market,
        paths=3,
        mortality=DAV,
        engine={"key_rates": [1, 2, 5]},
        simulation={"horizon": 1.1, "ledger_paths": 0},
    )
    names = ["dv01.1", "dv01.2", "dv01.5"]
    grid, exact = (
        seen(table | {"engine": table["engine"] | {"name": n}}, names, "quarterly")[names]
        for n in ("pde", "closed_form")
    )
    assert np.abs(grid - exact).max(axis=None) < 0.01 * exact.max(axis=None)


def test_a_spread_moves_growth_and_discounting_together():
    plain = hedgesim.price(scenario(market=BLACK_SCHOLES | {"rate": 0.035}))
    for key in ("market.spread", "assumed.market.spread"):
        assert hedgesim.price(scenario(), {key: 0.005}).net_liability == pytest.approx(
            plain.net_liability
        )


def test_par_yields_price_their_own_bonds_at_par():
    market = BLACK_SCHOLES | {"rate": None, "curve": {"par": {1: 0.02, 5: 0.04}}}
    bond = {"kind": "coupon_bond", "coupon": 0.04, "maturity": 5}
    assert of(run(scenario(SHORT, market, [hold(bond)], 2)).ledger).price_item[0] == pytest.approx(
        1000
    )


@pytest.mark.parametrize("market", [SLOPING, REGIMES, HESTON, JUMPS], ids=lambda m: m["model"])
def test_a_coupon_bond_gains_nothing_on_average_under_any_model(market):
    bond = {"kind": "coupon_bond", "coupon": 0.05, "maturity": 3, "face": 100}
    gains = of(run(scenario(SHORT, market, [hold(bond)], 2000)).paths).gain_item
    assert abs(gains.mean()) < 3.5 * gains.sem() + 1e-9


# Indices and funds


def test_a_fund_is_valued_at_its_own_volatility_after_its_own_fee():
    quote = hedgesim.price(scenario(CLAIMS, THREE, funds=BALANCED))
    loadings = np.array([0.4 * 0.2, 0.2 * 0.3, 0.3 * 0.05])
    volatility = np.sqrt(loadings @ MATRIX @ loadings + 0.03**2)

    def value(account):
        return black_put(account * np.exp(-0.25), 100, 10, 0.041, volatility)

    assert quote.net_liability == pytest.approx(value(100))
    money = (value(100.01) - value(99.99)) / 2e-4
    assert quote.deltas == pytest.approx(
        {"index": 0.4 * money, "small": 0.2 * money, "bonds": 0.3 * money}, rel=1e-6
    )


def scenario_set():
    normals = np.random.default_rng(1).multivariate_normal([0] * 3, MATRIX, (3000, 25))
    volatilities = np.array([0.2, 0.3, 0.05])
    steps = (0.03 - volatilities**2 / 2) / 12 + volatilities * normals / 12**0.5
    steps[:, 0] = 0
    path, month = np.indices(steps.shape[:2]).reshape(2, -1)
    frame = pd.DataFrame(
        np.exp(steps.cumsum(axis=1)).reshape(-1, 3), columns=["index", "small", "bonds"]
    )
    others = {name: {"volatility": own["volatility"]} for name, own in OTHERS.items()}
    return {
        "model": "scenario_set",
        "frame": frame.assign(path=path, month=month),
        "rate": 0.03,
        "volatility": 0.2,
        "indices": others,
        "correlations": MATRIX,
    }


@pytest.mark.parametrize("market", [THREE, scenario_set()], ids=lambda m: m["model"])
@pytest.mark.parametrize(
    "contract",
    [SHORT, SHORT | {"withdrawal_benefit": {"rate": 0.45}, "maturity_benefit": None}],
    ids=["gmmb", "gmwb"],
)
def test_mean_pnl_is_minus_the_net_liability(market, contract):
    hedges = [greeks(EACH), greeks(EACH[:1], name="proxy"), delta(name="partial")]
    result = run(scenario(contract, market, hedges, 3000, funds=BALANCED))
    owed, spread = (
        result.manifest["variants"][0]["quote"]["net_liability"],
        result.summary.set_index("hedge")["std"],
    )
    assert errors_from(-owed, of(result.paths).pnl) < 3.5
    assert spread["hedged"] < spread["proxy"] < spread["partial"] < spread["unhedged"]


def test_bootstrapped_indices_are_drawn_from_the_same_days():
    index = prices()
    twin = {"frame": index**2, "total_return": True}
    market = {
        "model": "block_bootstrap",
        "equity": {"frame": index, "total_return": True},
        "indices": {"twin": twin},
        "rate": 0.03,
    }
    ledger = of(run(scenario(SHORT, market, paths=3)).ledger, "unhedged")
    assert (ledger.index_twin / 100).tolist() == pytest.approx(
        ((ledger["index"] / 100) ** 2).tolist()
    )


def test_a_risk_neutral_bootstrap_breaks_even():
    generator, days = np.random.default_rng(3), pd.bdate_range("1950-01-02", periods=20_000)
    levels = np.exp(
        generator.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], days.size).cumsum(0) * 0.01
    )
    first, second = (
        {"frame": pd.Series(100 * row, days, name="Close"), "total_return": True}
        for row in levels.T
    )
    market = {
        "model": "block_bootstrap",
        "equity": first,
        "indices": {"small": second | {"drift": 0.03}},
        "drift": 0.03,
        "rate": 0.03,
        "block_years": 0.004,
    }
    result = run(
        scenario(
            GMMB | {"term": 1}, market, [greeks(EACH[:2], rebalance="weekly")], 1500, funds=MIXED
        )
    )
    assert (
        errors_from(-result.manifest["variants"][0]["quote"]["net_liability"], of(result.paths).pnl)
        < 3.5
    )


@pytest.mark.parametrize("rebalanced", [False, True])
def test_shares_in_funds_drift_unless_they_are_rebalanced(rebalanced):
    funds = {"large": {"weights": {"index": 1}}, "small": {"weights": {"small": 1}}}
    contract = SHORT | {
        "rider_fee": 0.0,
        "allocation": {"large": 0.3, "small": 0.7},
        "rebalance_funds": rebalanced,
    }
    ledger = of(
        run(scenario(contract, PAST | {"end": "2010-06-01"}, funds=funds)).ledger, "unhedged"
    )
    levels = ledger[["index", "index_small"]]
    wanted = (
        (1 + levels.pct_change().fillna(0) @ [0.3, 0.7]).cumprod()
        if rebalanced
        else levels / levels.iloc[0] @ [0.3, 0.7]
    )
    assert ledger.account.tolist() == pytest.approx((100 * wanted).tolist())


def test_attribution_by_index_and_key_rate_adds_up_to_its_lines():
    market = PAST | {"rates": {"embedded": "treasury"}, "end": "2010-12-31"}
    table = scenario(
        GMMB | {"term": 7},
        market,
        [greeks(EACH[:2])],
        funds=MIXED,
        engine={"key_rates": [2, 5, 10]},
        simulation={"attribution": "ledger"},
    )
    tables = run(table).tables
    lines, parts = tables["attribution"], tables["attribution_factors"]
    for line in ("equity", "rates"):
        assert parts.filter(like=f"{line}.").sum(axis=1).tolist() == pytest.approx(
            lines[line].tolist(), abs=1e-9
        )
    assert not parts["rates.2"].any()
    assert parts["rates.other"].abs().sum() < 0.15 * lines.rates.abs().sum()
    assert lines.unexplained.abs().sum() < 0.01 * lines.equity.abs().sum()


def test_a_shock_strikes_the_indices_that_it_names():
    table = scenario(SHORT, THREE, paths=2, funds=BALANCED)
    calm = run(table).ledger.iloc[-1]
    result = run(
        table | {"stress": {"equity": {"at": 1, "change": -0.3, "on": ["index", "small"]}}}
    )
    names = ["index", "index_small", "index_bonds"]
    assert (result.ledger.iloc[-1][names] / calm[names]).tolist() == pytest.approx([0.7, 0.7, 1])
    assert "and not small, bonds" in warnings_of(
        run(table | {"stress": {"equity": {"at": 1, "change": -0.3}}})
    )
