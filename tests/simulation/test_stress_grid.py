import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hedgesim
from tests.markets.test_shocked_prices import JUMPS
from tests.properties.draws import START, Draw
from tests.simulation.test_attribution import ANNUITY, HESTON, INFLATION
from tests.support import BLACK_SCHOLES, GMMB, REGIMES, delta, history, of, prices, run, scenario

PUT = GMMB | {"term": 2, "rider_fee": 0.0}
OPTIONS = delta(strategy="delta_vega_rho", option={"maturity": 1, "roll": 0.5})
DERIVATIVES = delta(
    strategy="greeks",
    match=["delta", "rho", "vega"],
    instruments=[
        {"kind": "future"},
        {"kind": "swap", "maturity": 2},
        {"kind": "variance_swap", "maturity": 1, "roll": 1},
    ],
)
SMALL = {"equity": [-0.2], "rates": [-0.01], "volatility": [0.5]}
MOVES, CHANGES = ["equity", "rates", "volatility"], ["liability", "hedge_gain", "surplus"]


def put(spot, rate, volatility, years):
    """Return Black and Scholes's value and delta of a put struck at 100."""
    deviation, strike = volatility * years**0.5, 100 * np.exp(-rate * years)
    d1 = np.log(spot / strike) / deviation + deviation / 2
    return strike * norm.cdf(deviation - d1) - spot * norm.cdf(-d1), -norm.cdf(-d1)


@pytest.mark.parametrize("assumed", [{}, {"market": {"rate": 0.03, "volatility": 0.2}}])
def test_the_grid_is_the_mean_change_in_black_and_scholes_values(assumed):
    simulation = {"ledger_paths": 200}  # in two blocks
    table = scenario(PUT, hedge=[delta()], simulation=simulation, assumed=assumed)
    result = run(table, {"stress.grid.at": [0, 0.5, 1], "engine.name": "closed_form"})
    grid = result.tables["stress_grid"]
    assert list(grid) == ["variant", "hedge", "time", *MOVES, *CHANGES]
    assert len(grid) == 2 * 3 * 6 * 5
    assert not of(grid, "unhedged").hedge_gain.any()
    ledger = of(result.ledger)
    for row in of(grid).itertuples():
        spot = ledger[np.isclose(ledger.time, row.time)]["index"].to_numpy()
        before, units = put(spot, 0.03, 0.2, 2 - row.time)
        moved = spot * (1 + row.equity), 0.03 + row.rates, 0.2 * (1 + row.volatility)
        owed, gain = (
            np.mean(before - put(*moved, 2 - row.time)[0]),
            np.mean(units * spot) * row.equity,
        )
        assert (row.liability, row.hedge_gain, row.surplus) == pytest.approx(
            (owed, gain, owed + gain), abs=1e-6
        )


FUNDS = {
    "market": BLACK_SCHOLES
    | {"indices": {"small": {"volatility": 0.3}}, "correlations": [[1, 0.5], [0.5, 1]]},
    "funds": {"mixed": {"weights": {"index": 0.5, "small": 0.3}}},
}


@pytest.mark.parametrize(
    ("tables", "on"),
    [
        (FUNDS, ["index", "small"]),
        ({"market": REGIMES}, None),
        ({"hedge": [DERIVATIVES]}, None),
        ({"market": JUMPS}, None),
        pytest.param({"market": HESTON}, None, marks=pytest.mark.slow),
        ({"contract": ANNUITY, "market": INFLATION, "hedge": [delta(strategy="tips")]}, "cpi"),
    ],
)
@pytest.mark.parametrize("moves", [(-0.2, -0.01, 0), (-0.2, 0, 0.5)])
def test_a_cell_is_what_that_shock_would_do_just_after_the_sale(tables, on, moves):
    table = scenario(PUT, hedge=[OPTIONS], paths=2, simulation={"horizon": 2e-6}) | tables
    calm = run(table | {"stress": {"grid": SMALL | {"on": on}}})
    cell = of(calm.tables["stress_grid"]).set_index(MOVES).loc[moves]
    stress = {
        "equity": {"at": 0, "change": moves[0], "on": on},
        "rates": {"at": 0, "shift": moves[1]},
        "volatility": {"at": 0, "scale": 1 + moves[2], "on": on},
    }
    change = run(table | {"stress": stress}).summary["mean"] - calm.summary["mean"]
    assert change[1] - change[0] == pytest.approx(cell.hedge_gain, abs=0.05)
    if not (table["market"] is JUMPS and moves[2]):  # its hedger keeps a volatility of their own
        assert change[0] == pytest.approx(cell.liability, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("is_book", [False, True])
def test_a_grid_in_history_has_dates_and_changes_no_result(is_book):
    contract = PUT | {"age": 65, "maturity_benefit": {"ratchet_years": 1}}
    market = history(prices(), volatility={"trailing": 60}, rates={"embedded": "treasury"})
    simulation = {"attribution": "ledger", "horizon": 0.5}
    table = scenario(contract, market, [OPTIONS], simulation=simulation)
    table = Draw.as_book(table, ["2009-03-01", START]) if is_book else table
    grid = SMALL | {"at": [0, datetime.date(2010, 3, 6)]}
    plain, watched = run(table), run(table | {"stress": {"grid": grid}})
    pd.testing.assert_frame_equal(plain.ledger, watched.ledger, check_exact=True)
    pd.testing.assert_frame_equal(plain.tables["attribution"], watched.tables["attribution"])
    rows = of(watched.tables["stress_grid"])
    assert list(rows.date.unique()) == [pd.Timestamp(START), pd.Timestamp("2010-03-08")]
    moved = rows[rows[MOVES].any(axis=1)]
    assert (moved.liability < 0).all()
    assert (moved.surplus.abs() < 0.5 * moved.liability.abs()).all()


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"at": [1, 3]}, "3.0, after the run has ended"),
        ({"at": "2020-01-01"}, "stress.grid.at: a simulated world has no dates"),
        ({"on": "small"}, "stress.grid.on: the market has no index 'small'"),
        ({"equity": [-20]}, "stress.grid.equity.0 should be greater than -1"),
    ],
)
def test_a_faulty_grid_is_named(grid, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(PUT, stress={"grid": grid}))
