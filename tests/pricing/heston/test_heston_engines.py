import numpy as np
import pytest

import hedgesim
from benchmarks.heston import TODAY, ql, quantlib_value
from tests.heston_cases import kang, levendis
from tests.support import GLWB, ILLUSTRATIVE, errors_from, of, run, scenario
from validation.heston import section

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")

CONTRACT = {
    "kind": "variable_annuity",
    "age": 65,
    "term": 15,
    "rider_fee": 0.0474,
    "maturity_benefit": {},
    "surrender": {"when": "anytime"},
}
BOTH = CONTRACT | {"term": 8, "rider_fee": 0.025, "death_benefit": {"rollup": 0.03}}
YEARLY = {"surrender": {"when": "anniversary", "charges": [0.03, 0.02]}}
OPTIMAL, STATIC = {"model": "optimal"}, {"model": "static"}
CIR = ILLUSTRATIVE | {
    "model": "cir_plus_plus",
    "reversion": 0.9,
    "long_run": 0.05,
    "volatility": 0.02,
}


def price(contract, market, behaviour=OPTIMAL, mortality=None, **engine):
    tables = {"behaviour": behaviour, "engine": engine, "mortality": mortality or {"model": "none"}}
    return hedgesim.price(scenario(contract, market, **tables))


@pytest.mark.parametrize(("name", "refinement"), [("heston_pde", 0), ("method_of_lines", -1)])
def test_the_surrenderable_guarantee_has_its_independent_value_and_greeks(name, refinement):
    quote = price(CONTRACT, kang(), name=name, refinement=refinement)
    assert quote.contract_value == pytest.approx(101.482, abs=0.02)
    wanted = {"delta": -0.1418, "gamma": 0.00923, "rho": -31.30, "vega": 32.05}
    assert quote.greeks == pytest.approx(wanted, rel=0.03 if refinement else 0.005)


def test_a_thirty_year_put_is_exact_by_default():
    contract = CONTRACT | {"term": 30, "rider_fee": 0, "maturity_benefit": {"rollup": 0.06}}
    quote = price(contract, levendis(), STATIC)
    assert (quote.engine, quote.net_liability) == ("heston_pde", pytest.approx(166.311, abs=0.02))


def test_without_surrender_the_value_is_quantlibs():
    ql.Settings.instance().evaluationDate = TODAY
    wanted = quantlib_value((20, 100, 20, 31))
    assert price(CONTRACT, kang(), STATIC).contract_value == pytest.approx(wanted, abs=0.01)


def test_past_the_fair_fee_holders_leave_at_once():
    quote = price(CONTRACT | {"rider_fee": 0.13}, kang())
    assert (quote.net_liability, quote.greeks["delta"]) == (0, 0)


@pytest.mark.parametrize(
    ("changes", "behaviour"),
    [
        ({"surrender": {"when": "anytime", "charges": [0.05, 0.04, 0.02]}}, OPTIMAL),
        ({"fee_timing": "advance"}, OPTIMAL),
        (YEARLY | {"death_timing": "anniversary", "fee_timing": "advance"}, OPTIMAL),
        ({"maturity_benefit": None, "rider_fee": 0.005}, OPTIMAL),
        (YEARLY, {"model": "threshold", "threshold": 0.02}),
        (YEARLY, {"model": "lapse", "rates": 0.05, "dynamic": True}),
        (YEARLY | {"death_benefit": None}, {"model": "lapse", "rates": 0.05}),
        ({"term": None, "maturity_benefit": None}, STATIC),
    ],
)
def test_with_constant_volatility_and_rate_it_is_the_one_factor_engine(changes, behaviour):
    flat = {"model": "black_scholes", "rate": 0.02, "volatility": 0.06**0.5}
    markets = kang({"volatility": 0}, {"volatility": 0}), flat
    ours, theirs = (
        price(BOTH | changes, market, behaviour, ILLUSTRATIVE, name=name)
        for market, name in zip(markets, ("heston_pde", "pde"), strict=True)
    )
    assert ours.net_liability == pytest.approx(theirs.net_liability, abs=0.005)
    assert ours.greeks["delta"] == pytest.approx(theirs.greeks["delta"], abs=5e-4)


@pytest.mark.parametrize(
    "market",
    [
        levendis(correlation={"equity_rate": 0}),
        kang({"initial": 0, "reversion": 0}, {"reversion": 0}, {"equity_rate": 0}),
        kang({"reversion": 8, "volatility": 3}, {"initial": -0.01}, {"equity_rate": 0}),
    ],
)
@pytest.mark.parametrize("mortality", [ILLUSTRATIVE, CIR])
def test_death_and_maturity_benefits_are_a_strip_of_fourier_puts(market, mortality):
    ours, strip = (
        price(BOTH, market, STATIC, mortality, name=n) for n in ("heston_pde", "heston_fourier")
    )
    assert ours.net_liability == pytest.approx(strip.net_liability, abs=0.005)
    for name in "delta", "rho":
        assert ours.greeks[name] == pytest.approx(strip.greeks[name], rel=0.005)


def test_random_mortality_keeps_its_greek_and_the_exact_put():
    random, table = (
        price(CONTRACT, levendis(), STATIC, mortality) for mortality in (CIR, ILLUSTRATIVE)
    )
    assert random.engine == "heston_pde"
    assert random.net_liability == pytest.approx(table.net_liability, abs=0.002)
    assert "mortality" in random.greeks


def test_long_steps_stay_stable_when_the_variance_is_wild():
    market = kang(
        {"reversion": 0.3, "volatility": 2}, (), {"equity_variance": -0.9, "equity_rate": 0}
    )
    ours, exact = (
        price(CONTRACT | {"term": 40}, market, STATIC, name=n)
        for n in ("heston_pde", "heston_fourier")
    )
    assert ours.net_liability == pytest.approx(exact.net_liability, abs=0.01)


@pytest.mark.slow
def test_the_two_schemes_agree_where_the_rate_moves_the_boundary():
    market = levendis(correlation={"variance_rate": -0.3})
    ours, lines = (
        price(BOTH, market, OPTIMAL, ILLUSTRATIVE, name=name, refinement=-1)
        for name in ("heston_pde", "method_of_lines")
    )
    assert ours.net_liability == pytest.approx(lines.net_liability, abs=0.03)


@pytest.mark.slow
def test_a_barrier_in_cash_is_priced_as_it_simulates():
    barrier, hedge = (
        {"model": "barrier", "barrier": 1.3},
        {"strategy": "risk_minimising", "rebalance": "monthly"},
    )
    tables = {"behaviour": barrier, "mortality": ILLUSTRATIVE, "simulation": {"step": "monthly"}}
    table = scenario(BOTH | {"term": 5}, levendis(), [hedge | {"name": "hedged"}], 10_000, **tables)
    assert errors_from(-hedgesim.price(table).net_liability, of(run(table).paths).pnl) < 3.5


def test_the_boundary_is_stored_and_rises_with_volatility():
    result = run(
        scenario(CONTRACT, kang(), paths=2, behaviour=OPTIMAL, simulation={"step": "annual"})
    )
    boundary = result.tables["surrender_boundary"].pivot(
        index="time", columns="volatility", values="account"
    )
    assert boundary.iloc[0, 1] == pytest.approx(125.1, abs=0.5)
    assert (np.diff(boundary) > 0).all()


@pytest.mark.parametrize(
    ("contract", "behaviour", "name", "remedy"),
    [
        (GLWB, STATIC, "heston_pde", "regression"),
        (CONTRACT, OPTIMAL, "heston_fourier", "heston_pde"),
        (CONTRACT, {"model": "barrier", "barrier": 1.3}, "method_of_lines", "heston_pde"),
    ],
)
def test_what_an_engine_cannot_value_is_refused_with_a_remedy(contract, behaviour, name, remedy):
    with pytest.raises(hedgesim.InputError, match=f"engine.name to {remedy}"):
        price(contract, kang(), behaviour, ILLUSTRATIVE, name=name)


@pytest.mark.slow
def test_both_papers_independent_figures_are_met():
    assert section().failures == []
