"""Every term is valued alike by two engines and by the loop, or is refused."""

import datetime

import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.core.errors import InputError
from hedgesim.state.terms import Term
from hedgesim.studies.scenario import Scenario
from tests.support import (
    ILLUSTRATIVE,
    REGIMES,
    delta,
    errors_from,
    history,
    of,
    run,
    scenario,
)

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")

MARKET = {"model": "black_scholes", "volatility": 0.2, "curve": {"zero": {1: 0.02, 10: 0.04}}}
BASE = {"kind": "variable_annuity", "term": 6, "age": 75, "rider_fee": 0.02, "management_fee": 0.01}
OPEN = {"surrender": {"when": "anniversary", "charges": [0.04, 0.03, 0.02]}}
GMWB = {"rate": 0.15, "ratchet_years": 1}
BANDS = {"rate": {70: 0.12, 77: 0.2, 79: 0.3}, "bonus": 0.04}
YEARLY = {"rollup": 0.04, "rollup_timing": "anniversary"}
ARREARS = {"fee_timing": "arrears", "management_fee_timing": "arrears"}
ON_BASE = {"fee_base": "benefit_base", "withdrawal_benefit": GMWB}
GMIB = {"payout_rate": 0.13, "ratchet_years": 1, "waiting_years": 3}
BY_RATE = {"slope": 30, "reference": 0.03, "tenor": 5}
CASES = {  # terms, behaviour, a second engine
    "arrears": (
        ARREARS | {"event_dates": "quarterly", "maturity_benefit": {}, "death_benefit": {}},
        {},
        "closed_form",
    ),
    "mixed timings": (
        {"fee_timing": "advance", "management_fee_timing": "arrears", "death_benefit": {}},
        {},
        "closed_form",
    ),
    "joint": ({"joint_age": 85, "death_benefit": {"rollup": 0.05}}, {}, "closed_form"),
    "until age": ({"death_benefit": YEARLY | {"until_age": 79}}, {}, "closed_form"),
    "on the base": (ON_BASE | {"fee_timing": "arrears"}, {}, "regression"),
    "on the base in advance": (ON_BASE | {"fee_timing": "advance"}, {}, "regression"),
    "on the base continuously": (ON_BASE, {}, None),
    "bands": ({"withdrawal_benefit": BANDS}, {}, "regression"),
    "bands, optimal": ({"withdrawal_benefit": BANDS} | OPEN, {"model": "optimal"}, "regression"),
    "start ages": (
        {"withdrawal_benefit": BANDS},
        {"first_withdrawal_age": {76: 0.3, 79: 0.7}},
        "regression",
    ),
    "pro rata": (
        {"withdrawal_benefit": GMWB, "death_benefit": {"reduction": "pro_rata"}},
        {},
        "regression",
    ),
    "capped step-up": ({"maturity_benefit": {"ratchet_years": 1, "cap": 1.3}}, {}, "regression"),
    "capped roll-up": ({"death_benefit": {"rollup": 0.06, "cap": 1.2}}, {}, "regression"),
    "capped bonus": (
        {"withdrawal_benefit": GMWB | {"bonus": 0.06, "deferral": 2, "cap": 1.25}},
        {},
        "regression",
    ),
    "renewal": ({"maturity_benefit": {"renews": 2}, "death_benefit": {}}, {}, "regression"),
    "Gan-Valdez DBWB": (
        ARREARS
        | {"death_timing": "month_end", "death_benefit": {}, "term": 4}
        | {
            "withdrawal_benefit": GMWB
            | {"rate": 0.25}
            | YEARLY
            | {"remaining_balance": True, "ratchet_timing": "before_withdrawal"}
        },
        {},
        "regression",
    ),
    "income": ({"income_benefit": GMIB}, {"take_up": 0.5}, None),
    "income, optimal": ({"income_benefit": GMIB} | OPEN, {"model": "optimal"}, None),
    "excess": ({"withdrawal_benefit": GMWB} | OPEN, {"excess_withdrawal": 0.3}, "regression"),
    "rate-sensitive lapses": (
        {"maturity_benefit": {}} | OPEN,
        {"model": "lapse", "rates": 0.1, "dynamic": True, "rate_sensitivity": BY_RATE},
        None,
    ),
}


def table_of(name, market=MARKET, **tables):
    terms, behaviour, _ = CASES[name]
    return scenario(BASE | terms, market, mortality=ILLUSTRATIVE, behaviour=behaviour, **tables)


def value(table, **engine):
    return hedgesim.price(table | {"engine": engine}).net_liability


def test_the_cases_cover_every_term():
    scenarios = [Scenario.model_validate(table_of(name)) for name in CASES]
    assert set().union(*(s.contract.terms | s.behaviour.terms for s in scenarios)) == set(Term)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name][2]])
def test_two_engines_agree(name):
    table, other = table_of(name), CASES[name][2]
    tolerance = 1e-3 if other == "closed_form" else 0.03
    assert value(table, name=other) == pytest.approx(value(table, name="pde"), abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_mean_pnl_is_minus_the_net_liability(name):
    """The hedge earns nothing on average, and takes out most of the noise."""
    table = table_of(name, hedge=[delta()], paths=6000, engine={"refinement": -1})
    paths = of(run(table).paths)
    assert errors_from(-value(table, refinement=-1), paths.pnl) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_daily_hedge_through_history_earns_the_opening_value(name):
    """Each day's move is as large as the hedger assumes, up or down, so the hedge replicates."""
    days = pd.bdate_range("2009-01-01", "2014-12-31")
    spans = np.diff(days.to_numpy(), prepend=days[:1].to_numpy()) / np.timedelta64(1, "D") / 365.25
    signs = np.random.default_rng(1).choice([-1, 1], days.size)
    index = pd.Series(1000 * np.exp(np.cumsum(0.2 * np.sqrt(spans) * signs)), days, name="Close")
    level = 0 if name == "renewal" else -1  # that one ends close to the money
    table = table_of(name, history(index), hedge=[delta("daily")], engine={"refinement": level})
    paths = of(run(table, {"contract.term": 4}).paths)
    assert paths.pnl[0] == pytest.approx(paths.day_one[0], abs=0.15)


@pytest.mark.parametrize("name", ["on the base in advance", "arrears", "income"])
@pytest.mark.slow
def test_a_fair_fee_leaves_no_liability(name):
    table = table_of(name)
    fee = hedgesim.price(table, {"contract.rider_fee": "fair"}).rider_fee
    assert hedgesim.price(table, {"contract.rider_fee": fee}).net_liability == pytest.approx(
        0, abs=1e-3
    )


def test_an_income_benefit_at_the_term_is_a_maturity_benefit_with_a_higher_strike():
    income = scenario(
        BASE | {"income_benefit": {"payout_rate": 0.15}}, MARKET, mortality=ILLUSTRATIVE
    )
    years = np.arange(6.0, 45)
    alive = Scenario.model_validate(income).mortality.survival(75, years)
    forward = (0.4 - 0.02) / 9
    strike = 15 * np.sum(alive / alive[0] * np.exp(-forward * (years - 6)))
    floor = income | {"contract": BASE | {"maturity_benefit": {"guarantee": strike}}}
    assert value(income) == pytest.approx(value(floor, name="closed_form"), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["income", "rate-sensitive lapses", "on the base"])
def test_key_rates_in_a_run_are_those_of_bumping_the_curve(name):
    """Rates past the term matter to the first two."""
    seen = {}

    class Watcher(hedgesim.Strategy):
        def target(self, view):
            names = [f"dv01.{key}" for key in (2, 10, 30)]
            seen.update({name: view.liability(name)[name][0] for name in names})
            return {}

    table = table_of(name, engine={"key_rates": [2, 10, 30]}, paths=1)
    table["funds"] = {"only": {"weights": {"index": 0.9}, "fee": 0.005}}
    hedge = {"name": "watch", "strategy": Watcher, "rebalance": "annual"}
    run(table | {"hedge": [hedge]}, {"simulation.horizon": 0.5})
    bumped = list(hedgesim.price(table).dv01.values())
    assert list(seen.values()) == pytest.approx(bumped, abs=0.02 * max(map(abs, bumped)))


@pytest.mark.parametrize(
    ("name", "engine", "words"),
    [
        ("capped roll-up", "closed_form", "a cap on a benefit base. Set engine.name to pde"),
        ("income", "regression", "an income_benefit. Set engine.name to pde"),
        ("joint", "pde_mortality", "joint_age. Set engine.name to"),
    ],
)
def test_an_engine_that_cannot_value_a_term_names_one_that_can(name, engine, words):
    with pytest.raises(InputError, match=words):
        value(table_of(name), name=engine)


def test_regimes_have_no_one_curve_for_an_annuity():
    with pytest.raises(InputError, match=r"one yield curve.*Assume black_scholes, under which pde"):
        value(table_of("income", REGIMES))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"contract.age": 60}, "starts at age 70, but the holder may first withdraw at 61"),
        ({"contract.age": None, "mortality": {"model": "none"}}, "contract.age is missing"),
        ({"contract.withdrawal_benefit.rate": {}}, "at least one age"),
        ({"contract.withdrawal_benefit.rate": {"70": 5}}, "less than or equal to 1, not 5"),
        ({"contract.withdrawal_benefit.rate": 5}, "less than or equal to 1, not 5"),
        ({"contract.withdrawal_benefit.rate": True}, "should be a number"),
        ({"contract.term": None}, "by age need a term"),
        ({"contract.joint_age": 125}, "joint life.*125"),
        ({"contract.joint_mortality": ILLUSTRATIVE}, "needs a joint_age"),
        ({"contract.withdrawal_benefit.cap": 0.5}, "below the base at issue"),
        ({"contract.death_benefit": {"renews": 2}}, "only a maturity_benefit renews"),
        ({"contract.income_benefit": {}}, "either payout_rate or annuity_interest"),
        ({"contract.income_benefit": GMIB}, "cannot go with a withdrawal"),
        ({"contract.fee_timing": "arrears", "contract.income_timing": "advance"}, "income_timing"),
        ({"behaviour.first_withdrawal_age": {"76": 0.5}}, "add up to 0.5"),
        ({"stress.mortality_scale": {"at": 7, "scale": 2}}, "after the run has ended"),
        ({"stress.mortality_scale": {"at": 1}}, "scale"),
        ({"stress.mortality_scale": -1}, "greater than or equal to 0"),
        (
            {"stress.mortality_scale": {"at": datetime.date(2020, 1, 1), "scale": 2}},
            "mortality_scale.at.*no dates",
        ),
    ],
)
def test_bad_input_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        run(table_of("bands", paths=1), settings)
