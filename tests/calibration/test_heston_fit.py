import datetime
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.calibration.heston import fit_heston
from hedgesim.calibration.heston_history import Recalibrator
from hedgesim.cli import main
from hedgesim.numerics.curve import Curve
from hedgesim.state.market import MarketState
from tests.heston_cases import kang, model, quantlib_put, surface
from tests.support import GMMB, delta, history, of, prices, run, scenario

TRUE = kang(
    {"initial": 0.03, "reversion": 1.5, "volatility": 0.6},
    {"volatility": 0},
    {"equity_variance": -0.7, "equity_rate": 0},
)
CALM = TRUE | {"variance": TRUE["variance"] | {"initial": 0.015, "mean": 0.03}}
CARRY = {"rate": 0.03, "dividend_yield": 0.0}


def parameters(market):
    return [
        *market.variance.model_dump(include=set(TRUE["variance"])).values(),
        market.correlation.equity_variance,
    ]


@pytest.fixture(scope="module")
def chain():
    """Calls and puts on an index at 100 that yields 2%, when the rate is 5%."""
    rows = []
    for days in 91, 365, 730:
        kept, discount = np.exp(-0.02 * days / 365), np.exp(-0.05 * days / 365)
        expiry = datetime.date(2024, 1, 2) + datetime.timedelta(days)
        for strike in np.arange(80, 116, 2.5):
            put = kept * quantlib_put(TRUE, days, strike / kept, 0.05)
            for right, mid in ("put", put), ("call", put + 100 * kept - strike * discount):
                rows.append(
                    ("2024-01-02", str(expiry), strike, right, mid - 0.005, mid + 0.005, 100)
                )
    return pd.DataFrame(rows, columns=["date", "expiry", "strike", "type", "bid", "ask", "spot"])


def test_a_chain_gives_back_the_parameters_rate_and_yield(chain):
    fit = fit_heston(chain)
    assert parameters(fit.model) == pytest.approx(parameters(model(TRUE)), rel=0.002)
    assert fit.expiries.rate.to_numpy() == pytest.approx(0.05, abs=1e-4)
    assert fit.model.dividend_yield == pytest.approx(0.02, abs=1e-4)
    assert fit.rmse < 0.001


def test_bad_quotes_are_counted_and_do_not_move_the_fit(chain):
    spoilt = chain.copy()
    puts = spoilt.index[(spoilt.type == "put") & (spoilt.expiry == "2025-01-01")]
    spoilt.loc[puts[0], "bid"] = 0
    spoilt.loc[puts[1], "bid"] += 1
    spoilt.loc[puts[2], "ask"] += 3
    spoilt.loc[puts[5], ["bid", "ask"]] += 2.5
    fit = fit_heston(spoilt)
    wanted = {"no bid, or crossed": 2, "wide spread": 1, "out of line with its neighbours": 1}
    assert wanted.items() <= fit.left_out.items()
    assert len(fit.quotes) + sum(fit.left_out.values()) == len(chain)
    assert parameters(fit.model) == pytest.approx(parameters(model(TRUE)), rel=0.002)


def test_a_surface_is_fitted_about_given_rate_dynamics_and_fixed_parameters():
    true = TRUE | {"short_rate": TRUE["short_rate"] | {"reversion": 0.05, "volatility": 0.02}}
    quotes = surface(true, 0.03, "2024-01-02")
    fit = fit_heston(quotes, fixed={"rate_volatility": 0.02}, **CARRY)
    assert parameters(fit.model) == pytest.approx(parameters(model(TRUE)), rel=1e-3)
    held = fit_heston(quotes, fixed={"rate_volatility": 0.02, "reversion": 4}, **CARRY)
    assert held.model.variance.reversion == 4
    assert held.rmse > 0.05
    quotes["moneyness"] *= np.exp(-0.03 * quotes.years)
    assert fit_heston(quotes, fixed={"rate_volatility": 0.02}, by_forward=True, **CARRY).rmse < 1e-3


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (15, {}, "Give rate and dividend_yield"),
        (15, CARRY | {"fixed": {"reversoin": 1}}, "did you mean 'reversion'"),
        (15, CARRY | {"rate": 3}, "give a decimal"),
        (3, CARRY, "3 usable quotes cannot settle 5"),
    ],
)
def test_what_cannot_be_fitted_is_refused(rows, keys, message):
    with pytest.raises(hedgesim.InputError, match=message):
        fit_heston(surface(TRUE, 0.03, "2024-01-02")[:rows], **keys)


def test_the_command_prints_a_market_that_prices(chain, tmp_path, capsys):
    def calibrate(*more, code=0):
        with pytest.raises(SystemExit) as stop:
            main(["calibrate", "heston", str(tmp_path / "chain.csv"), *more])
        assert stop.value.code == code
        return capsys.readouterr()

    chain.to_csv(tmp_path / "chain.csv", index=False)
    printed = calibrate("--fix", "reversion=1.5").out
    market = tomllib.loads(printed[printed.index("[market]") :])["market"]
    quote = hedgesim.price(scenario(GMMB | {"term": 2, "rider_fee": 0}, market))
    assert quote.net_liability == pytest.approx(quantlib_put(TRUE, 730, 100, 0.05), abs=0.005)
    assert json.loads(calibrate("--json").out)["rmse"] < 0.001
    assert "NAME=NUMBER" in calibrate("--fix", "reversion", code=2).err
    assert (
        "correlation"
        in calibrate("--fix", "equity_variance=-0.9", "--fix", "equity_rate=0.9", code=2).err
    )


@pytest.fixture(scope="module")
def hedger():
    days = (TRUE, "2010-01-04"), (CALM, "2010-01-20"), (CALM, "2010-02-10")
    quotes = pd.concat([surface(table, 0.03, day) for table, day in days])
    return kang(
        {"initial": None},
        {"initial": None, "mean": None, "volatility": 0},
        recalibration={"frame": quotes},
    )


def test_a_hedger_refits_on_schedule_and_only_to_what_is_known(hedger):
    observer, start, seen = Recalibrator(model(hedger)), datetime.date(2010, 1, 4), []
    for day in 0, 15, 16, 37:
        state = MarketState.at_issue(
            1, 100.0, curve=Curve.flat(0.03), date=start + datetime.timedelta(day)
        )
        state.time = day / 365.25
        seen.append((observer.observe(state).variance.mean, state.factors["variance"][0]))
    assert np.array(seen)[[0, 1, 3]] == pytest.approx(
        np.array([(0.06, 0.03), (0.06, 0.03), (0.03, 0.015)]), rel=1e-3
    )
    assert seen[2][0] == seen[0][0]
    assert seen[2][1] < 0.015


def test_a_backtest_prices_on_the_fit_and_says_when_quotes_run_out(hedger):
    table = scenario(
        GMMB | {"term": 1, "rider_fee": 0}, history(prices()), [delta()], assumed={"market": hedger}
    )
    assert hedgesim.price(table).net_liability == pytest.approx(
        quantlib_put(TRUE, 365, 100, 0.03), abs=0.002
    )
    result = run(table)
    assert np.isfinite(of(result.paths).pnl).all()
    assert any("has nothing for over" in note.text for note in result.notes)
    with pytest.raises(hedgesim.InputError, match="start later"):
        run(table, {"market.start": datetime.date(2009, 12, 1)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "rates", "limit"),
    [("2020-09-04_cboe.dat", (0.002, 0.007), 2), ("2024-01-05_cboe.csv", (0.037, 0.057), 1.2)],
)
def test_real_chains_are_fitted(shared_data, file, rates, limit):
    fit = fit_heston(shared_data / "market" / f"spx_options_{file}")
    assert fit.rmse < limit
    assert fit.expiries.query("years > 0.25").rate.between(*rates).all()
    assert -0.9 < fit.model.correlation.equity_variance < -0.5
