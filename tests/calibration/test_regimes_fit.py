import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import hedgesim
from hedgesim.calibration.regimes import fit_regimes
from hedgesim.calibration.regimes_filter import RegimeFilter
from hedgesim.markets.regime_switching import RegimeSwitching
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


@pytest.mark.slow
def test_a_simulated_history_gives_back_its_parameters():
    model = fit_regimes(simulate(20_000, 365.25 * 5 / 7).close, rate=0.03).model
    assert model.volatilities == pytest.approx(KNOWN.volatilities, rel=0.03)
    assert np.array(model.intensities) == pytest.approx(np.array(KNOWN.intensities), rel=0.3)
    assert model.drift[0] == pytest.approx(0.12, abs=0.04)


def hamilton(model, prices, step, chances):
    """Return the last chances and the log-likelihood, by the filter as a textbook has it."""
    deviations = np.array(model.volatilities) * step**0.5
    means = np.array(model.drift) * step - deviations**2 / 2
    rates = np.array(model.intensities)
    transition, likelihood = expm((rates - np.diag(rates.sum(axis=1))) * step), 0.0
    for densities in norm.pdf(np.diff(np.log(prices))[:, None], means, deviations):
        joint = chances @ transition * densities
        chances, likelihood = joint / joint.sum(), likelihood + np.log(joint.sum())
    return chances, likelihood


def test_the_fitted_model_has_the_reported_likelihood_and_none_nearby_has_more():
    prices = simulate(2000).close
    fit = fit_regimes(prices, rate=0.03)
    model, step = fit.model, (prices.index[-1] - prices.index[0]).days / 365.25 / 1999
    (_, out), (back, _) = model.intensities
    steady = np.array([back, out]) / (back + out)
    chances, likelihood = hamilton(model, prices, step, steady)
    assert likelihood == pytest.approx(fit.comparison.log_likelihood.iloc[-1], abs=1e-6)
    assert chances == pytest.approx(fit.chances.iloc[-1].to_numpy())
    for key in ("volatilities", "drift"):
        for scale in (0.97, 1.03):
            nearby = model.model_copy(update={key: np.array(getattr(model, key)) * scale})
            assert hamilton(nearby, prices, step, steady)[1] < likelihood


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
    history, observer, seen = simulate(1500), RegimeFilter(KNOWN), []
    prices, dates = history.close.to_numpy(), history.index.to_numpy().astype("datetime64[D]")
    for day in range(100, 1500):
        state = MarketState.at_issue(1, prices[day]).with_index(None, past=prices[: day + 1])
        state.past_dates = dates[: day + 1]
        observer.observe(state)
        seen.append(state.factors["regime"][0])
    assert np.mean(seen == history.regime[100:]) > 0.93
    assert observer.chances == pytest.approx(hamilton(KNOWN, prices, 1 / 252, np.eye(2)[0])[0])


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
