"""Each term's cash flows against sums that can be done by hand. the contracts page shows some.

The index moves only by the stated shocks, and unless an example says so there is no interest.
"""

import math
from types import SimpleNamespace

import pytest

from tests.support import of, run, scenario

HALVED = {0: -0.5}
LAPSES = {"model": "lapse", "rates": 0.1}
OPEN = {"when": "anniversary", "charges": [0.1, 0.1, 0.1]}
BANDS = {60: 0.1, 62: 0.2}


def totals(terms, moves, rate=0.0, stress=None, **tables):
    contract = {"kind": "variable_annuity", "term": 3, "age": 60, "rider_fee": 0.0} | terms
    market = {"model": "black_scholes", "rate": rate, "volatility": 0.0}
    shocks = {"equity": [{"at": at, "change": change} for at, change in moves.items()]}
    table = scenario(contract, market, paths=1, stress=shocks | (stress or {}), **tables)
    table |= {"assumed": {"market": {"volatility": 0.2}}, "engine": {"refinement": -2}}
    table["simulation"] |= {"step": "quarterly", "ledger_paths": 0}
    found = of(run(table).paths, "unhedged").iloc[0]
    return SimpleNamespace(fees=found.fees, charges=found.charges, claims=-found.claims)


@pytest.fixture
def lives(tmp_path):
    """A fifth die at 60, a quarter of the rest at 61, half at 62 and all at 63."""
    file = tmp_path / "lives.csv"
    file.write_text("age,qx\n60,0.2\n61,0.25\n62,0.5\n63,1\n")
    return {"model": "table", "file": str(file)}


def floor(**keys):
    return {"maturity_benefit": keys}


def withdrawals(**keys):
    return {"withdrawal_benefit": keys}


ON_BASE = floor() | {"rider_fee": 0.02, "fee_base": "benefit_base"}
ARREARS = {"rider_fee": 0.1, "fee_timing": "arrears"}
EXAMPLES = {  # terms, shocks by year, fees, claims
    "fee on the base": (ON_BASE | {"fee_timing": "arrears"}, HALVED, 6, 100 - (50 - 6)),
    "the same in advance": (ON_BASE | {"fee_timing": "advance"}, HALVED, 6, 100 - (49 - 4)),
    "the same continuously": (ON_BASE, {}, 6, 6),
    "a fee never exceeds the account": (ON_BASE | {"fee_timing": "arrears"}, {0: -0.97}, 3, 100),
    "the fee comes before the roll-up": (
        ON_BASE | {"fee_timing": "arrears"} | floor(rollup=0.1, rollup_timing="anniversary"),
        {},
        2 + 2.2 + 2.42,
        133.1 - (100 - 6.62),
    ),
    "arrears": (floor() | ARREARS, {}, 10 + 9 + 8.1, 27.1),
    "quarterly arrears": (
        floor() | ARREARS | {"event_dates": "quarterly"},
        {},
        100 * (1 - 0.975**12),
        100 * (1 - 0.975**12),
    ),
    "both fees on one account": (
        floor() | ARREARS | {"management_fee": 0.1, "management_fee_timing": "arrears"},
        {},
        10 + 8 + 6.4,
        100 - 51.2,
    ),
    "the first band is kept": (withdrawals(rate=BANDS), {0: -0.9}, 0, 3 * 10 - 10),
    "deferral reaches a later band": (withdrawals(rate=BANDS, deferral=1), {0: -0.9}, 0, 40 - 10),
    "roll-up until an age": (floor(rollup=0.1, until_age=62), {}, 0, 21),
    "step-ups until an age": (
        floor(ratchet_years=1, until_age=61),
        {0.5: 0.2, 1.5: 0.5, 2.5: -0.5},
        0,
        120 - 90,
    ),
    "bonus until an age": (
        withdrawals(rate=0.5, deferral=2, bonus=0.1, until_age=61),
        {0: -0.9},
        0,
        55 - 10,
    ),
    "a capped roll-up": (floor(rollup=0.1, cap=1.25), {}, 0, 25),
    "a capped step-up": (floor(ratchet_years=1, cap=1.5), {0.5: 1.0, 2.5: -0.5}, 0, 150 - 100),
    "a roll-up on anniversaries": (
        floor(rollup=0.1, rollup_timing="anniversary") | {"term": 2.5},
        {},
        0,
        21,
    ),
    "dollar for dollar": (withdrawals(rate=0.1) | floor(), HALVED, 0, 70 - 20),
    "pro rata": (withdrawals(rate=0.1) | floor(reduction="pro_rata"), HALVED, 0, 40 - 20),
    "renewal": (floor(renews=1), {0.5: -0.2, 1.5: 0.5, 2.5: -0.1}, 0, 20 + 0 + 15),
    "the balance stops withdrawals": (
        withdrawals(rate=0.4, remaining_balance=True),
        HALVED,
        0,
        40 + 40 + 20 - 50,
    ),
    "the balance is paid at the term": (
        withdrawals(rate=0.1, remaining_balance=True),
        HALVED,
        0,
        70 - 20,
    ),
    "a withdrawal base rolls up": (withdrawals(rate=0.2, rollup=0.1), HALVED, 0, 72.82 - 50),
    "a step-up after the withdrawal": (
        withdrawals(rate=0.2, ratchet_years=1),
        {0.5: 0.5, 1.5: -0.9},
        0,
        2 * 26 - 13,
    ),
    "a step-up before it": (
        withdrawals(rate=0.2, ratchet_years=1, ratchet_timing="before_withdrawal"),
        {0.5: 0.5, 1.5: -0.9},
        0,
        2 * 30 - 12,
    ),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_fees_and_claims(name):
    terms, moves, fees, claims = EXAMPLES[name]
    found = totals(terms, moves)
    assert (found.fees, found.claims) == pytest.approx((fees, claims), abs=1e-6)


def test_fees_in_arrears_come_from_survivors_after_the_death_claim(lives):
    terms = ARREARS | {"term": 1, "death_benefit": {}}
    found = totals(terms | {"death_timing": "anniversary"}, HALVED, mortality=lives)
    assert (found.fees, found.claims) == pytest.approx((0.8 * 5, 0.2 * 50))


def test_a_death_in_the_last_month_has_the_anniversarys_fee_and_rollup(lives):
    benefit = {"rollup": 0.1, "rollup_timing": "anniversary"}
    terms = ARREARS | {"term": 1, "death_benefit": benefit}
    found = totals(terms | {"death_timing": "month_end"}, HALVED, mortality=lives)
    assert (found.fees, found.claims) == pytest.approx((0.8 * 5, 0.2 * (11 * 50 + 110 - 45) / 12))


JOINT = withdrawals(rate=1.0) | {"term": 2, "joint_age": 61, "death_timing": "anniversary"}


def test_a_joint_life_is_paid_to_the_last_death(lives, tmp_path):
    assert totals(JOINT, {}, mortality=lives).claims == pytest.approx(100 * (1 - 0.4 * 0.625))
    (tmp_path / "other.csv").write_text("age,qx\n61,0.5\n62,0.5\n63,1\n")
    own = {"joint_mortality": {"file": str(tmp_path / "other.csv")}}
    assert totals(JOINT | own, {}, mortality=lives).claims == pytest.approx(100 * (1 - 0.4 * 0.75))


def test_a_mortality_stress_falls_on_each_life_from_its_date(lives):
    found = totals(JOINT, {}, mortality=lives, stress={"mortality_scale": {"at": 1, "scale": 2}})
    assert found.claims == pytest.approx(100 * (1 - (1 - 0.8 * 0.75**2) * (1 - 0.75 * 0.5**2)))


@pytest.mark.parametrize("take_up", [1.0, 0.4])
def test_an_income_benefit_is_valued_on_the_days_curve(lives, take_up):
    """Rates fall from 5% to 2% just before a life of 61 may take 50 a year."""
    terms = {"term": 1, "income_benefit": {"payout_rate": 0.5}}
    stress = {"rates": {"at": 0.75, "shift": -0.03}}
    found = totals(terms, HALVED, 0.05, stress, mortality=lives, behaviour={"take_up": take_up})
    annuity = 1 + 0.75 * math.exp(-0.02) + 0.375 * math.exp(-0.04)
    discount = math.exp(-0.05 * 0.75 - 0.02 * 0.25)
    assert found.claims == pytest.approx(take_up * 0.8 * (50 * annuity * discount - 50))


def test_an_income_benefit_priced_at_a_guaranteed_rate_steps_up_first(lives):
    benefit = {"annuity_interest": 0.05, "ratchet_years": 1}
    found = totals({"term": 1, "income_benefit": benefit}, {0: 0.5}, mortality=lives)
    ratio = 2.125 / (1 + 0.75 * math.exp(-0.05) + 0.375 * math.exp(-0.1))
    assert found.claims == pytest.approx(0.8 * 150 * (ratio - 1))


def test_take_up_recurs_after_the_waiting_period(lives):
    terms = {"term": 2, "income_benefit": {"payout_rate": 0.5, "waiting_years": 1}}
    found = totals(terms, HALVED, mortality=lives, behaviour={"take_up": 0.5})
    assert found.claims == pytest.approx(0.8 * 0.5 * (106.25 - 50) + 0.6 * 0.25 * (75 - 50))


def test_holders_start_at_their_own_ages_and_earn_the_bonus_until_then():
    behaviour = {"first_withdrawal_age": {61: 0.25, 63: 0.75}}
    found = totals(withdrawals(rate=BANDS, bonus=0.1), {0: -0.9}, behaviour=behaviour)
    assert found.claims == pytest.approx(0.25 * (30 - 10) + 0.75 * (0.2 * 121 - 10))


def test_an_excess_withdrawal_pays_the_charge_and_cuts_the_base_pro_rata():
    """Of 50, 20 is the contract's and 10 is excess, a third of the rest. The base falls to 66⅔."""
    terms = withdrawals(rate=0.2) | {"surrender": OPEN, "term": 2}
    found = totals(terms, {0: -0.5, 1.5: -0.5}, behaviour={"excess_withdrawal": 0.5})
    assert (found.charges, found.claims) == pytest.approx((1, 40 / 3 - 10))


def test_lapses_follow_the_days_rate():
    """The rate is 2 points above the reference for the second anniversary, so 14% lapse."""
    behaviour = LAPSES | {"rate_sensitivity": {"slope": 20, "reference": 0.0}}
    stress = {"rates": {"at": 1.5, "shift": 0.02}}
    found = totals(floor() | {"surrender": OPEN}, {}, stress=stress, behaviour=behaviour)
    assert found.charges == pytest.approx(10 * (0.1 + 0.9 * 0.14))


@pytest.mark.parametrize(
    ("scale", "staying"),
    [
        (2, 0.8 * 0.8),
        ({"at": 0, "scale": 2}, 0.8 * 0.8),
        ({"at": 1, "scale": 2}, 0.9 * 0.8),
        ({"at": 1.5, "scale": 2}, 0.9 * (0.9 * 0.8) ** 0.5),
        ([{"at": 1, "scale": 0.25}, {"at": 0, "scale": 2}], 0.8 * 0.95),
    ],
)
def test_lapses_change_from_a_date(scale, staying):
    terms = floor() | {"surrender": OPEN}
    found = totals(terms, HALVED, stress={"lapse_scale": scale}, behaviour=LAPSES)
    assert found.claims == pytest.approx(50 * staying)
