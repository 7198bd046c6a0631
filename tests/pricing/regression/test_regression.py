import pytest

import hedgesim
from hedgesim.pricing.regression import fit
from tests.support import BLACK_SCHOLES, DAV, GMMB, REGIMES, delta, errors_from, of, run, scenario
from validation import regression
from validation.regression import HESTON, LAPSE, RATCHET

REGRESSION = {"engine.name": "regression"}
WITHDRAWALS = {
    "kind": "variable_annuity",
    "age": 70,
    "term": 6,
    "rider_fee": 0.015,
    "fee_timing": "advance",
    "death_timing": "anniversary",
    "event_dates": "quarterly",
    "withdrawal_benefit": {"rate": 0.15, "bonus": 0.05, "ratchet_years": 2},
    "surrender": {"when": "event_dates", "charges": [0.03, 0.01]},
}
SHORT = GMMB | {"term": 4, "age": 75, "death_benefit": {"rollup": 0.03}}


@pytest.mark.parametrize(
    ("contract", "market", "behaviour"),
    [
        (SHORT, BLACK_SCHOLES, "static"),
        (WITHDRAWALS, BLACK_SCHOLES, "optimal"),
        pytest.param(WITHDRAWALS, REGIMES, LAPSE, marks=pytest.mark.slow),
        (SHORT, HESTON, "static"),
    ],
)
def test_value_and_greeks_are_those_of_the_other_engines(contract, market, behaviour):
    table = scenario(contract, market, mortality=DAV, behaviour=behaviour)
    wanted, ours = hedgesim.price(table), hedgesim.price(table, REGRESSION)
    assert wanted.engine != ours.engine
    assert ours.net_liability == pytest.approx(wanted.net_liability, abs=0.02)
    assert ours.standard_error < 0.01
    for name, greek in ours.greeks.items():
        assert greek == pytest.approx(wanted.greeks[name], rel=0.02)


def test_the_fair_fee_is_the_closed_forms():
    table = scenario(GMMB | {"rider_fee": "fair"})
    wanted = hedgesim.price(table).rider_fee
    assert hedgesim.price(table, REGRESSION).rider_fee == pytest.approx(wanted, abs=1e-5)


def test_no_volatility_is_no_trouble():
    table = scenario(
        SHORT | {"maturity_benefit": {"guarantee": 130}}, BLACK_SCHOLES | {"volatility": 0}
    )
    wanted = hedgesim.price(table).net_liability
    assert hedgesim.price(table, REGRESSION).net_liability == pytest.approx(wanted, abs=1e-3)


def test_a_holder_who_would_leave_at_once_leaves_no_liability():
    contract = GMMB | {"term": 2, "rider_fee": 0.3, "surrender": {"when": "anytime"}}
    contract |= {"maturity_benefit": {"guarantee": 50}}
    assert hedgesim.price(scenario(contract, behaviour="optimal"), REGRESSION).net_liability == 0


def test_a_ratchet_under_heston_falls_to_it_and_is_hedged_at_its_price():
    contract = GMMB | {"term": 4, "maturity_benefit": {"ratchet_years": 1}}
    result = run(scenario(contract, HESTON, [delta()], 8000))
    quote, hedged = result.manifest["variants"][0]["quote"], of(result.paths).pnl
    assert quote["engine"] == "regression"
    assert errors_from(-quote["net_liability"], hedged) < 3.5
    assert hedged.std() < 0.5 * of(result.paths, "unhedged").pnl.std()


def test_years_that_do_not_fit_in_memory_give_the_same_answers(monkeypatch):
    table = scenario(
        {"kind": "variable_annuity"} | RATCHET | {"term": 4}, hedge=[delta()], mortality=DAV
    )
    kept = run(table, REGRESSION).paths.pnl
    monkeypatch.setattr(fit, "_MOST_BYTES", 0)
    assert run(table, REGRESSION).paths.pnl.equals(kept)


def test_it_refuses_to_refit_on_every_day_of_history():
    with pytest.raises(hedgesim.InputError, match=r"fixed assumed\.market\.rate"):
        run("peak-2000", REGRESSION)


@pytest.mark.slow
def test_in_history_it_hedges_as_the_pde_does():
    assumed = HESTON | {"short_rate": {"reversion": 0.1, "volatility": 0.01}}
    assumed["variance"] = HESTON["variance"] | {"initial": None}
    changes = {"assumed.market": assumed, "contract.rider_fee": 0.02, "contract.term": 4}
    ours, wanted = (
        run("peak-2000", changes | {"engine.name": e}) for e in ("regression", "heston_pde")
    )
    assert ours.paths.pnl.to_numpy() == pytest.approx(wanted.paths.pnl.to_numpy(), abs=0.1)


@pytest.mark.slow
def test_the_validation_table_holds():
    assert regression.section().failures == []


def test_a_poor_fit_says_so():
    stuck = HESTON | {"variance": HESTON["variance"] | {"reversion": 0}}
    with pytest.warns(hedgesim.HedgesimWarning, match="may be off"):
        hedgesim.price(scenario(GMMB, stuck), REGRESSION)
