import datetime

import numpy as np
import pytest
import QuantLib
from scipy import stats

from hedgesim.numerics import elementary
from hedgesim.numerics.curve import bootstrap
from hedgesim.numerics.lookup import SAME_LINE, look_up
from hedgesim.state.block import Block
from hedgesim.state.calendar import TradingCalendar, add_years, years_between


def test_exp_log_and_turn_match_numpy():
    x = np.random.default_rng(1).uniform(-30, 30, 500)
    assert [elementary.exp(v) for v in x] == pytest.approx(np.exp(x), rel=2e-15)
    assert [elementary.log(v) for v in np.exp(x)] == pytest.approx(x, abs=1e-14)
    ratios = [elementary.log_ratio(a, b) for a, b in zip(np.exp(x), np.exp(x[::-1]), strict=True)]
    assert ratios == pytest.approx(x - x[::-1], abs=1e-12)
    assert elementary.log_ratio(0.0, 100.0) < -600 < 600 < elementary.log_ratio(100.0, 0.0)
    turns = [complex(*elementary.turn(v)) for v in x / 60]
    assert turns == pytest.approx(np.exp(2j * np.pi * x / 60), abs=1e-10)


def test_normals_are_standard_and_independent():
    stream = Block(1, 0, 400_001).stream("equity")
    first, second = stream.normals(), stream.normals()
    other = Block(1, 1, 400_001).stream("equity").normals()
    assert stats.kstest(first, "norm").pvalue > 0.001
    assert stats.kurtosis(first) == pytest.approx(0, abs=0.03)
    for a, b in ((first, second), (first, other), (first[:200_000] ** 2, first[200_001:] ** 2)):
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / np.sqrt(a.size)


def test_the_kernel_draws_the_same_bits_as_numpy():
    quick, plain = (Block(1, 0, 101).stream("equity") for _ in range(2))
    assert isinstance(plain.generator.bit_generator, np.random.SFC64)
    for draw in ("normals", "normals", "uniforms", "normals"):
        assert np.array_equal(getattr(quick, draw)(), getattr(plain, draw)())


@pytest.mark.parametrize("points", [5, 3000])
def test_look_up_follows_a_function_on_and_off_the_grid(points):
    line = np.sqrt(1 + np.exp(2 * np.linspace(-5, 5, 501)))
    account, base = np.append(0, np.geomspace(0.01, 1e5, points)), np.full(points + 1, 50.0)
    value, delta, gamma = np.empty((3, points + 1))
    look_up(line[None], SAME_LINE, -5.0, 0.02, account, base, value, delta, gamma)
    alone, none = np.empty_like(delta), np.empty(0)
    look_up(line[None], SAME_LINE, -5.0, 0.02, account, base, none, alone, none)
    assert alone == pytest.approx(delta, abs=1e-14)
    exact = np.hypot(account, 50)
    assert value == pytest.approx(exact, rel=1e-4)
    inside = np.abs(np.log(account + 1e-9) - np.log(50)) < 4
    assert delta[inside] == pytest.approx((account / exact)[inside], abs=1e-5)
    # A cubic's second derivative is out by up to spacing² / 8 times the fourth, which is 16 f″.
    assert gamma[inside] == pytest.approx((2500 / exact**3)[inside], abs=0.02**2 * 2 / 50)


@pytest.mark.parametrize("level", [-0.01, 0.04])
def test_a_bootstrapped_curve_prices_its_bonds_at_par(level):
    tenors, yields = np.array([0.25, 1, 5, 30]), level + np.array([0, 0.002, 0.01, 0.015])
    (curve,) = bootstrap(tenors, yields[None])
    for years, coupon in zip(tenors[1:], yields[1:], strict=True):
        annuity = curve.discount(np.arange(0.5, years + 0.1, 0.5)).sum() / 2
        assert coupon * annuity + curve.discount(years) == pytest.approx(1, abs=1e-12)


def test_years_are_added_as_quantlib_adds_months():
    for day in (datetime.date(2000, 2, 29), datetime.date(2001, 8, 31)):
        for months in (-13, 1, 6, 48):
            wanted = QuantLib.Date.from_date(day) + QuantLib.Period(months, QuantLib.Months)
            assert add_years(day, months / 12) == np.datetime64(wanted.to_date())
    days = np.datetime64("2001-01-31") + np.arange(-400, 400)
    assert (add_years(days[400], years_between(days[400], days)) == days).all()


def test_a_date_on_a_closed_day_moves_to_the_next_open_one():
    days = np.arange("2010-01-08", "2011-02-01", dtype="datetime64[D]")
    calendar = TradingCalendar(days[np.is_busday(days)])
    assert calendar.describe(calendar.times(1.0)) == "on 2011-01-10"
