import numpy as np
import pytest

from hedgesim import InputError
from tests.support import GMMB, REGIMES, delta, errors_from, history, of, prices, run, scenario

NO_FEE = GMMB | {"term": 2, "rider_fee": 0.0}


def test_returns_have_the_stated_beta_tracking_error_and_alpha():
    fund = {"beta": 0.7, "tracking_error": 0.06, "alpha": 0.03}
    ledger = run(scenario(NO_FEE, paths=2000, fund=fund), {"simulation.ledger_paths": 2000}).ledger
    discounted = ledger[["account", "index"]].mul(ledger.discount, axis=0)
    excess = discounted.groupby(ledger.path).pct_change().dropna()
    slope, level = np.polyfit(excess["index"], excess.account, 1)
    assert slope == pytest.approx(0.7, abs=0.005)
    assert 12 * level == pytest.approx(0.03, abs=0.003)
    assert (excess.account - slope * excess["index"]).std() * 12**0.5 == pytest.approx(0.06, 0.02)


def test_the_fund_is_a_martingale_in_a_world_with_jumps_and_leaves_the_index_alone():
    plain = scenario(NO_FEE, REGIMES, paths=20_000)
    paths = run(plain | {"fund": {"beta": 1.4, "tracking_error": 0.1}}).paths
    assert errors_from(100, paths.payouts + paths.claims) < 3
    np.testing.assert_array_equal(paths["index"], run(plain).paths["index"])


def test_a_known_beta_is_hedged_away_but_a_tracking_error_is_not():
    table = scenario(NO_FEE, hedge=[delta("daily")], assumed={"market": {"volatility": 0.12}})
    tracked, loose = (
        of(run(table | {"fund": {"beta": 0.6, "tracking_error": x}}).paths).pnl for x in (0, 0.05)
    )
    assert tracked.std() < 0.4 < 1.5 < loose.std()


def test_a_funds_own_history_drives_the_account():
    own = prices(seed=2)
    fund = {"history": {"frame": own, "dividend_yield": 0.01}}
    ledger = run(scenario(NO_FEE, history(prices()), fund=fund)).ledger
    wanted = 100 * own[ledger.date].to_numpy() / own["2010-01-04"] * np.exp(0.01 * ledger.time)
    np.testing.assert_allclose(ledger.account, wanted)


def test_a_sparse_history_is_warned_of():
    fund = {"history": {"frame": prices(seed=2)[::5], "total_return": True}}
    result = run(scenario(NO_FEE, history(prices()), fund=fund))
    assert any(
        "on 419 of the first index's 523 days" in note.text and note.level == "warning"
        for note in result.notes
    )


def test_a_history_must_fit_the_world():
    fund = {"history": {"frame": prices(last="2011-01-01"), "total_return": True}}
    with pytest.raises(InputError, match="is needed until 2012"):
        run(scenario(NO_FEE, history(prices()), fund=fund))
    with pytest.raises(InputError, match="needs a world with dates"):
        run(scenario(NO_FEE, fund=fund))
    with pytest.raises(InputError, match="its own tracking_error"):
        run(scenario(NO_FEE, fund=fund | {"tracking_error": 0.1}))
