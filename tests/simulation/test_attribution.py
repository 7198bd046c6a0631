import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from hedgesim.simulation.attribution import LINES
from tests.heston_cases import kang, surface
from tests.support import (
    BLACK_SCHOLES,
    DAV,
    GLWB,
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

SHORT = GMMB | {"term": 3, "rider_fee": "fair"}
FELLER = {"model": "feller", "initial": 0.02, "growth": 0.1, "volatility": 0.02}
HESTON = {
    "model": "heston_hull_white",
    "variance": {"initial": 0.04, "mean": 0.05, "reversion": 1.5, "volatility": 0.3},
    "short_rate": {"initial": 0.02, "mean": 0.04, "reversion": 0.3, "volatility": 0.01},
    "correlation": {"equity_variance": -0.6},
}
INFLATION = {
    "model": "jarrow_yildirim",
    "nominal": {"forwards": 0.04, "reversion": 0.05, "volatility": 0.006},
    "real": {"forwards": 0.02, "reversion": 0.05, "volatility": 0.004},
    "cpi_volatility": 0.01,
}
ANNUITY = {"kind": "indexed_annuity", "benefit": 20, "term": 5, "indexation": {"design": "cpi"}}
PUTS = {
    "strategy": "static_linear",
    "instruments": ["index", {"kind": "put", "maturity": 2, "roll": 1}],
    "greeks": ["delta", "vega"],
}


def attributed(contract=SHORT, market=BLACK_SCHOLES, hedge=None, paths=400, **tables):
    tables["simulation"] = {"attribution": "all"} | tables.get("simulation", {})
    return run(scenario(contract, market, [hedge or delta("weekly")], paths, **tables))


def sides(result, table="attribution_totals"):
    rows = result.tables[table]
    owed, held = (rows[rows.side == side].reset_index(drop=True) for side in ("liability", "hedge"))
    return owed, held


def causes(result):
    """Return each path's lines for both sides together, with gamma net of its offsets."""
    owed, held = sides(result)
    net = owed[list(LINES)] + held[list(LINES)]
    net["gamma"] += net.pop("time_decay") + net.pop("fees")
    return net


def with_slow(names, *slow):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in names]


def unexplained_share(side):
    return side.gross_unexplained.sum() / side.gross.sum()


CASES = {
    "dividends and costs": {
        "market": BLACK_SCHOLES | {"dividend_yield": 0.03},
        "hedge": delta(cost=0.002, fixed_cost=0.01, lag=2),
    },
    "regimes": {"market": REGIMES, "hedge": delta(**PUTS)},
    "heston": {"market": HESTON, "hedge": delta(**PUTS)},
    "withdrawals": {"contract": GLWB | {"term": 8}, "mortality": DAV, "behaviour": "optimal"},
    "inflation": {"contract": ANNUITY, "market": INFLATION, "hedge": delta(strategy="tips_rates")},
    "history": {"market": history(prices(), volatility={"trailing": 60}), "hedge": delta(**PUTS)},
}


@pytest.mark.parametrize("case", with_slow(CASES, "inflation", "history", "heston"))
def test_lines_add_up_to_the_ledger_and_leave_little(case):
    result = attributed(paths=64, simulation={"ledger_paths": 3, "step": "weekly"}, **CASES[case])
    owed, held = sides(result, "attribution")
    for name, lines in (("unhedged", [owed]), ("hedged", [owed, held])):
        ledger = of(result.ledger, name)
        so_far = sum(side[list(LINES)].sum(axis=1) for side in lines).groupby(owed.path).cumsum()
        np.testing.assert_allclose(so_far, ledger.surplus * ledger.discount, atol=1e-9)
        np.testing.assert_array_equal(owed.time, ledger.time)
    np.testing.assert_allclose(causes(result).sum(axis=1), of(result.paths).pnl, atol=1e-9)
    np.testing.assert_allclose(causes(result).costs, of(result.paths).costs, atol=1e-12)
    assert max(map(unexplained_share, sides(result))) < 0.03


def test_a_daily_delta_hedge_leaves_under_one_percent_unexplained():
    result = attributed(GMMB, hedge=delta("daily"), paths=8, simulation={"ledger_paths": 8})
    owed, held = (side[list(LINES)] for side in sides(result, "attribution"))
    net = (owed + held).abs().sum()  # the stricter test: equity has cancelled out of the gross
    assert net.equity < 1e-9
    assert net.unexplained < 0.01 * net.drop(["sale", "unexplained"]).sum()


def test_time_decay_is_black_and_scholes_theta():
    result = attributed(SHORT | {"rider_fee": 0.0}, hedge=delta("daily"), paths=2)
    d1 = (0.03 + 0.02) * 3 / (0.2 * 3**0.5)
    discounted_theta = -100 * norm.pdf(d1) * 0.2 / (2 * 3**0.5)
    assert sides(result, "attribution")[0].time_decay[1] == pytest.approx(
        -discounted_theta / 252, 1e-3
    )


LAPSES = SHORT | {"surrender": {"when": "anniversary", "charges": [0.05] * 3}}
DEATHS = SHORT | {"age": 85, "death_benefit": {"guarantee": 130}}
WORLDS = {
    "drift": ("equity", {"market": BLACK_SCHOLES | {"drift": 0.12}, "hedge": delta(ratio=0.0)}),
    "realised volatility": ("volatility", {"assumed": {"market": {"volatility": 0.15}}}),
    "volatility shock": ("volatility", {"stress": {"volatility": {"at": 1, "scale": 1.5}}}),
    "wrong rate": ("rates", {"assumed": {"market": {"rate": 0.05}}}),
    "rate shock": ("rates", {"stress": {"rates": {"at": 1, "shift": -0.02}}}),
    "more deaths": (
        "mortality",
        {"contract": DEATHS, "mortality": DAV, "stress": {"mortality_scale": 2}},
    ),
    "lapses": (
        "behaviour",
        {
            "contract": LAPSES,
            "behaviour": {"model": "lapse", "rates": 0.2},
            "assumed": {"behaviour": "static"},
        },
    ),
    "tracking error": ("basis", {"fund": {"tracking_error": 0.15}, "paths": 4000}),
    "beta": ("basis", {"fund": {"beta": 1.3}}),
    "costs": ("costs", {"hedge": delta("weekly", cost=0.005)}),
    "inflation": (
        "inflation",
        {
            "contract": ANNUITY,
            "market": INFLATION,
            "hedge": delta(strategy="tips", ratio=0.0),
            "assumed": {"market": {"real": {"forwards": 0.04}}},
        },
    ),
}


@pytest.mark.parametrize("world", with_slow(WORLDS, "inflation", "tracking error", "rate shock"))
def test_a_world_that_differs_in_one_factor_puts_its_pnl_in_that_line(world):
    line, tables = WORLDS[world]
    net = causes(attributed(**tables))
    assert errors_from(0, net[line]) > 4
    for other in net.columns.drop(line):
        noise = 3.5 * net[other].sem()
        assert abs(net[other].mean()) < max(0.03 * abs(net[line].mean()), noise), other


def test_a_crash_is_black_and_scholes_delta_and_gamma():
    crash = {"equity": {"at": 1, "change": -0.15}}
    result = attributed(SHORT | {"rider_fee": 0.0}, stress=crash, paths=2)
    owed, ledger = sides(result, "attribution")[0], of(result.ledger)
    before, after = ledger.iloc[51], ledger.iloc[52]
    deviation = 0.2 * (3 - before.time) ** 0.5
    d1 = (np.log(before.account / 100) + 0.03 * (3 - before.time)) / deviation + deviation / 2
    held = before.account * before.discount
    move = after.account * after.discount / held - 1
    assert owed.equity[52] == pytest.approx(norm.cdf(-d1) * held * move, 1e-3)
    assert owed.gamma[52] == pytest.approx(-norm.pdf(d1) / deviation * held * move**2 / 2, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("market", [BLACK_SCHOLES, REGIMES, HESTON], ids=lambda m: m["model"])
def test_no_line_has_a_mean_when_the_hedger_is_right(market):
    net = causes(attributed(market=market, hedge=delta("weekly", **PUTS), paths=1500))
    assert (net.mean().abs() < np.maximum(3.5 * net.sem(), 0.01)).all(), net.mean()


@pytest.mark.slow
def test_an_indexation_floor_priced_for_wilder_rates_earns_time_decay():
    contract = ANNUITY | {"indexation": {"design": "floor", "rate": 0.02}}
    assumed = {"market": {"nominal": {"volatility": 0.015}}}
    net = causes(attributed(contract, INFLATION, delta(strategy="tips_rates"), assumed=assumed))
    assert errors_from(0, net.gamma) > 10
    assert abs(net.unexplained.mean()) < 0.05 * net.gamma.mean()


def test_a_q_forward_offsets_the_mortality_line():
    hedge = PUTS | {"instruments": ["index", "q_forward"], "greeks": ["delta", "mortality"]}
    contract = SHORT | {"age": 70, "maturity_benefit": {"guarantee": 150}, "rider_fee": 0.01}
    owed, held = sides(attributed(contract, hedge=delta(**hedge), mortality=FELLER, paths=200))
    assert owed.mortality.std() > 0.1
    assert (owed.mortality + held.mortality).std() < 0.1 * owed.mortality.std()


def test_staying_when_an_instant_surrender_is_assumed_is_behaviour():
    contract = SHORT | {"rider_fee": 0.06, "surrender": {"when": "anytime"}}
    net = causes(attributed(contract, assumed={"behaviour": "optimal"}))
    assert net.behaviour.mean() > 1
    assert abs(net.unexplained.mean()) < 0.1 * net.behaviour.mean()


@pytest.mark.slow
def test_in_history_a_move_in_the_curve_is_the_bond_repriced():
    index = prices()
    rates = pd.Series(np.where(index.index < "2011-06-01", 0.03, 0.04), index.index)
    rates += 1e-4 * np.sin(np.arange(rates.size))
    source = {"frame": rates, "units": "decimal", "quote": "zero", "compounding": "continuous"}
    certain = SHORT | {"rider_fee": 0.0, "maturity_benefit": {"guarantee": 10_000}}
    result = attributed(certain, history(index, rates=source))
    owed, ledger = sides(result, "attribution")[0], of(result.ledger)
    day = owed.index[owed.date == pd.Timestamp(datetime.date(2011, 6, 1))][0]
    years = 3 * (1 - ledger.time[day] / ledger.time.iloc[-1])
    old, new = rates["2011-05-31":].iloc[:2]
    fall = 10_000 * (np.exp(-old * years) - np.exp(-new * years)) * ledger.discount[day]
    assert owed.rates[day] == pytest.approx(fall, rel=1e-6)


@pytest.mark.slow
def test_a_recalibration_is_volatility():
    fits = {"2010-01-04": 0.06, "2010-01-28": 0.02}
    quotes = pd.concat(
        surface(kang({"initial": 0.04, "mean": mean}, {"volatility": 0}), 0.03, day)
        for day, mean in fits.items()
    )
    rate = {"initial": None, "mean": None, "volatility": 0}
    hedger = kang({"initial": None}, rate, recalibration={"frame": quotes})
    tables = {"assumed": {"market": hedger}, "simulation": {"horizon": 0.15}}
    past = history(prices(), volatility=None)  # or the world would set the puts' prices
    result = attributed(market=past, hedge=delta(**PUTS), **tables)
    for side in sides(result, "attribution"):
        day = side.set_index("date").loc["2010-01-28"]
        assert abs(day.volatility) > 20 * abs(day.unexplained)


@pytest.mark.parametrize(
    ("stress", "size"), [("rates", {"shift": 0.02}), ("volatility", {"scale": 1.5})]
)
def test_a_shock_to_the_prices_of_instruments_is_in_its_own_line(stress, size):
    tables = {"stress": {stress: {"at": 0.5} | size}, "simulation": {"horizon": 0.5}}
    result = attributed(market=REGIMES, hedge=delta("weekly", **PUTS), paths=2, **tables)
    day = sides(result, "attribution")[1].iloc[-1]
    assert abs(day[stress]) > 20 * abs(day.unexplained)


def test_attribution_covers_the_paths_asked_for_and_changes_nothing():
    results = {
        key: attributed(market=REGIMES, paths=300, simulation={"attribution": key})
        for key in ("none", "ledger", "all")
    }
    assert "attribution" not in results["none"].tables
    assert [len(sides(results[key])[0]) for key in ("ledger", "all")] == [2, 300]
    for key in ("ledger", "all"):
        assert results[key].tables["attribution"].path.nunique() == 2
        np.testing.assert_allclose(results[key].paths.pnl, results["none"].paths.pnl, atol=1e-10)


@pytest.mark.parametrize(("volatility", "sign"), [(0.12, 1), (0.4, -1)])
def test_a_surface_that_stands_still_is_volatility_and_not_unexplained(volatility, sign):
    """Its forwards never come true, which twists it a little every day."""
    market = {"start": datetime.date(2013, 1, 2), "volatility": volatility, "rates": 0.03}
    changes = {f"market.{key}": value for key, value in (market | {"surface": {}}).items()}
    changes |= {"contract.withdrawal_benefit.ratchet_years": 1, "simulation.horizon": 0.9}
    lines = run("glwb-history", changes | {"hedge": []}).tables["attribution_totals"].iloc[0]
    assert sign * lines.volatility > 20 * abs(lines.unexplained)
