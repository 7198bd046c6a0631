import numpy as np
import pytest

import hedgesim
from tests.support import (
    BLACK_SCHOLES,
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

TWO_YEARS = GMMB | {"term": 2}


@pytest.mark.parametrize("market", [BLACK_SCHOLES, REGIMES, history(prices())])
def test_equity_and_rate_shocks_move_any_world_by_what_they_say(market):
    table = scenario(TWO_YEARS, market, paths=2)
    stress = {"equity": {"at": 1, "change": -0.3}, "rates": {"at": 1, "shift": 0.02}}
    calm, shocked = run(table).ledger, run(table | {"stress": stress}).ledger
    struck = calm.time[calm.time > 0.998].min()
    drift = np.exp(0.02 * np.maximum(calm.time - struck, 0))
    jump = np.where(calm.time >= struck, 0.7, 1)
    assert shocked["index"].to_numpy() == pytest.approx(calm["index"] * jump * drift)
    assert shocked.discount.to_numpy() == pytest.approx(calm.discount / drift)


def test_a_volatility_shock_scales_returns_and_keeps_the_index_a_martingale():
    stress = {"volatility": {"at": 1, "scale": 2}}
    index = run(scenario(TWO_YEARS, paths=40_000, stress=stress)).paths["index"]
    assert np.log(index).var() == pytest.approx(0.2**2 + 0.4**2, rel=0.03)
    assert errors_from(100 * np.exp(0.06), index) < 4


def test_a_rho_hedge_covers_a_rate_shock_that_a_delta_hedge_does_not():
    hedges = [delta(), delta(name="rho", strategy="delta_rho")]
    table = scenario(hedge=hedges, paths=2000, stress={"rates": {"at": 1, "shift": -0.01}})
    paths, owed = run(table).paths, hedgesim.price(table).net_liability
    assert of(paths).pnl.mean() + owed < -3
    # What is left is the put's convexity beyond the bond's: ½ K P E[φ(d)] T^1.5 / σ × shift².
    convexity = 0.5 * 100 * np.exp(-0.3) * 0.374 * 9**1.5 / 0.2 * 0.01**2
    assert errors_from(-owed - convexity, of(paths, "rho").pnl) < 4


def test_a_mass_lapse_strikes_once_when_the_index_has_fallen():
    contract = TWO_YEARS | {"surrender": {"when": "anniversary", "charges": [0.05, 0.05]}}
    stress = {"mass_lapse": {"share": 0.4, "after_fall": 0.15}}
    result = run(scenario(contract, paths=20, stress=stress, simulation={"ledger_paths": 20}))
    assert result.paths.charges.any()
    for _, rows in of(result.ledger, "unhedged").query("time < 2").groupby("path"):
        fallen = (rows["index"] <= 0.85 * rows["index"].cummax()).cummax()
        assert list(rows.in_force) == pytest.approx(list(1 - 0.4 * fallen))
        day = rows[fallen].head(1)
        assert rows.charges.sum() == pytest.approx((0.4 * 0.05 * day.account).sum())
        given_up = 0.4 / 0.6 * day.liability + day.charges
        assert rows.behaviour_experience.sum() == pytest.approx(given_up.sum())


@pytest.mark.parametrize(
    ("stress", "words"),
    [
        ({"equity": {"at": 5, "change": -0.1}}, "after the run"),
        ({"equity": {"at": "2020-01-01", "change": -0.1}}, "no dates"),
        ({"lapse_scale": 2}, "lapse rates"),
        ({"mortality_scale": 2}, "mortality model"),
        ({"mass_lapse": {"share": 0.1, "at": 1}}, "allows surrender"),
    ],
)
def test_a_stress_that_could_not_act_is_refused(stress, words):
    with pytest.raises(hedgesim.InputError, match=words):
        run(scenario(TWO_YEARS, stress=stress))
