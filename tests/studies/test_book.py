import numpy as np
import pandas as pd
import pytest

import hedgesim
from tests.support import (
    BLACK_SCHOLES,
    DAV,
    ILLUSTRATIVE,
    REGIMES,
    delta,
    errors_from,
    history,
    of,
    prices,
    run,
    scenario,
)
from validation import books
from validation.synthetic import synthetic_book

START = "2010-01-04"
CHARGES = {"when": "anniversary", "charges": [0.05, 0.03]}
PRODUCTS = {
    "GMMB": {"term": 5, "maturity_benefit": {}, "surrender": CHARGES | {"when": "anytime"}},
    "GMDB": {"term": 6, "death_benefit": {"rollup": 0.03}, "fee_timing": "advance"},
    "GLWB": {
        "term": 8,
        "withdrawal_benefit": {"rate": 0.1, "bonus": 0.05, "ratchet_years": 2},
        "death_timing": "anniversary",
        "event_dates": "quarterly",
        "surrender": CHARGES,
    },
    "both": {"term": 3, "withdrawal_benefit": {"rate": 0.2}, "death_benefit": {"ratchet_years": 1}},
}
TOTALS = ["fees", "charges", "claims", "payouts", "mortality_experience", "behaviour_experience"]


def policy(product, **cells):
    row = {"product": product, "issue_date": START, "issue_age": 70, "account": 100, "fee": 0.015}
    return row | cells


def book(rows, market=BLACK_SCHOLES, hedge=None, paths=20, keys=None, **tables):
    settings = {
        "frame": pd.DataFrame(rows),
        "as_of": market.get("start", START),
        "products": PRODUCTS,
    }
    tables = {
        "mortality": ILLUSTRATIVE,
        "book": settings | (keys or {}),
        "engine": {"paths": 16},
    } | tables
    return scenario(None, market, [hedge or delta(cost=0.001)], paths, **tables)


def mixed(count):
    rows = synthetic_book(count, START, terms=(6,), ages=(65, 75))
    return rows.assign(term=6, account=rows.account / 1000, benefit_base=rows.benefit_base / 1000)


SURPRISES = {
    "behaviour": {"model": "lapse", "rates": "vm21"},
    "assumed": {"behaviour": "optimal"},
    "stress": {"mortality_scale": 1.3},
}


@pytest.mark.parametrize("tables", [{}, SURPRISES], ids=["as assumed", "with surprises"])
@pytest.mark.parametrize(
    "market",
    [BLACK_SCHOLES, REGIMES, pytest.param(history(prices()), marks=pytest.mark.slow)],
    ids=["one", "two", "history"],
)
@pytest.mark.parametrize("product", PRODUCTS)
def test_a_book_of_one_is_the_single_contract(product, market, tables):
    tables = tables | {"engine": {"name": "pde", "refinement": -1 if product == "both" else 0}}
    contract = PRODUCTS[product] | {"kind": "variable_annuity", "age": 70, "rider_fee": 0.015}
    table = book([policy(product)], market, **tables)
    table["simulation"]["ledger_paths"] = 0
    alone = run(table | {"book": None, "contract": contract}).paths
    together = run(table).paths
    for name in TOTALS[:4]:
        assert together[name].to_numpy() == pytest.approx(alone[name], abs=1e-9)
    # In history the two follow the market from different grids.
    for name in ["pnl", *TOTALS[4:]]:
        wanted = pytest.approx(alone[name], abs=0.02 if market["model"] == "history" else 1e-3)
        assert together[name].to_numpy() == wanted


@pytest.mark.slow
def test_a_book_is_the_sum_of_its_policies_and_netting_lowers_costs():
    rows = mixed(8)
    keys = {"simulation.horizon": 1, "market.drift": 0.06}
    whole = of(run(book(rows), keys).paths)
    parts = [of(run(book(rows[k : k + 1]), keys).paths) for k in range(len(rows))]
    before_costs = sum(part.pnl - part.costs for part in parts)
    assert (whole.pnl - whole.costs).to_numpy() == pytest.approx(before_costs, abs=1e-7)
    assert (whole.costs > sum(part.costs for part in parts)).all()


def test_shuffling_the_rows_changes_nothing():
    rows, keys = mixed(40), {"simulation.lives": 1, "simulation.horizon": 1}
    first, second = (run(book(r), keys) for r in (rows, rows.sample(frac=1, random_state=1)))
    assert first.paths.equals(second.paths)


@pytest.mark.slow
@pytest.mark.parametrize("product", ["GMDB", "GLWB"])
@pytest.mark.parametrize("day", ["2011-07-13", "2012-01-04"])
def test_a_policy_entering_mid_life_matches_one_carried_from_issue(product, day):
    hedge, index = delta("daily"), prices(last="2012-07-31")
    carried = of(run(book([policy(product)], history(index), hedge)).ledger).set_index("date")
    then = carried.loc[day]
    row = policy(product, account=then.account, benefit_base=then.guarantee, count=then.in_force)
    entered = of(run(book([row], history(index, start=day), hedge)).ledger).set_index("date")
    for name in ("account", "guarantee", "in_force", "liability", "units_index"):
        assert entered[name][1:].to_numpy() == pytest.approx(carried[name][day:][1:], abs=1e-6)
    assert entered.claims[1:].to_numpy() == pytest.approx(carried.claims[day:][1:], abs=1e-9)


@pytest.mark.slow
def test_mean_pnl_is_minus_the_liability_and_segments_add_up():
    rows = mixed(30).query("issue_date <= @START")
    sexes = {"mortality": {"male": ILLUSTRATIVE, "female": DAV}}
    table = book(rows, hedge=delta(strategy="delta_rho"), paths=1500, keys=sexes, mortality="none")
    result = run(table)
    hedged, unhedged = of(result.paths).pnl, of(result.paths, "unhedged").pnl
    assert errors_from(-hedgesim.price(table, {"engine.paths": 2**14}).net_liability, hedged) < 4
    assert hedged.std() < 0.15 * unhedged.std()
    segments = result.tables["segments"]
    assert segments.pnl.sum() == pytest.approx(unhedged.mean())
    counts = rows.groupby(["product", rows.issue_date.dt.year]).size()
    assert segments.set_index(["product", "cohort"]).policies.to_dict() == counts.to_dict()


def test_new_business_starts_on_its_own_date():
    result = run(
        book(
            [policy("GMMB", count=1), policy("GMDB", issue_date="2011-03-15", count=3)],
            history(prices(last="2011-03-31")),
        )
    )
    ledger = of(result.ledger).set_index("date")
    assert ledger.in_force["2011-03-15"] - ledger.in_force["2011-03-14"] == pytest.approx(
        3, abs=1e-3
    )
    assert ledger.fees["2011-03-15"] == pytest.approx(3 * 1.5, abs=0.01)


@pytest.mark.slow
def test_a_moving_curve_is_exact_for_a_maturity_guarantee():
    rates = {"embedded": "treasury"}
    table = book([policy("GMMB")], history(prices(), rates=rates, volatility={"trailing": 200}))
    table["simulation"]["horizon"], table["engine"] = 1, {"name": "pde"}
    table["hedge"] = [delta(strategy="delta_rho")]
    contract = PRODUCTS["GMMB"] | {"kind": "variable_annuity", "age": 70, "rider_fee": 0.015}
    together, alone = (
        of(run(t).ledger) for t in (table, table | {"book": None, "contract": contract})
    )
    assert together.liability.to_numpy() == pytest.approx(alone.liability, abs=0.02)
    assert together.units_bond.to_numpy() == pytest.approx(alone.units_bond, rel=0.01)


@pytest.mark.slow
def test_the_flat_rate_method_has_the_delta_of_its_own_values():
    market = history(prices(), rates={"embedded": "treasury"})
    table = book([policy("GLWB", term=20)], market, engine={"name": "pde"})
    with pytest.warns(hedgesim.HedgesimWarning, match="one flat rate"):
        low, quote, high = (
            hedgesim.price(
                table,
                {
                    "book.frame": pd.DataFrame(
                        [
                            policy(
                                "GLWB",
                                term=20,
                                issue_date="2009-06-01",
                                account=account,
                                benefit_base=100,
                            )
                        ]
                    )
                },
            )
            for account in (109.9, 110, 110.1)
        )
    assert quote.greeks["delta"] == pytest.approx(
        (high.net_liability - low.net_liability) / 0.2, abs=2e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("section", books.SECTIONS)
def test_the_validation_of_books_holds(section):
    assert not section().failures


@pytest.mark.slow
def test_model_points_report_their_error_against_the_full_book():
    rows = mixed(400)
    engine = {"paths": 512}
    grouped = book(rows, keys={"grouping": {"moneyness": 0.2}}, paths=1, engine=engine)
    error = run(grouped, {"simulation.horizon": 0.1}).tables["grouping_error"].iloc[0]
    assert error.full_book == pytest.approx(hedgesim.price(book(rows, engine=engine)).net_liability)
    assert error.model_points == pytest.approx(hedgesim.price(grouped).net_liability)
    assert 0 < abs(error.error) < 0.002 * rows.account.sum()


def test_a_spreadsheet_reads_like_a_clean_file(tmp_path):
    (tmp_path / "book.csv").write_text(
        "Bestand zum 04.01.2010\n\n"
        "Product;Issue Date;Date of Birth;Account Value;Guarantee;Rider fee (%);Stück\n"
        "gmmb;15.06.2008;20.11.1937;1.234,50;1.500,00;1,5;2\n"
        "GLWB;31.01.2009;01.01.1939;980,00;1.000,00;0,9;1\n",
        encoding="cp1252",
    )
    clean = [
        policy("GMMB", issue_date="2008-06-15", account=1234.5, benefit_base=1500, count=2),
        policy("GLWB", issue_date="2009-01-31", account=980, benefit_base=1000, fee=0.009, count=1),
    ]
    for row, born in zip(clean, ("1937-11-20", "1939-01-01"), strict=True):
        row["birth_date"] = born
    file = {"frame": None, "file": tmp_path / "book.csv", "columns": {"count": "Stück"}}
    wanted = hedgesim.price(book(clean)).net_liability
    assert hedgesim.price(book(clean, keys=file)).net_liability == pytest.approx(wanted)


def test_every_bad_cell_is_listed_at_once():
    good = policy("GMMB", issue_date="2009-01-15", benefit_base=100, count=1)
    faults = [
        {"product": "GMIB"},
        {"account": -5},
        {"issue_date": "someday"},
        {"issue_age": 140},
        {"benefit_base": None},
        {"fee": 1.5},
        {"issue_date": "2001-01-15"},
        {"count": 0},
        {"account": "lots"},
        {"term": "#DIV/0!"},
    ]
    with pytest.raises(hedgesim.InputError) as raised:
        run(book([good] * 12 + [good | fault for fault in faults * 4]))
    lines = str(raised.value).splitlines()[1:]
    rows = {int(line.split()[1].rstrip(",")): line for line in lines}
    assert len(rows) == 40
    for line, fault in zip(rows.values(), faults * 4, strict=True):
        assert f"column {next(iter(fault))!r}" in line


def test_an_age_that_could_be_either_is_refused_until_settled():
    row = {
        "product": "GMMB",
        "issued": "2007-01-04",
        "age": 73,
        "account": 90,
        "base": 100,
        "fee": 0.01,
    }
    with pytest.raises(hedgesim.InputError, match=r"book\.age_at"):
        hedgesim.price(book([row]))
    attained = hedgesim.price(book([row], keys={"age_at": "as_of"}))
    at_issue = hedgesim.price(book([row | {"age": 70}], keys={"age_at": "issue"}))
    assert attained == at_issue
    assert np.isfinite(attained.greeks["rho"])


@pytest.mark.slow
def test_each_product_can_have_its_own_behaviour():
    rows, lapse = [policy("GMMB"), policy("GLWB")], {"model": "lapse", "rates": 0.2}
    own = book(rows, keys={"behaviour": {"GMMB": lapse}})
    tables = own, book(rows, behaviour=lapse), book(rows)
    mixed_up, lapsing, staying = (hedgesim.price(table).products for table in tables)
    assert mixed_up == {"GMMB": lapsing["GMMB"], "GLWB": staying["GLWB"]} != staying
    stressed = of(run(own, {"stress.lapse_scale": 2, "simulation.horizon": 1}).paths)
    assert (
        stressed.charges.sum() > 1.9 * of(run(own, {"simulation.horizon": 1}).paths).charges.sum()
    )


@pytest.mark.slow
def test_a_book_is_replayed_through_other_dates_only_when_asked():
    def table(as_of, issued, **market):
        rows = [policy("GMDB", issue_date=issued, benefit_base=110, policy="A")]
        keys = {"as_of": as_of, "replay": as_of != START}
        return book(rows, history(prices(), **market), keys=keys, simulation={"horizon": 0.5})

    later, then = table("2022-01-04", "2021-03-01"), table(START, "2009-03-01")
    assert run(later).paths.pnl.to_numpy() == pytest.approx(run(then).paths.pnl, abs=1e-9)
    with pytest.raises(hedgesim.InputError, match=r"book\.replay = true"):
        run(later, {"book.replay": False})
    rolling = run(
        table("2022-01-04", "2021-03-01", rolling={"every": "annual", "until": "2011-06-01"})
    )
    second = run(table("2022-01-04", "2021-03-01", start="2011-01-04"))
    assert list(of(rolling.paths).pnl) == [of(each.paths).pnl[0] for each in (run(later), second)]


def test_a_term_that_needs_more_of_the_file_says_so():
    row = policy("own", issue_date="2009-03-01", benefit_base=100, term=10)
    product = {"withdrawal_benefit": {"rate": 0.1, "remaining_balance": True}}
    table = book([row], keys={"products": {"own": product}})
    with pytest.raises(hedgesim.InputError, match="withdrawal_balance is missing"):
        hedgesim.price(table)
    spent = hedgesim.price(table, {"book.frame": pd.DataFrame([row | {"remaining balance": 0}])})
    assert spent.net_liability == pytest.approx(spent.greeks["delta"] * 100)  # only fees are left
    with pytest.raises(hedgesim.InputError, match="single lives only"):
        hedgesim.price(table, {"book.products.own.joint_age": 60})


def test_balances_by_fund_are_an_allocation_that_drifts():
    funds = {"shares": {"weights": {"index": 1}}, "cash": {"weights": {}, "fee": 0.01}}
    row, columns = policy("GMMB", policy="A"), {"shares": "In shares", "cash": "In cash"}
    by_file = book(
        [row | {"In shares": 70, "In cash": 30}], keys={"fund_columns": columns}, funds=funds
    )
    product = PRODUCTS["GMMB"] | {"allocation": {"shares": 0.7, "cash": 0.3}}
    by_product = book([row], keys={"products": {"GMMB": product}}, funds=funds)
    contract = product | {"kind": "variable_annuity", "age": 70, "rider_fee": 0.015}
    first, second, alone = (
        run(t).paths
        for t in (by_file, by_product, by_product | {"book": None, "contract": contract})
    )
    assert first.pnl.to_numpy() == pytest.approx(second.pnl, abs=1e-9)
    for name in TOTALS[:4]:
        assert first[name].to_numpy() == pytest.approx(alone[name], abs=1e-9)
