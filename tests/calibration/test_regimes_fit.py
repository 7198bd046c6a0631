import datetime

import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.calibration.regimes import fit_regimes
from hedgesim.calibration.regimes_filter import RegimeFilter
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics.hidden_markov import filter_forward
from hedgesim.state.block import Block
from hedgesim.state.market import MarketState

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")

KNOWN = RegimeSwitching(
    rates=[0.03, 0.03],
    volatilities=[0.1, 0.28],
    intensities=[[0, 1.5], [4.0, 0]],
    drift=[0.12, -0.1],
)


def simulate(days, per_year=252):
    paths, rows = KNOWN.start(Block(1, 0, 1)), []
    for day in range(days):
        rows.append((paths.state.index[0], paths.state.factors["regime"][0]))
        paths.advance((day + 1) / per_year)
    return pd.DataFrame(rows, pd.bdate_range("1920-01-01", periods=days), ["close", "regime"])


def test_a_simulated_history_gives_back_its_parameters():
    model = fit_regimes(simulate(20_000, 365.25 * 5 / 7).close, rate=0.03).model
    assert model.volatilities == pytest.approx(KNOWN.volatilities, rel=0.03)
    assert np.array(model.intensities) == pytest.approx(np.array(KNOWN.intensities), rel=0.3)
    assert model.drift[0] == pytest.approx(0.12, abs=0.04)


def test_the_fit_is_that_of_statsmodels():
    regression = pytest.importorskip("statsmodels.tsa.regime_switching.markov_regression")
    prices = simulate(2000).close
    returns = 100 * np.diff(np.log(prices))
    theirs = regression.MarkovRegression(returns, 2, switching_variance=True).fit()
    ours = fit_regimes(prices, rate=0.03)
    likelihood = ours.comparison.log_likelihood.iloc[-1] - returns.size * np.log(100)
    assert likelihood == pytest.approx(theirs.llf, abs=1.0)  # they start the chain differently
    deviations = np.sort(theirs.params[-2:]) ** 0.5 / 100
    assert ours.model.volatilities == pytest.approx(deviations * (365.25 * 5 / 7) ** 0.5, rel=0.005)


def test_nothing_after_the_end_date_is_used():
    prices = simulate(3000).close
    cut = fit_regimes(prices, rate=0.03, end=datetime.date(1928, 1, 1)).model
    assert cut == fit_regimes(prices[:"1928-01-01"], rate=0.03).model


@pytest.mark.parametrize(
    ("days", "keys", "message"),
    [
        (1000, {"iterations": 2}, "did not converge"),
        (1000, {"every": "monthly"}, "need at least 60"),
        (1000, {"every": "hourly"}, "choose from"),
        (100, {"start": datetime.date(2000, 1, 1)}, "has no price"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(days, keys, message):
    with pytest.raises(hedgesim.InputError, match=message):
        fit_regimes(simulate(days).close, rate=0.03, **keys)


def test_the_filter_is_hamiltons_and_finds_the_true_regime():
    from scipy.linalg import expm
    from scipy.stats import norm

    history, observer, seen = simulate(1500), RegimeFilter(KNOWN), []
    prices, dates = history.close.to_numpy(), history.index.to_numpy().astype("datetime64[D]")
    for day in range(100, 1500):
        state = MarketState.at_issue(1, prices[day]).with_index(None, past=prices[: day + 1])
        state.past_dates = dates[: day + 1]
        observer.observe(state)
        seen.append(state.factors["regime"][0])
    assert np.mean(seen == history.regime[100:]) > 0.93
    deviations = np.array(KNOWN.volatilities) / 252**0.5
    means = np.array(KNOWN.drift) / 252 - deviations**2 / 2
    densities = norm.logpdf(np.diff(np.log(prices))[:, None], means, deviations)
    transition = expm(np.array([[-1.5, 1.5], [4, -4]]) / 252)
    assert observer.chances == pytest.approx(
        filter_forward(densities, transition, np.eye(2)[0])[0][-1]
    )


@pytest.mark.slow
def test_a_backtest_trades_on_the_past_alone():
    def trades(prices):
        market = {"model": "history", "start": datetime.date(1921, 1, 3), "rates": 0.03}
        scenario = {
            "contract": {"kind": "variable_annuity", "term": 2, "rider_fee": "fair"},
            "market": market | {"equity": {"frame": prices, "total_return": True}},
            "assumed": {"market": KNOWN.model_dump(exclude_none=True)},
            "hedge": [{"strategy": "regime_replicating", "rebalance": "weekly"}],
        }
        result = hedgesim.run(scenario, {"contract.maturity_benefit": {}}, workers=1)
        assert not any("shows no regime" in note.text for note in result.notes)
        return result.events[result.events.event == "trade"]

    prices = simulate(900).close
    wild = prices * np.where(prices.index > "1922-01-10", 1 + 0.05 * (np.arange(900) % 2), 1)
    one, other = trades(prices), trades(wild)
    assert np.array_equal(one.units[one.time < 1], other.units[other.time < 1])
    assert not np.array_equal(one.units, other.units)
