"""When a hedge trades, and what plug-ins may and may not do."""

import numpy as np
import pytest
from scipy.stats import norm

import hedgesim
from hedgesim.core import bundled
from tests.support import GMMB, delta, of, run, scenario

SHORT = GMMB | {"term": 1}


def holdings(*hedges, step="daily"):
    ledger = run(scenario(SHORT, hedge=hedges, paths=1, simulation={"step": step})).ledger
    return [of(ledger, hedge["name"]) for hedge in hedges]


@pytest.mark.parametrize(
    ("rebalance", "trades"),
    [("daily", 253), ("weekly", 53), ("quarterly", 5), (63, 5), ("never", 2)],
)
def test_schedules_count_the_opening_and_closing_trades(rebalance, trades):
    assert set(of(run(scenario(SHORT, hedge=[delta(rebalance)], paths=3)).paths).trades) == {trades}


def test_lag_delays_and_ratio_scales_the_same_positions():
    prompt, late = holdings(delta("daily"), delta("daily", name="late", lag=2, ratio=0.5))
    wanted = 0.5 * prompt.units_index.shift(2, fill_value=0)
    assert late.units_index[:-1].to_numpy() == pytest.approx(wanted[:-1])


def test_a_band_trades_exactly_when_the_holding_has_drifted_out_of_it():
    exact, banded = holdings(delta("daily"), delta("band", name="band", band=0.04))
    outside = (exact.units_index - banded.units_index.shift()).abs() * exact["index"] > 4
    assert 0 < outside[1:-1].sum() < 150
    assert list(banded.units_index.diff()[1:-1] != 0) == list(outside[1:-1])


def test_minimum_trade_and_position_limit():
    hedges = delta("daily", minimum_trade=3), delta("daily", name="limited", position_limit=20)
    lumpy, limited = holdings(*hedges)
    sizes = (lumpy.units_index.diff() * lumpy["index"]).abs()[1:-1]
    assert sizes[sizes > 0].min() >= 3
    assert (limited.units_index * limited["index"]).abs().max() == pytest.approx(20)


def test_delta_rho_opens_with_the_replicating_portfolio_of_a_put():
    hedge = delta(strategy="delta_rho", liability="gross")
    first = of(run(scenario(GMMB, hedge=[hedge], paths=1)).ledger).iloc[0]
    upper = (0.03 - 0.02 + 0.02) * 10 / (0.2 * np.sqrt(10))
    assert first.units_index == pytest.approx(-np.exp(-0.2) * norm.cdf(-upper))
    assert first.units_bond == pytest.approx(100 * norm.cdf(0.2 * np.sqrt(10) - upper))


def test_the_worked_plug_ins_trade_less_than_a_daily_delta_hedge():
    folder = bundled.folder("strategies")
    hedges = [
        delta("daily", cost=0.002),
        delta(
            "daily", name="band", cost=0.002, strategy=f"{folder}/whalley_wilmott.py:WhalleyWilmott"
        ),
        delta("daily", name="free", strategy=f"{folder}/whalley_wilmott.py:WhalleyWilmott"),
        delta("daily", name="stop", strategy=f"{folder}/stop_loss.py:StopLoss", buffer=0.01),
    ]
    summary = run(scenario(SHORT, hedge=hedges, paths=500)).summary.set_index("hedge")
    assert summary.turnover["band"] < 0.7 * summary.turnover["hedged"]
    assert summary.turnover["free"] == pytest.approx(summary.turnover["hedged"])
    assert summary["std"]["hedged"] < summary["std"]["stop"] < summary["std"]["unhedged"]


class Counting:
    """A plain object that keeps its state on itself."""

    def __init__(self):
        self.calls = 0

    def target(self, view):
        self.calls += 1
        return {"index": self.calls}


def test_an_object_starts_afresh_on_each_block():
    result = run(
        scenario(SHORT, hedge=[delta("quarterly", strategy=Counting())], paths=1000),
        {"simulation.ledger_paths": 1000},
    )
    assert set(of(result.ledger).groupby("path").units_index.max()) == {4}


def test_a_plug_in_can_roll_options():
    class Puts(hedgesim.Strategy):
        def trades(self):
            return [{"kind": "put", "maturity": 0.5, "roll": True}]

        def target(self, view):
            return {"put_0.5y": 1.0}

    result = run(scenario(SHORT, hedge=[delta("never", strategy=Puts)], paths=1))
    index = of(result.ledger).set_index("time")["index"]
    events = of(result.events)
    assert list(events.event) == ["trade", "expiry", "trade", "expiry"]
    payoffs = [max(index[0] - index[0.5], 0), max(index[0.5] - index[1], 0)]
    assert list(events.amount[1::2]) == pytest.approx(payoffs)


def writes_to_the_market(view):
    view.market.index[:] = 0


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (lambda view: 1 / 0, r"raised ZeroDivisionError at year 0.*test_desk.py, line"),
        (lambda view: {"index": np.nan if view.time > 0.4 else 0}, "NaN .* at year 0.4167"),
        (lambda view: {"index": [1, 2]}, "one number a path"),
        (lambda view: {"gold": 1}, "'gold', but trades only index"),
        (lambda view: 3.0, "not a dict"),
        (lambda view: view.liability("delt"), "did you mean 'delta'"),
        (writes_to_the_market, "read-only"),
    ],
)
def test_a_faulty_plug_in_is_named(target, words):
    strategy = type("Faulty", (), {"target": staticmethod(target)})
    with pytest.raises(hedgesim.InputError, match=f"hedged.*{words}"):
        run(scenario(SHORT, hedge=[delta(strategy=strategy)], paths=5))
