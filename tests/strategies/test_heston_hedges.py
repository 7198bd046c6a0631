import datetime

import numpy as np
import pytest

import hedgesim
from tests.heston_cases import kang, levendis
from tests.support import (
    BLACK_SCHOLES,
    GMMB,
    ILLUSTRATIVE,
    errors_from,
    history,
    of,
    prices,
    run,
    scenario,
)

STRATEGIES = ("delta", "delta_rho", "risk_minimising", "delta_vega_rho")
HEDGES = [{"strategy": name, "rebalance": "weekly"} for name in STRATEGIES]
SHORT = GMMB | {"term": 3}
FOLLOWING = kang({"initial": None}, {"initial": None, "mean": None})


def test_each_hedge_is_fair_and_each_instrument_lowers_the_risk():
    table = scenario(
        SHORT, levendis(dividend_yield=0.02), HEDGES, 4000, simulation={"step": "weekly"}
    )
    paths, owed = run(table).paths, hedgesim.price(table).net_liability
    pnls = [of(paths, name).pnl for name in ("unhedged", *STRATEGIES)]
    assert max(errors_from(-owed, pnl) for pnl in pnls) < 3.5
    assert (np.diff([pnl.std() for pnl in pnls]) < 0).all()
    assert pnls[-1].std() < 0.04 * pnls[0].std()


def test_the_exact_positions_leave_less_variance_than_the_published_ones():
    market = kang(correlation={"equity_variance": -0.5, "equity_rate": 0.2, "variance_rate": 0.7})
    hedge = {"strategy": "risk_minimising", "rebalance": "daily"}
    hedges = [hedge | {"name": name, "positions": name} for name in ("exact", "published")]
    table = scenario(GMMB | {"term": 2}, market, hedges, 1000, simulation={"step": "daily"})
    paths = run(table).paths
    # The unexplained share of the variance's shock is 0.083 against 0.75, and gamma adds to both.
    assert of(paths, "exact").pnl.var() < 0.25 * of(paths, "published").pnl.var()


def test_an_option_held_to_expiry_is_not_bought_without_limit():
    hedge = HEDGES[-1] | {"option": {"maturity": 1, "roll": True}}
    paths = run(scenario(SHORT, kang(), [hedge], 500, simulation={"step": "weekly"})).paths
    assert of(paths, "delta_vega_rho").pnl.std() < 0.5 * of(paths, "unhedged").pnl.std()


@pytest.mark.parametrize(
    ("market", "hedge", "message"),
    [
        (BLACK_SCHOLES, HEDGES[2], "use delta_rho"),
        (kang(), HEDGES[3] | {"option": {"maturity": 1}}, "set option.roll"),
    ],
)
def test_a_hedge_that_cannot_work_is_refused(market, hedge, message):
    with pytest.raises(hedgesim.InputError, match=message):
        run(scenario(SHORT, market, [hedge], 10))


@pytest.mark.parametrize("death_benefit", [None, {"rollup": 0.03}])
def test_a_hedger_who_follows_a_moving_curve_marks_at_the_days_own_price(death_benefit):
    """A mark after a year equals the price of a new contract with what is left of the terms."""
    index = prices()
    rates = (0.03 - 0.025 * np.linspace(0, 1, index.size) ** 0.5).round(4) + 0 * index
    market = history(
        index,
        rates={"frame": rates.rename("rate"), "units": "decimal"},
        end=datetime.date(2011, 1, 4),
    )
    contract = GMMB | {
        "age": 70,
        "term": 6,
        "death_benefit": death_benefit,
        "surrender": {"when": "anytime"},
    }
    tables = {"mortality": ILLUSTRATIVE, "behaviour": {"model": "static"}}
    assumed = {"market": FOLLOWING, "behaviour": {"model": "optimal"}}
    last = of(run(scenario(contract, market, assumed=assumed, **tables)).ledger, "unhedged").iloc[
        -1
    ]
    left = {"age": 71, "term": 5, "premium": last.account, "maturity_benefit": {"guarantee": 100}}
    left["death_benefit"] = death_benefit and death_benefit | {"guarantee": 103}
    later = market | {"start": market["end"], "end": None}
    wanted = hedgesim.price(scenario(contract | left, later, assumed=assumed, **tables))
    assert last.liability / last.in_force == pytest.approx(wanted.net_liability, abs=0.03)


@pytest.mark.slow
def test_the_weekly_backtest_runs_on_the_jse_top_40(shared_data):
    folder = shared_data / "market"
    settings = {
        "contract.term": 7,
        "market.start": datetime.date(2015, 6, 1),
        "market.equity": {
            "file": str(folder / "jse_top40_daily_investing.csv"),
            "dividend_yield": 0.03,
        },
        "market.rates": {"file": str(folder / "za_tbill_INTGSTZAM193N_fred.csv")},
        "simulation.attribution": "none",
    }
    ledger = run("rollup-history", settings).ledger
    swings = {
        name: rows.surplus.diff().std() for name, rows in ledger.groupby("hedge", observed=True)
    }
    assert swings["delta-rho"] < swings["delta"] < 0.7 * swings["unhedged"]
