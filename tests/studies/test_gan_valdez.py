import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.simulation.book import policy_block
from hedgesim.studies import forecast
from tests.support import ILLUSTRATIVE, run
from validation.gan_valdez import backtest, like_book, scenario

DATES = ["issueDate", "matDate", "birthDate", "currentDate"]
FEW = {"engine.paths": 2}


def small(policies=6):
    return like_book(57).iloc[np.linspace(0, 56, policies).astype(int)]


def priced(rows, **keys):
    return hedgesim.price(scenario(rows, ILLUSTRATIVE), FEW, **keys)


def test_each_spelling_of_the_file_reads_alike():
    rows = small(3)
    days = {name: pd.to_datetime(rows[name] - 25_569, unit="D") for name in DATES}
    vamc = rows.rename(columns=lambda name: name.replace("Fund", "fund")).iloc[:, ::-1]
    copies = [
        rows.assign(**{name: dates.dt.strftime("1/%m/%Y") for name, dates in days.items()}),
        rows.assign(**{name: dates.dt.strftime("%m/1/%Y") for name, dates in days.items()}),
        vamc.assign(**{name: dates.dt.strftime("%Y-%m-%d") for name, dates in days.items()}),
        vamc.assign(**{name: rows[name] - 25_569 for name in DATES}),
        rows[::-1],
        rows.assign(recordID=rows.recordID.map("{:.1f}".format)),
    ]
    wanted = priced(rows)
    assert all(priced(copy) == wanted for copy in copies)


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        ({"FundValue3": -1}, "'FundValue3': '-1' is negative"),
        ({"FundFee2": 50}, "is not a yearly rate"),
        ({"productType": "GLWB"}, r"is not in book\.products"),
        ({"FundNum4": 11}, r"\[funds\.11\]"),
        ({"matDate": 40_000}, "the policy has ended|is not above zero|not whole years"),
    ],
)
def test_a_bad_cell_is_named(cells, fault):
    with pytest.raises(hedgesim.InputError, match=fault):
        priced(small(2).assign(**cells))


def test_a_blank_fee_that_no_product_supplies_is_warned_of():
    rows = small(2)
    with pytest.warns(hedgesim.HedgesimWarning, match="'baseFee' is blank in 1 of 2 rows"):
        blank = priced(rows.assign(baseFee=[None, 0.02]))
    assert blank.net_liability == priced(rows.assign(baseFee=[0, 0.02])).net_liability


def test_price_writes_each_policy(tmp_path):
    rows = small(3).assign(recordID=["=1+1", "b", "c"], survivorShip=[1, 2, 0.5])
    with pytest.warns(hedgesim.HedgesimWarning, match=r"raise engine\.paths"):
        quote = priced(rows, policies=tmp_path / "each.csv")
    each = pd.read_csv(tmp_path / "each.csv")
    assert list(each.policy) == ["'=1+1", "b", "c"]
    assert each.net_liability.sum() == pytest.approx(quote.net_liability)
    assert each["delta.small"].sum() == pytest.approx(quote.deltas["small"])
    assert np.hypot.reduce(each["dv01.10_se"]) == pytest.approx(quote.standard_errors["dv01"]["10"])


@pytest.mark.slow
def test_the_published_files_are_read_and_valued(shared_data):
    folder = shared_data / "gan-valdez"
    life = {"model": "table", "file": folder / "mortality_1996iam.csv"}
    table = scenario(None, "none")
    table["book"]["mortality"] = {sex: life | {"column": sex} for sex in ("male", "female")}
    quote = hedgesim.price(table, {"book.file": folder / "policies.csv"})
    wanted = pd.read_csv(folder / "values.csv").groupby("productType")
    for name, product in quote.products.items():
        own = wanted.get_group(name)
        error = np.hypot(product["standard_error"], own.fmv_se.sum())
        assert product["net_liability"] == pytest.approx(own.fmv.sum(), abs=4 * error)
    assert len(hedgesim.price(table, FEW | {"book.file": folder / "inforce_190_dmy.csv"}).products)
    with pytest.warns(hedgesim.HedgesimWarning, match="gbAmt is 0|currentDate"):
        assert hedgesim.price(table, FEW | {"book.file": folder / "vamc_inforce.csv"}).net_liability


@pytest.fixture
def long_history(monkeypatch):
    """A short run that counts as a long one, in spans of a few dates."""
    monkeypatch.setattr(forecast, "LONG_SECONDS", 0.0)
    monkeypatch.setattr(forecast, "_SPAN_SECONDS", 0.05)
    table = backtest(5, years=0.12)
    table["engine"]["paths"], table["simulation"]["attribution"] = 4, "ledger"
    return table


def assert_same(one, other):
    assert one.paths.equals(other.paths)
    assert one.ledger.equals(other.ledger)
    assert one.tables["attribution"].equals(other.tables["attribution"])


@pytest.mark.slow
def test_one_history_is_spread_over_cores_by_dates(long_history, monkeypatch):
    whole, said, valuations = run(long_history), [], []
    totals = policy_block.PolicyBlock.totals
    monkeypatch.setattr(
        policy_block.PolicyBlock, "totals", lambda *given: valuations.append(1) or totals(*given)
    )
    assert_same(run(long_history, workers=2, announce=said.append), whole)
    assert len(valuations) <= 5 * 4  # this process valued only the rehearsal's two days
    assert "on 2 cores, and about" in said[0]


@pytest.mark.slow
def test_one_history_resumes_where_it_broke_off(long_history, tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(long_history, out=tmp_path / "out", progress=interrupt)
    counts = []
    resumed = run(
        long_history, out=tmp_path / "out", resume=True, progress=lambda *c: counts.append(c)
    )
    assert counts[0][0] > counts[0][1] / 2
    assert_same(resumed, run(long_history))


@pytest.mark.slow
def test_one_history_is_spread_over_dask_workers(long_history):
    distributed = pytest.importorskip("distributed")
    keys = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**keys) as cluster:
        assert_same(run(long_history, cluster=cluster.scheduler_address), run(long_history))
