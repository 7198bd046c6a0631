import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hedgesim
from hedgesim.numerics.jit import kernel
from hedgesim.pricing.seriatim.draws import normal_from
from hedgesim.studies.book.opening import open_book
from hedgesim.studies.quote import first_day
from hedgesim.studies.study import load_study
from tests.heston_cases import kang
from tests.support import DAV, GMMB, delta, errors_from, history, of, prices, run, scenario

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")
slow = pytest.mark.slow

STEEP = {"model": "black_scholes", "curve": {"zero": {1: 0.003, 5: 0.015, 15: 0.04}}}
STEEP["volatility"] = 0.2
KEYS = {"key_rates": [2, 5, 15]}
GMWB = {"withdrawal_benefit": {"rate": 0.08, "ratchet_years": 2}}
OPEN = {"surrender": {"when": "anniversary", "charges": [0.05, 0.03]}}
LAPSE = {"model": "lapse", "rates": 0.08}
BANDS = {"rate": {60: 0.06, 73: 0.09}, "bonus": 0.05, "ratchet_years": 1, "deferral": 1}
INCOME = {"rollup": 0.04, "payout_rate": 0.07}


class Leaver:
    def choose(self, situation):
        is_rich = situation.account > 1.2 * situation.guarantee
        return hedgesim.Choice(surrender=np.where(is_rich, 0.3, 0.02))


CASES = {
    "roll-up at death": ({"death_benefit": {"rollup": 0.04}, "term": 7.3}, None),
    "step-up at death": ({"death_benefit": {"ratchet_years": 1}, "age": 85}, None),
    "month-end deaths": (
        {"death_benefit": {"ratchet_years": 1}, "age": 85, "death_timing": "month_end"},
        None,
    ),
    "advance": (GMWB | {"fee_timing": "advance", "death_timing": "anniversary"}, None),
    "quarterly arrears": (GMWB | {"fee_timing": "arrears", "event_dates": "quarterly"}, None),
    "fee on the base": (GMWB | {"fee_base": "benefit_base"}, None),
    "pro rata": (GMWB | {"death_benefit": {"reduction": "pro_rata"}}, None),
    "cap and age": ({"maturity_benefit": {"ratchet_years": 1, "cap": 1.4, "until_age": 76}}, None),
    "renewal": ({"maturity_benefit": {"renews": 4}}, None),
    "balance": (
        {"withdrawal_benefit": {"rate": 0.1, "remaining_balance": True, "rollup": 0.05}},
        None,
    ),
    "bands": ({"withdrawal_benefit": BANDS}, {"first_withdrawal_age": 74}),
    "income": ({"income_benefit": INCOME}, None),
    "early income": ({"income_benefit": INCOME | {"waiting_years": 5}}, {"take_up": 0.4}),
    "dynamic lapse": (GMWB | OPEN, LAPSE | {"dynamic": True, "excess_withdrawal": 0.2}),
    "rate-sensitive lapse": (
        {"maturity_benefit": {}} | OPEN,
        LAPSE | {"rate_sensitivity": {"slope": 30, "reference": 0.04}},
    ),
    "vm21": (GMWB | OPEN, {"model": "lapse", "rates": "vm21"}),
    "any time": ({"maturity_benefit": {}, "surrender": {"when": "anytime"}}, LAPSE),
    "barrier": ({"maturity_benefit": {}} | OPEN, {"model": "barrier", "barrier": 1.3}),
    "plug-in": ({"maturity_benefit": {}} | OPEN, {"model": Leaver}),
}


def tables(case, market=STEEP):
    """Return a case as one contract, and as a book of one new policy."""
    terms, behaviour = CASES[case]
    terms = {"term": 12, "age": 70, "rider_fee": 0.015, "management_fee": 0.01} | terms
    common = {"mortality": DAV, "behaviour": behaviour or {}, "engine": dict(KEYS)}
    alone = scenario({"kind": "variable_annuity"} | terms, market, **common)
    start = market.get("start", "2010-01-04")
    row = pd.DataFrame([{"issue_date": start, "issue_age": terms.pop("age"), "account": 100}])
    book = {"frame": row, "as_of": start, "products": {"own": terms}}
    return alone, scenario(None, market, book=book, **common)


def opened(table, settings):
    given = load_study(table, settings).variants[0].scenario
    (start,) = open_book(given, given.book, False)
    return first_day(start.book, start.basis, start.world.calendar, start.state)


def test_normals_are_the_quantiles_of_their_bits():
    words = np.append(np.linspace(0, 2**32 - 1, 999), [600, 2**32 - 600]).astype(np.uint32)
    found = kernel(lambda words: np.array([normal_from(word) for word in words]))(words)
    assert found == pytest.approx(norm.ppf(((words >> 9) + 0.5) / 2**23), abs=3e-6)


def test_a_maturity_guarantee_has_its_closed_form():
    table = scenario(GMMB, STEEP, engine=KEYS)
    exact, found = (hedgesim.price(table, {"engine.name": n}) for n in ("closed_form", "seriatim"))
    assert abs(found.net_liability - exact.net_liability) < 4 * found.standard_error < 0.1
    for group in ("greeks", "deltas", "dv01"):
        for name, wanted in getattr(exact, group).items():
            error = 4 * found.standard_errors[group][name] + 0.003 * abs(wanted) + 1e-12
            assert getattr(found, group)[name] == pytest.approx(wanted, abs=error)


@slow
@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_the_pde_on_a_steep_curve(case):
    alone, book = tables(case)
    wanted = hedgesim.price(alone, {"engine.name": "pde", "engine.key_rates": None})
    found = hedgesim.price(book, {"engine.paths": 2**15})
    assert found.engine == "seriatim"
    error = 4 * found.standard_error + 0.02
    assert found.net_liability == pytest.approx(wanted.net_liability, abs=error)
    if "advance" not in case:  # a book's delta is of the account once the opening fee has left it
        error = 4 * found.standard_errors["greeks"]["delta"] + 0.002
        assert found.greeks["delta"] == pytest.approx(wanted.greeks["delta"], abs=error)
    error = 4 * found.standard_errors["greeks"]["rho"] + 0.01 * abs(wanted.greeks["rho"])
    assert found.greeks["rho"] == pytest.approx(wanted.greeks["rho"], abs=error)


@pytest.mark.parametrize(
    "case", [c if c in ("pro rata", "early income") else pytest.param(c, marks=slow) for c in CASES]
)
def test_the_backward_sweep_gives_the_slopes_of_the_value(case):
    day = opened(tables(case)[1], {"engine.paths": 1024})
    up, down = (day.shifted(1 + bump).liability(["value"])["value"] for bump in (1e-7, -1e-7))
    slope = day.liability(["delta"])["delta"] * day.market.index
    assert slope == pytest.approx((up - down) / 2e-7, rel=1e-4)
    for name in ("rho", "dv01.2", "dv01.5", "dv01.15"):  # a bump of 1 bp crosses some kinks
        assert day.liability([name])[name] == pytest.approx(day.bumped(name), rel=0.02, abs=3e-4)


@slow
@pytest.mark.parametrize("case", CASES)
def test_a_book_of_one_has_the_cash_flows_of_the_contract(case):
    alone, book = tables(case)
    keys = {"simulation.paths": 8, "simulation.ledger_paths": 0, "engine.key_rates": None}
    wanted = run(alone, keys | {"engine.name": "seriatim", "engine.paths": 1}).paths
    found = run(book, keys | {"engine.paths": 1}).paths
    for name in ("fees", "charges", "claims", "payouts"):
        assert found[name].to_numpy() == pytest.approx(wanted[name], abs=1e-9)


@slow
@pytest.mark.parametrize("paths", [1, 2, 256])
def test_standard_errors_match_the_spread_over_seeds(paths):
    table = tables("dynamic lapse")[1]
    table["book"]["frame"] = pd.concat([table["book"]["frame"]] * 40)
    quotes = [hedgesim.price(table, {"engine.paths": paths, "engine.seed": k}) for k in range(60)]
    figures = [([q.net_liability for q in quotes], [q.standard_error for q in quotes])]
    for group, name in (("deltas", "index"), ("dv01", "15"), ("vegas", "index")):
        errors = [q.standard_errors[group][name] for q in quotes]
        figures.append(([getattr(q, group)[name] for q in quotes], errors))
    for values, errors in figures:  # the spread of 60 is itself uncertain by 9%
        assert np.std(values, ddof=1) == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.3)


TWO = STEEP | {"indices": {"bonds": {"volatility": 0.05}}, "correlations": [[1, 0.2], [0.2, 1]]}
FUNDS = {
    "growth": {"weights": {"index": 1.0}, "fee": 0.01, "tracking_error": 0.05},
    "safe": {"weights": {"bonds": 0.8}},
}
DRIFTING = GMMB | {"allocation": {"growth": 0.6, "safe": 0.4}}


def test_drifting_funds_are_valued_as_a_basket():
    normals = np.random.default_rng(1).normal(size=(3, 1_000_000)) * 10**0.5
    growth = 0.2 * normals[0] + 0.05 * normals[2] - 10 * (0.01 + (0.2**2 + 0.05**2) / 2)
    safe = 0.04 * (0.2 * normals[0] + 0.96**0.5 * normals[1]) - 10 * 0.04**2 / 2
    balances = np.exp(-0.2) * np.array([60 * np.exp(growth), 40 * np.exp(safe)])
    claims = np.maximum(100 * np.exp(-(0.075 + 0.0525 * 5)) - balances.sum(axis=0), 0)
    fees = 0.02 * np.array([60 * -np.expm1(-0.3) / 0.03, 40 * -np.expm1(-0.2) / 0.02])
    by_fund = -(balances * (claims > 0)).mean(axis=1) - fees
    quote = hedgesim.price(scenario(DRIFTING, TWO, funds=FUNDS))
    assert quote.engine == "seriatim"
    assert quote.net_liability == pytest.approx(claims.mean() - fees.sum(), abs=0.05)
    assert quote.deltas == pytest.approx({"index": by_fund[0], "bonds": 0.8 * by_fund[1]}, abs=0.15)


@slow
def test_attribution_by_fund_leaves_little_unexplained():
    hedge = delta(
        "weekly",
        strategy="greeks",
        instruments=[{"kind": "index"}, {"kind": "index", "on": "bonds"}],
    )
    table = scenario(DRIFTING | {"term": 2}, TWO, [hedge], 16, funds=FUNDS, engine={"paths": 4096})
    result = run(table, {"simulation.attribution": "all", "simulation.step": "weekly"})
    totals = result.tables["attribution_totals"].query("side == 'liability'")
    assert totals.gross_unexplained.sum() < 0.04 * totals.gross.sum()
    assert totals.basis.std() > 5 * totals.unexplained.std()


@slow
def test_it_follows_the_term_structure_of_volatility():
    market = history(prices(), volatility=0.4, surface={})
    table = scenario(GMMB, market)
    exact, found = (hedgesim.price(table, {"engine.name": n}) for n in ("closed_form", "seriatim"))
    assert found.net_liability == pytest.approx(exact.net_liability, abs=0.06)
    same = {"a": {"weights": {"index": 1}}, "b": {"weights": {"index": 1}}}
    split = hedgesim.price(
        scenario(GMMB | {"allocation": {"a": 0.5, "b": 0.5}}, market, funds=same)
    )
    assert split.net_liability == pytest.approx(exact.net_liability, abs=0.06)
    assert split.greeks["vega"] == pytest.approx(exact.greeks["vega"], rel=0.01)


@slow
@pytest.mark.parametrize("spread", [0.0, 0.4, 0.9])
def test_under_stochastic_rates_and_variance_it_has_the_fourier_price(spread):
    market = kang({"volatility": spread}, {"volatility": 0.02}, {"equity_rate": 0.0})
    wanted = hedgesim.price(scenario(GMMB, market))
    found = hedgesim.price(scenario(GMMB, market, engine={"name": "seriatim", "paths": 2**16}))
    assert found.net_liability == pytest.approx(wanted.net_liability, abs=4 * found.standard_error)
    assert found.greeks["delta"] == pytest.approx(wanted.greeks["delta"], abs=0.006)
    assert found.greeks["rho"] == pytest.approx(wanted.greeks["rho"], rel=0.02)


@slow
def test_it_runs_nested_in_a_world_of_stochastic_rates():
    table = tables("pro rata", kang(rate={"volatility": 0.02}))[1]
    table["book"]["products"]["own"]["term"] = 5
    table["hedge"] = [delta("quarterly")]
    result = run(table, {"simulation.paths": 400, "simulation.horizon": 3, "engine.paths": 128})
    hedged, unhedged = of(result.paths).pnl, of(result.paths, "unhedged").pnl
    assert errors_from(-hedgesim.price(table, {"engine.paths": 2**14}).net_liability, hedged) < 4
    assert hedged.std() < 0.9 * unhedged.std()


def test_what_it_cannot_value_is_refused():
    class ByRates:
        def choose(self, situation):
            return hedgesim.Choice(surrender=0.1 * (situation.zero_rate(10) > 0.04))

    table = tables("barrier")[1]
    with pytest.raises(hedgesim.InputError, match=r"reads situation\.zero_rate"):
        hedgesim.price(table | {"behaviour": {"model": ByRates}})
    with pytest.raises(hedgesim.InputError, match="backward engine"):
        hedgesim.price(table | {"behaviour": "optimal"}, {"engine.name": "seriatim"})
