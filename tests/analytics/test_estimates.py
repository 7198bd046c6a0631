import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from hedgesim import InputError
from hedgesim.analytics.cases import split
from hedgesim.analytics.estimates import Sample, effectiveness
from hedgesim.analytics.measures import Measures
from hedgesim.analytics.path_risk import path_risk


@pytest.mark.parametrize("level", [0.7, 0.95, 0.995])
def test_var_and_tvar_of_a_normal(level):
    sample = Sample(np.random.default_rng(1).normal(1, 2, 400_000))
    var, tvar = sample.value_at_risk(level), sample.tail_value_at_risk(level)
    z = norm.ppf(level)
    assert abs(var.value - (2 * z - 1)) < 4 * var.error
    assert abs(tvar.value - (2 * norm.pdf(z) / (1 - level) - 1)) < 4 * tvar.error
    wanted = 2 * np.sqrt(level * (1 - level) / 400_000) / norm.pdf(z)
    assert var.error == pytest.approx(wanted, rel=0.2)


def test_a_tail_counts_a_fraction_of_its_last_path():
    sample = Sample([4, -10, 1, -2])
    assert sample.tail_value_at_risk(0.625).value == pytest.approx((10 + 2 / 2) / 1.5)
    assert sample.upper_tail(0.375).value == pytest.approx((4 + 1 / 2) / 1.5)
    assert sample.percentile(0.3) == pytest.approx(np.quantile(sample.values, 0.3))


def test_a_level_in_percent_is_refused():
    with pytest.raises(InputError, match=r"such as 0\.95"):
        Sample([1, 2]).value_at_risk(95)


ESTIMATES = {
    "mean": lambda a, b: a.mean(),
    "std": lambda a, b: a.std(),
    "var": lambda a, b: a.value_at_risk(0.9),
    "tvar": lambda a, b: a.tail_value_at_risk(0.95),
    "upper tail": lambda a, b: a.upper_tail(0.1),
    "effectiveness": effectiveness,
    "paired std": lambda a, b: a.std() - b.std(),
    "paired tvar": lambda a, b: a.tail_value_at_risk(0.9) - b.tail_value_at_risk(0.9),
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_errors_match_the_spread_over_repeated_samples(name):
    random, found = np.random.default_rng(2), []
    for _ in range(500):
        skewed = -random.gamma(3, size=2000)
        found.append(
            ESTIMATES[name](Sample(0.9 * skewed + random.normal(0, 0.2, 2000)), Sample(skewed))
        )
    spread = np.std([estimate.value for estimate in found])
    assert np.mean([estimate.error for estimate in found]) == pytest.approx(spread, rel=0.1)


def measures(**pnl):
    """Each hedge's mean P&L is taken to be its cost."""
    nothing = {"turnover": 0.0, "trades": 0.0}
    paths = {n: pd.DataFrame({"pnl": x, "costs": x.mean(), **nothing}) for n, x in pnl.items()}
    return Measures({("base", name): rows for name, rows in paths.items()}, {"base": 100})


def test_pairing_finds_a_gain_that_is_lost_in_either_mean():
    noise = np.random.default_rng(3).normal(0, 10, (2, 1000))
    both = measures(unhedged=noise[0], other=noise[0] + 0.05 + noise[1] / 100)
    found = both.difference(("base", "other"), ("base", "unhedged"), 0.95)
    assert found["mean"] > 10 * found["mean_error"]
    assert found["mean"] < both.table([0.95]).mean_error.min()


def test_the_best_hedge_depends_on_the_aversion():
    unit = np.array([-1, 1]) / 2**0.5  # a standard deviation of exactly 1
    all_ = measures(unhedged=10 * unit, slow=2 * unit - 1, fast=unit - 3, poor=3 * unit - 2)
    best = [all_.ranking(list(all_.paths), aversion).hedge[0] for aversion in (0.1, 1, 2.5)]
    assert best == ["unhedged", "slow", "fast"]
    ranges = all_.ranking(list(all_.paths), 1).set_index("hedge")[["best_from", "best_to"]]
    np.testing.assert_allclose(ranges.loc["slow"], [1 / 8, 2])
    assert ranges.loc["poor"].isna().all()


def test_drawdown_and_cash_need_path_by_path():
    ledger = pd.DataFrame(
        {
            "path": [0] * 4 + [1] * 4,
            "time": [0, 1 / 12, 2 / 12, 3 / 12] * 2,
            "discount": [1, 1, 0.5, 0.5] * 2,
            "surplus": [0, 5, -4, 2, 1, 2, 6, 8],
            "cash": [50, 45, 33, 2, 1, 2, 6, 8],
            "units_index": [-0.5, -0.5, -0.5, 0, 0, 0, 0, 0],
            "price_index": [100, 80, 74, 90] * 2,
            "index": [100, 80, 74, 90] * 2,
        }
    )
    found = path_risk(ledger)
    np.testing.assert_allclose(found["drawdown"], [7, 0])
    np.testing.assert_allclose(found["peak_cash"], [2, 0])  # the short sale's proceeds are no cash
    desk = ledger.assign(liquidity=[50, 37, 29, 1, 0, 1, 1, 1], new_business=[0, 5] + [0] * 6)
    np.testing.assert_allclose(path_risk(desk)["peak_cash"], [4, 0])
    np.testing.assert_allclose(path_risk(desk)["drawdown"], [7, 0])


def test_cases_are_found_in_any_order_of_rows():
    table = pd.DataFrame(
        {"variant": list("aabab"), "hedge": ["x", None, "x", "x", "x"], "n": range(5)}
    )
    found = {case: list(rows.n) for case, rows in split(table).items()}
    assert found == {("a", "x"): [0, 3], ("a", None): [1], ("b", "x"): [2, 4]}
