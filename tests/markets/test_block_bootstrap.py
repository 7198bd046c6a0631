import datetime

import numpy as np
import pytest

from hedgesim import InputError
from tests.support import GMMB, delta, errors_from, of, prices, run, scenario

INDEX, YEAR = prices(), GMMB | {"term": 1}


def market(index=INDEX, **keys):
    equity = {"frame": index, "total_return": True}
    return {"model": "block_bootstrap", "equity": equity, "rate": 0.03} | keys


def test_each_block_is_a_stretch_of_the_chosen_history():
    since = datetime.date(2012, 1, 2)
    table = scenario(YEAR, market(block_years=0.25, since=since), simulation={"step": "daily"})
    ledger, seen = run(table).ledger, np.diff(np.log(INDEX[str(since) :].to_numpy()))
    blocks = np.diff(np.log(ledger["index"].to_numpy().reshape(2, -1))).reshape(8, 63)
    firsts = [np.abs(seen - block[0]).argmin() for block in blocks]
    for first, block in zip(firsts, blocks, strict=True):
        np.testing.assert_allclose(block, np.roll(seen, -first)[:63], atol=1e-12)
    assert len(set(firsts)) > 6


def test_paths_keep_the_samples_mean_and_do_not_depend_on_the_step():
    ends = [
        run(scenario(YEAR, market(), paths=20_000, simulation={"step": step})).paths["index"]
        for step in ("annual", "weekly")
    ]
    np.testing.assert_allclose(*ends)
    assert errors_from(252 * np.log(INDEX).diff().mean(), np.log(ends[0] / 100)) < 3


def test_a_drift_is_the_expected_total_return():
    table = scenario(
        YEAR, market(drift=0.07, equity={"frame": INDEX, "dividend_yield": 0.02}), paths=40_000
    )
    assert errors_from(100 * np.exp(0.05), run(table).paths["index"]) < 3


def test_monthly_data_move_monthly_and_set_the_hedgers_volatility():
    monthly = INDEX.resample("ME").last()
    result = run(scenario(YEAR, market(monthly), [delta("daily")]))
    assert len(of(result.ledger)) == 2 * 13
    volatility = np.log(monthly).diff().std() * 12**0.5
    plain = run(scenario(YEAR, paths=2), {"market.volatility": volatility})
    owed = [r.manifest["variants"][0]["quote"]["net_liability"] for r in (result, plain)]
    assert owed[0] == pytest.approx(owed[1])


def test_too_little_history_is_refused():
    with pytest.raises(InputError, match="under 4 blocks"):
        run(scenario(YEAR, market(block_years=2)))
    with pytest.raises(InputError, match="runs from 2009-01-01"):
        run(scenario(YEAR, market(since=datetime.date(1990, 1, 1))))
