import numpy as np
import pytest

import hedgesim
from tests.inflation_support import DESIGNS, JY, LADDER, ONE, WILD, annuity, still
from tests.support import ILLUSTRATIVE, errors_from, of, run, scenario


@pytest.mark.parametrize("design", DESIGNS)
def test_hedges_cost_nothing_on_average_and_the_ladder_removes_most_risk(design):
    table = annuity(design, hedge=[ONE, LADDER], paths=500, lag=3, age=70, rate=0.025)
    paths = run(table | {"mortality": ILLUSTRATIVE}).paths
    assert errors_from(0, of(paths, "one").pnl) < 3.5
    assert errors_from(0, of(paths, "ladder").pnl) < 3.5
    assert of(paths, "ladder").pnl.std() < 0.13 * of(paths, "unhedged").pnl.std()


def test_one_bond_replicates_full_indexation_when_rates_are_still():
    market = still(JY, cpi_volatility=0.002)
    paths = run(annuity("cpi", market, [ONE, ONE | {"name": "rolled", "maturity": 2}])).paths
    assert of(paths, "unhedged").pnl.std() > 10
    assert paths[paths.hedge != "unhedged"].pnl.to_numpy() == pytest.approx(0, abs=1e-6)


def test_deflation_leaves_holdings_bounded_and_says_where_it_falls_short():
    hedges = [ONE | {"coupon": 0}, LADDER]
    result = run(annuity("cpi", WILD, hedges, 400), {"simulation.ledger_paths": 50})
    assert np.nanmax(result.ledger["units_tips_1y"].abs()) < 30
    assert any("hedge 'one' falls short" in note.text for note in result.notes)
    assert of(result.paths, "ladder").pnl.std() < 0.3 * of(result.paths, "unhedged").pnl.std()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (scenario(hedge=[ONE]), "no inflation risk"),
        (scenario(hedge=[LADDER]), "no inflation risk"),
        (annuity(hedge=[LADDER | {"maturities": [1, 3]}]), "add 5 to maturities"),
        (annuity(hedge=[ONE | {"strategy": "delta"}]), "use tips"),
    ],
)
def test_a_hedge_that_cannot_work_is_refused(table, message):
    with pytest.raises(hedgesim.InputError, match=message):
        run(table)
