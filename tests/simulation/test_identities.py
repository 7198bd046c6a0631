"""What must hold under the pricing measure."""

import numpy as np
import pytest

import hedgesim
from tests.support import (
    BLACK_SCHOLES,
    DAV,
    GLWB,
    GMMB,
    ILLUSTRATIVE,
    REGIMES,
    delta,
    errors_from,
    of,
    run,
    scenario,
)

BASE = {"kind": "variable_annuity", "age": 75, "term": 5, "rider_fee": 0.02}
CHARGES = {"when": "anniversary", "charges": [0.03, 0.02]}
CASES = {
    "maturity": ({"maturity_benefit": {"rollup": 0.02}}, "static"),
    "death, at once": ({"death_benefit": {"rollup": 0.05, "compounding": "continuous"}}, "static"),
    "both, fees in advance": (
        {
            "maturity_benefit": {"guarantee": 90},
            "death_benefit": {"ratchet_years": 1},
            "fee_timing": "advance",
            "death_timing": "anniversary",
        },
        "static",
    ),
    "income in advance": (
        {"maturity_benefit": {"ratchet_years": 2}, "total_fee": 0.03, "income_timing": "advance"},
        "static",
    ),
    "quarterly withdrawals": (
        {"withdrawal_benefit": {"rate": 0.2}, "event_dates": "quarterly"},
        {"model": "static", "utilisation": 0.8},
    ),
    "withdrawals and death": (
        {"withdrawal_benefit": {"rate": 0.15}, "death_benefit": {}},
        "static",
    ),
    "deferral and bonus": (
        {"withdrawal_benefit": {"rate": 0.25, "deferral": 2, "bonus": 0.06}, "surrender": CHARGES},
        "optimal",
    ),
    "surrender at any time": (
        {"maturity_benefit": {}, "surrender": {"when": "anytime", "charge_rate": 0.005}},
        {"model": "barrier", "barrier": 1.3},
    ),
    "dynamic lapses": (
        {"maturity_benefit": {}, "surrender": CHARGES},
        {"model": "lapse", "rates": 0.05, "shock": 0.3, "dynamic": True, "partial_surrender": 0.1},
    ),
    "the standard table": (
        {"withdrawal_benefit": {"rate": 0.2}, "surrender": CHARGES},
        {"model": "lapse", "rates": "vm21"},
    ),
    "a mixture": (
        {"maturity_benefit": {}, "surrender": CHARGES},
        {"model": "mixture", "groups": [{"share": 0.7}, {"share": 0.3, "model": "optimal"}]},
    ),
}


@pytest.mark.parametrize(
    "market", [BLACK_SCHOLES | {"dividend_yield": 0.02}, REGIMES], ids=["one", "two"]
)
@pytest.mark.parametrize("case", CASES)
def test_mean_pnl_is_minus_the_net_liability(case, market):
    terms, behaviour = CASES[case]
    table = scenario(
        BASE | terms, market, [delta()], 6000, mortality=ILLUSTRATIVE, behaviour=behaviour
    )
    result = run(table)
    owed = result.manifest["variants"][0]["quote"]["net_liability"]
    hedged, unhedged = of(result.paths).pnl, of(result.paths, "unhedged").pnl
    assert errors_from(-owed, unhedged) < 4
    assert errors_from(-owed, hedged) < 4
    assert hedged.std() < 0.6 * unhedged.std()


@pytest.mark.parametrize("market", [BLACK_SCHOLES, REGIMES], ids=["one", "two"])
def test_fees_and_charges_alone_are_replicated_on_every_path(market):
    lapses = {"model": "lapse", "rates": 0.2}
    table = scenario(BASE | {"surrender": CHARGES}, market, [delta()], behaviour=lapses)
    size = 100 * (0.8 * np.exp(-0.02)) ** np.arange(5)
    income = size.sum() * -np.expm1(-0.02) + size[:2] * np.exp(-0.02) * 0.2 @ CHARGES["charges"]
    assert of(run(table).paths).pnl.to_numpy() == pytest.approx(income, abs=1e-4)


def test_the_identity_holds_for_any_costless_strategy_and_drawn_lives():
    hedges = [
        delta(name="gross", liability="gross"),
        delta(name="late", lag=3, ratio=0.7),
        delta(name="rho", strategy="delta_rho", bond={"maturity": 3, "roll": 1}),
        delta("band", name="band", band=0.05, position_limit=40),
    ]
    contract = BASE | {"maturity_benefit": {}, "death_benefit": {}}
    simulation = {"lives": 20, "step": "monthly"}
    table = scenario(
        contract, hedge=hedges, paths=8000, mortality=ILLUSTRATIVE, simulation=simulation
    )
    owed = hedgesim.price(table).net_liability
    for _, rows in run(table).paths.groupby("hedge", observed=True):
        assert errors_from(-owed, rows.pnl) < 4


def test_hedge_error_falls_as_the_square_root_of_the_step():
    days = [1, 4, 16]
    hedges = [delta(count, name=str(count)) for count in days]
    spread = run(scenario(GMMB | {"term": 2}, hedge=hedges, paths=8000)).summary["std"][1:]
    assert np.polyfit(np.log(days), np.log(spread), 1)[0] == pytest.approx(0.5, abs=0.03)


def test_the_gross_hedge_leaves_only_the_risk_of_the_fees():
    table = scenario(GMMB | {"term": 2}, hedge=[delta("daily", liability="gross")], paths=2000)
    paths = of(run(table).paths)
    assert (paths.pnl - paths.fees).std() < 0.06 * paths.claims.std()


@pytest.mark.slow
def test_hedged_for_the_worst_case_no_behaviour_loses_on_average():
    behaviours = [
        "optimal",
        "static",
        {"model": "static", "utilisation": 0},
        {"model": "threshold", "threshold": 0.5},
        {"model": "barrier", "barrier": 1.1},
        {"model": "lapse", "rates": "vm21"},
    ]
    table = scenario(
        GLWB,
        BLACK_SCHOLES | {"rate": 0.04, "volatility": 0.15},
        [delta("quarterly")],
        3000,
        mortality=DAV,
        assumed={"behaviour": "optimal"},
        sweep={"behaviour": behaviours},
    )
    paths = of(run(table).paths)
    (_, worst), *others = paths.groupby("variant", observed=True)
    assert errors_from(0, worst.pnl) < 4
    for _, rows in others:
        assert rows.pnl.mean() > 0
        assert rows.behaviour_experience.min() > -1e-4
        assert errors_from(0, rows.pnl - rows.behaviour_experience) < 4


def test_mortality_that_differs_from_the_assumption_has_its_own_line():
    contract = BASE | {"death_benefit": {"guarantee": 130}}
    table = scenario(contract, hedge=[delta()], paths=3000, mortality=ILLUSTRATIVE)
    owed = hedgesim.price(table).net_liability
    assert not of(run(table).paths).mortality_experience.any()
    paths = of(run(table, {"stress.mortality_scale": 1.5}).paths)
    assert paths.mortality_experience.mean() < -1
    assert errors_from(-owed, paths.pnl - paths.mortality_experience) < 4
    assert not paths.behaviour_experience.any()


def test_a_change_of_behaviour_leaves_the_market_alone():
    contract = GMMB | {"surrender": {"when": "anniversary"}}
    static, lapsing = (
        run(scenario(contract, behaviour=behaviour, simulation={"lives": 5})).paths
        for behaviour in ("static", {"model": "lapse", "rates": 0.1})
    )
    assert static["index"].equals(lapsing["index"])
    assert not static.pnl.equals(lapsing.pnl)
