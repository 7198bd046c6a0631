"""The `greeks` strategy, and portfolios fitted to the P&L."""

import numpy as np
import pytest

import hedgesim
from tests.instruments.test_derivatives import SHORT, with_curve
from tests.support import BLACK_SCHOLES, GMMB, ILLUSTRATIVE, delta, of, run, scenario

SWAPS = [{"kind": "swap", "maturity": years} for years in (1, 2, 5)]
PUTS = [{"kind": "put", "maturity": years, "roll": 0.25} for years in (1, 3)]
FIVE = GMMB | {"term": 5, "age": 70, "death_benefit": {}}


def greeks(match, instruments, rebalance="monthly", **keys):
    return delta(rebalance, strategy="greeks", match=match, instruments=instruments, **keys)


def checked(names, seen):
    """Return `greeks`, made to note the Greeks that its trades leave, over the liability's."""
    from hedgesim.strategies.greeks import MatchGreeks

    class Checked(MatchGreeks):
        def target(self, view):
            units, shares = super().target(view), []
            for name in names:
                total = sum(view.holding(label, name)[name] for label in view.held)
                for label, target in units.items():
                    trade = view.ratio * target - view.held[label]
                    total = total + trade * view.instrument(label, name)[name]
                shares.append((total / view.liability(name)[name])[0])
            seen.append(shares)
            return units

    return Checked


@pytest.mark.parametrize("ratio", [1, 0.5])
def test_every_greek_is_matched_counting_what_is_held(ratio):
    names, seen = ["delta", "vega", "gamma", "dv01.1", "dv01.2", "dv01.5"], []
    hedge = greeks(["delta", "key_rates", "vega", "gamma"], ["future", *SWAPS, *PUTS])
    hedge |= {"strategy": checked(names, seen), "ratio": ratio, "ratios": {"vega": 0.6}}
    table = scenario(FIVE, hedge=[hedge], paths=1, mortality=ILLUSTRATIVE)
    run(table, {"simulation.horizon": 1.5})
    assert len(seen) > 17
    assert seen == pytest.approx(np.tile(ratio * np.array([1, 0.6, 1, 1, 1, 1]), (len(seen), 1)))


def test_delta_trades_daily_and_rates_monthly_or_outside_a_band():
    both, seen = (["delta", "rho"], ["future", SWAPS[2]], "daily"), []
    hedges = [
        greeks(*both, every={"rho": "monthly"}),
        greeks(*both, name="monthly") | {"rebalance": "monthly"},
        greeks(*both, name="band", bands={"rho": 0.1}) | {"strategy": checked(["rho"], seen)},
    ]
    events = run(scenario(GMMB, with_curve(), hedges), {"simulation.horizon": 0.5}).events

    def dates(hedge, label):
        return list(of(events, hedge).query("event == 'trade' and instrument == @label").time)

    assert dates("hedged", "swap_5y") == dates("monthly", "swap_5y")
    assert len(dates("hedged", "future")) > 120
    assert 1 < len(dates("band", "swap_5y")) < 30
    assert 0.05 < np.abs(np.array(seen) - 1).max() <= 0.1


def test_a_hedges_key_rates_are_its_own_swaps_maturities():
    few = greeks(["key_rates"], SWAPS[1:])
    tables = [[few], [few, greeks(["key_rates"], SWAPS, name="more")]]
    results = [
        run(scenario(FIVE, hedge=hedges, paths=1, mortality=ILLUSTRATIVE)) for hedges in tables
    ]
    alone, beside = (of(r.ledger)[["units_swap_2y", "units_swap_5y"]].to_numpy() for r in results)
    assert alone.any() and beside == pytest.approx(alone)


@pytest.mark.parametrize(
    ("match", "instruments", "words"),
    [
        (["vega", "gamma"], ["put", "call"], "singular.*redundant: put, call"),
        (["rho"], SWAPS, "singular: remove an instrument, or match key_rates"),
        (["vega"], [{"kind": "put", "moneyness": 0.45}], "over 25 times the premium in put"),
        (["delta"], ["index", "future"], "both on index"),
        (["delta", "rho"], ["future"], "add a swap or a bond"),
        (["delta", "vega"], ["future"], "add an option"),
        (["delta"], ["index", "bond"], "bond has no delta"),
        (["rho", "key_rates"], SWAPS, "one or the other"),
    ],
)
def test_a_system_that_cannot_be_solved_is_named(match, instruments, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(SHORT, hedge=[greeks(match, instruments)], paths=1))


def test_an_option_that_loses_its_vega_is_not_bought_in_bulk():
    hedge = greeks(["vega"], [{"kind": "put", "maturity": 0.5, "roll": True}], "weekly")
    settings = {"simulation.horizon": 1, "simulation.ledger_paths": 20}
    result = run(scenario(GMMB, hedge=[hedge], paths=20), settings)
    rows = of(result.ledger)
    bought = rows.groupby("path")["units_put_0.5y"].diff() > 0
    assert (rows["units_put_0.5y"] * rows["index"])[bought].max() <= 2500
    assert any("singular or nearly so" in note.text for note in result.notes)


def fitted(**keys):
    instruments = ["index", {"kind": "put", "moneyness": np.exp(0.02)}, "call", "bond"]
    hedge = {"strategy": "static_optimised", "objective": "pnl", "fit_paths": 1000}
    return delta("never", instruments=instruments, **hedge | keys)


def test_the_fit_finds_the_put_that_replicates_a_guarantee():
    contract = SHORT | {"rider_fee": 0, "management_fee": 0.02}
    result = run(scenario(contract, hedge=[fitted()]))
    units = result.tables["static_weights"].units
    assert list(units) == pytest.approx([0, np.exp(-0.02), 0, 0], abs=1e-8)
    assert of(result.paths).pnl.std() < 1e-7


def test_the_fit_keeps_its_bounds_and_never_sees_the_world():
    hedges = [fitted(upper=0.5), fitted(name="sparse", strategy="static_lasso", penalty=5)]
    beliefs = {"market": {"volatility": 0.2}}
    calm, wild = (
        run(scenario(SHORT, BLACK_SCHOLES | world, hedges, assumed=beliefs)).tables[
            "static_weights"
        ]
        for world in ({}, {"volatility": 0.4, "drift": 0.1})
    )
    assert list(calm.units) == list(wild.units)
    assert of(calm).units.max() == 0.5
    assert (of(calm, "sparse").units == 0).sum() >= 2


def test_the_fit_starts_from_the_day_of_sale_in_history():
    contract = SHORT | {"rider_fee": 0, "management_fee": 0.02}
    result = run(scenario(contract, with_curve(), [fitted()]))
    level = result.ledger["index"][0]
    assert result.tables["static_weights"].units[1] == pytest.approx(100 * np.exp(-0.02) / level)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"rebalance": "annual"}, "never"), ({"instruments": ["index", "put", "call"]}, "redundant")],
)
def test_a_fit_that_cannot_work_is_refused(keys, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(SHORT, hedge=[fitted() | keys]))
