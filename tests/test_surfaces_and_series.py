"""Volatility surfaces, further series in history, and the commands that show risk factors."""

import json

import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.cli import main
from hedgesim.numerics.surface import Ssvi
from tests.factor_support import (
    BALANCED,
    EACH,
    MIXED,
    OTHERS,
    PAST,
    SHORT,
    SMALL,
    THREE,
    VIX,
    greeks,
    seen,
)
from tests.support import (
    DAV,
    GMMB,
    REGIMES,
    history,
    of,
    prices,
    run,
    scenario,
)
from tests.test_combined import black_put, hold, warnings_of

# The surface and other series


def test_the_built_surface_matches_independent_values():
    surface = Ssvi(0.4, 0.25, 0.28, 0.5, 5.0, 0.8, -0.65, 1.05)
    found = [100 * surface.volatility(years, np.log([0.8, 1, 1.2])) for years in (1.0, 10.0)]
    assert np.ravel(found) == pytest.approx(
        [30.5921, 23.3589, 18.5073, 24.2089, 22.2267, 20.6536], abs=1e-4
    )


def quotes(long=25.0):
    rows = [
        (date, term, strike, level + (100 - strike) / 5)
        for date in ("2009-12-31", "2010-02-01")
        for term, level in ((1, 20.0), (3, long))
        for strike in (80, 100, 120)
    ]
    return {
        "frame": pd.DataFrame(
            rows, columns=["date", "years", "moneyness (%)", "implied volatility (%)"]
        ),
        "by_forward": True,
    }


def test_options_trade_at_their_strikes_quote_and_the_liability_at_the_money():
    market = history(prices(), rates=0.0, volatility=None, surface=quotes(), end="2010-02-10")
    put = {"kind": "put", "moneyness": 0.8, "maturity": 1}
    first = of(run(scenario(SHORT | {"rider_fee": 0.0}, market, [hold(put)])).ledger).iloc[0]
    assert first.price_item == pytest.approx(
        black_put(first["index"], 0.8 * first["index"], 365 / 365.25, 0, 0.24)
    )
    assert first.liability == pytest.approx(
        black_put(100, 100, 2, 0, np.sqrt((0.2**2 + 3 * 0.25**2) / 4))
    )


def test_calendar_arbitrage_is_named():
    market = history(prices(), surface=quotes(long=10.0), end="2010-02-10")
    assert "first on 2009-12-31, when total variance falls from 1 to 3 years" in warnings_of(
        run(scenario(SHORT, market))
    )


def test_the_pde_follows_a_term_structure_as_the_closed_form_does():
    table = scenario(
        GMMB | {"term": 5, "age": 85, "death_benefit": {}},
        history(prices(), volatility={"frame": VIX}, surface={}, end="2010-09-01"),
        mortality=DAV,
    )
    names = ["value", "vega"]
    grid, exact = (
        seen(table | {"engine": {"name": n}}, names, "monthly") for n in ("pde", "closed_form")
    )
    assert grid.value.tolist() == pytest.approx(exact.value.tolist(), abs=0.05)
    assert grid.vega.tolist() == pytest.approx(exact.vega.tolist(), rel=0.01)


def test_options_on_a_moving_surface_are_explained():
    market = history(prices(), volatility={"frame": VIX}, surface={}, end="2010-07-01")
    table = scenario(
        SHORT, market, [hold({"kind": "put", "moneyness": 0.9})], simulation={"attribution": "all"}
    )
    totals = run(table).tables["attribution_totals"]
    assert (totals.gross_unexplained < 0.01 * totals.gross).all()


def test_a_series_of_dividend_yields_is_paid_day_by_day():
    paid = pd.Series(
        np.where(prices().index < "2010-07-01", 1.0, 4.0), prices().index, name="Yield (%)"
    )
    market = history(
        prices(), equity={"frame": prices(), "dividend_yield": {"frame": paid}}, end="2011-01-04"
    )
    first, last = (
        of(run(scenario(SHORT | {"rider_fee": 0.0}, market)).ledger, "unhedged")
        .iloc[[0, -1]]
        .itertuples()
    )
    assert last.account == pytest.approx(
        100 * last.index / first.index * np.exp((178 * 0.01 + 187 * 0.04) / 365.25)
    )


def test_nothing_looks_ahead_on_any_series():
    def result(later):
        def changed(series):
            return series.where(series.index <= "2010-03-31", series * later)

        small = SMALL | {"frame": changed(prices(2)), "volatility": {"trailing": 60}, "surface": {}}
        paid = {"frame": changed(VIX.rename("Yield (%)") / 10)}
        market = history(
            prices(),
            equity={"frame": changed(prices()), "dividend_yield": paid},
            indices={"small": small},
            correlations={"trailing": 60},
            volatility={"frame": changed(VIX)},
            surface={},
            end="2010-05-03",
        )
        return run(
            scenario(SHORT, market, [greeks(EACH[:1], rebalance="daily")], funds=MIXED)
        ).ledger

    plain, moved = result(1.0), result(1.1)
    early = plain.date <= "2010-03-31"
    pd.testing.assert_frame_equal(moved[early], plain[early], rtol=1e-12)
    assert (moved.liability != plain.liability)[~early].all()


def test_other_holidays_and_spans_are_named():
    small = SMALL | {"frame": prices(2)[:"2010-06-30"].drop(pd.Timestamp("2010-02-03"))}
    notes = " | ".join(
        note.text for note in run(scenario(SHORT, PAST | {"indices": {"small": small}})).notes
    )
    assert "has no new price on" in notes and "where the data end (" in notes


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {"market.correlations": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]},
            "not positive semi-definite",
        ),
        ({"market.correlations": [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]}, "not symmetric"),
        (
            {"market.correlations": [[1, 0], [0, 1]]},
            "has 2 rows, but the indices are index, small, bonds",
        ),
        ({"market.correlations": None}, "correlations is missing"),
        ({"funds.balanced.weights": {"smal": 1}}, "did you mean 'small'"),
        ({"funds.balanced.weights": {"index": 60}}, "write 60% as 0.6"),
        ({"contract.allocation": {"balanced": 0.9}}, "adds up to 0.9"),
        ({"contract.allocation": {"growth": 1}}, "names the fund 'growth'"),
        ({"market": REGIMES | {"indices": OTHERS}}, "regime_switching has only one index"),
        ({"assumed.market": REGIMES}, "assume black_scholes to use"),
        ({"hedge": [greeks([{"kind": "index", "on": "gold"}])]}, "no index 'gold'"),
        ({"hedge": [greeks(["index", "put"])]}, "both on index"),
        ({"market.rate": 0.03}, "rate or curve, not both"),
    ],
)
def test_bad_input_is_named(changes, said):
    with pytest.raises(hedgesim.InputError, match=said):
        run(scenario(SHORT, THREE, paths=2, funds=BALANCED), changes)


# Commands


def test_calibrate_funds_recovers_known_weights(tmp_path, capsys):
    returns = pd.DataFrame(
        {name: prices(k).pct_change().fillna(0) for k, name in enumerate("ABCD", 1)}
    )
    returns["plain"] = 0.5 * returns.A + 0.3 * returns.B + 0.2 * returns.D
    returns["geared"] = 1.2 * returns.A + 0.4 * returns.B - 0.3 * returns.C
    file = tmp_path / "prices.csv"
    (100 * (1 + returns).cumprod()).rename_axis("Date").to_csv(file)
    indices = [word for name in "ABC" for word in ("--index", f"{name}={file}#{name}")]
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "calibrate",
                "funds",
                str(file),
                "--column",
                "plain",
                "--column",
                "geared",
                *indices,
                "--every",
                "daily",
                "--json",
            ]
        )
    plain, geared = json.loads(capsys.readouterr().out)["funds"].values()
    assert plain["weights"] == pytest.approx({"A": 0.5, "B": 0.3, "C": 0}, abs=0.015)
    assert plain["r_squared"] == pytest.approx(0.34 / 0.38, abs=0.015)
    assert plain["tracking_error"] == pytest.approx(0.2 * 0.012 * 261**0.5, rel=0.05)
    # Independent indices of one variance: the nearest point with no shorts and a sum of 1.
    assert geared["weights"] == pytest.approx({"A": 0.9, "B": 0.1, "C": 0}, abs=0.02)
    assert sum(geared["weights"].values()) == pytest.approx(1, abs=1e-9)


def test_price_prints_each_greek_with_its_unit(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["price", "frequencies", "--set", "engine.key_rates=[5, 10]"])
    printed = capsys.readouterr().out
    assert all(
        unit in printed
        for unit in (
            "per unit of account",
            "of every rate",
            "of volatility",
            "move of 100%",
            "DV01 at 10 years",
        )
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")
def test_the_surface_replicates_cboes_indices(shared_data):
    from validation import surface

    section = surface.section()
    assert section.failures == []
    assert all(row.ours > row.published + 3 for row in section.rows if not row.is_checked)
