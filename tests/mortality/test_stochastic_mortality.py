import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.mortality.affine import Feller, OrnsteinUhlenbeck, TwoFactor
from hedgesim.mortality.ar_arch import ArArch
from hedgesim.mortality.cir_plus_plus import CirPlusPlus
from hedgesim.mortality.stochastic import FORCE, THIS_YEAR, multipliers, outlook, scaled
from hedgesim.mortality.table import TableMortality
from hedgesim.state.block import Block

AGE = 50
HU = Feller(initial=0.00495, growth=0.08, volatility=0.0105)
BY_AGE = {
    "first_age": 50,
    "rates": list(0.01 * np.exp(0.09 * np.arange(12))),
    "intercept": -0.02,
    "slope": -0.3,
    "variance": 0.004,
    "arch": 0.3,
    "correlation": 0.6,
    "last_change": 0.05,
    "last_shock": 0.08,
}
MODELS = {
    "ornstein_uhlenbeck": OrnsteinUhlenbeck(initial=0.02, growth=0.08, volatility=0.002),
    "feller": Feller(initial=0.02, growth=0.08, volatility=0.03),
    "feller_at_zero": Feller(initial=0.02, growth=0.08, volatility=0.15),
    "two_factor": TwoFactor(initial=(0.015, 0.01), growth=(0.09, -0.4), volatility=(1e-3, 3e-3)),
    "cir_plus_plus": CirPlusPlus(
        embedded="illustrative", reversion=0.9, long_run=0.004, volatility=0.05, initial=0.002
    ),
    "ar_arch": ArArch(**BY_AGE),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def riccati(initial, growth, volatility, root, years):
    def slopes(_, y):
        square = (volatility * y[1]) ** 2 / 2
        return [0 if root else square, 1 + growth * y[1] - (square if root else 0)]

    constant, loading = solve_ivp(slopes, (0, years), [0, 0], rtol=1e-12, atol=1e-14).y[:, -1]
    return np.exp(constant - loading * initial)


def agree(sample, expected):
    return abs(sample.mean() - expected) < 3.5 * sample.std() / np.sqrt(sample.size)


@pytest.mark.parametrize("growth", [0.08, 0.0, 1e-4, -0.3])
@pytest.mark.parametrize("size", [0.0, 1.0])
def test_survival_solves_the_riccati_equations(growth, size):
    feller = Feller(initial=0.01, growth=growth, volatility=0.02 * size)
    assert feller.survival(AGE, 20.0) == pytest.approx(riccati(0.01, growth, 0.02 * size, True, 20))
    pair = TwoFactor(initial=(0.01, 0.02), growth=(growth, 0.05), volatility=(0.001 * size, 5e-4))
    expected = riccati(0.01, growth, 0.001 * size, False, 20) * riccati(0.02, 0.05, 5e-4, False, 20)
    assert pair.survival(AGE, 20.0) == pytest.approx(expected, rel=1e-9)


def test_hus_ten_year_survival():
    assert HU.survival(AGE, 10.0) == pytest.approx(0.927167, abs=5e-7)


def test_cir_plus_plus_matches_quantlib(tmp_path):
    ql = pytest.importorskip("QuantLib")
    table = tmp_path / "flat.csv"
    pd.DataFrame({"age": range(50, 80), "q": -np.expm1(-0.02)}).to_csv(table, index=False)
    model = CirPlusPlus(file=table, reversion=0.9, long_run=0.05, volatility=0.03, initial=0.02)
    ours = model.survival_from(AGE, 5.0, 15.0, {FORCE: model.shift(AGE, 5.0) + 0.06})
    assert ours == pytest.approx(0.8093551071, abs=1e-9)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.02, ql.Actual360()))
    theirs = ql.ExtendedCoxIngersollRoss(curve, 0.05, 0.9, 0.03, 0.02)
    force = 0.06 + 0.02 - model.parts[0].forward(5.0)
    assert ours == pytest.approx(theirs.discountBond(5.0, 15.0, force), abs=1e-9)


def test_cir_plus_plus_without_volatility_is_its_table():
    model = CirPlusPlus(embedded="illustrative", reversion=0.5, long_run=0.01, volatility=0)
    table = TableMortality(embedded="illustrative")
    factors = model.start(AGE, Block(1, 0, 2)).advance(7.3)
    assert factors["survival"] == pytest.approx(table.survival(AGE, 7.3), rel=1e-12)
    later = model.survival_from(AGE, 7.3, 30.0, factors)
    assert later == pytest.approx(table.survival_from(AGE, 7.3, 30.0, {}), rel=1e-10)
    assert model.lifespan(AGE) == table.lifespan(AGE)


@every_model
def test_survival_so_far_times_survival_to_come_is_a_martingale(model):
    lives = model.start(AGE, Block(3, 0, 100_000))
    middle = lives.advance(4.5)
    forecast = middle["survival"] * model.survival_from(AGE, 4.5, 10.0, middle)
    realised = lives.advance(10.0)["survival"]
    assert agree(realised, model.survival(AGE, 10.0))
    assert agree(forecast, model.survival(AGE, 10.0))
    # The forecast is right state by state, and not only on average.
    assert agree((realised - forecast) * (forecast - forecast.mean()), 0.0)


@every_model
def test_long_steps_give_the_spread_of_short_ones(model):
    def spread(per_year):
        lives = model.start(AGE, Block(per_year, 0, 20_000))
        return [lives.advance(k / per_year) for k in range(8 * per_year + 1)][-1]["survival"].std()

    assert spread(1) == pytest.approx(spread(12), rel=0.03)


@every_model
def test_this_years_survival_restarts_on_each_anniversary(model):
    lives = model.start(AGE, Block(1, 0, 50))
    anniversary, later = lives.advance(2.0), lives.advance(2.6)
    assert anniversary[THIS_YEAR] == pytest.approx(1.0)
    assert later[THIS_YEAR] == pytest.approx(later["survival"] / anniversary["survival"])


@every_model
def test_the_outlook_is_survival_date_by_date(model):
    factors = model.start(AGE, Block(1, 0, 500)).advance(3.2)
    years, amounts = np.linspace(3.2, 11, 40), np.linspace(1, 2, 40)
    direct = sum(
        amount * model.survival_from(AGE, 3.2, year, factors)
        for year, amount in zip(years, amounts, strict=True)
    )
    error = 1e-5 if isinstance(model, ArArch) else 1e-9  # it interpolates within each year
    assert outlook(model, AGE, 3.2, years, factors).total(amounts) == pytest.approx(
        direct, rel=error
    )


@pytest.mark.parametrize("name", ["feller", "two_factor", "ar_arch"])
def test_a_scaled_force_is_carried_into_the_forecast(name):
    model = MODELS[name]
    factors = model.start(AGE, Block(1, 0, 50)).advance(2.5)
    plain, lighter = (
        model.survival_from(AGE, 2.5, 9.0, f) for f in (factors, scaled(factors, 0.8))
    )
    assert lighter == pytest.approx(plain**0.8, rel=1e-3)


def test_a_hedger_follows_the_force_of_any_world_and_otherwise_the_expected_curve():
    factors = MODELS["ar_arch"].start(AGE, Block(1, 0, 200)).advance(3.0)
    for model in (HU, MODELS["two_factor"], MODELS["cir_plus_plus"]):
        alive = model.survival_from(AGE, 3.0, 8.0, factors)
        assert np.array_equal(np.argsort(alive), np.argsort(-factors[FORCE]))
        forward = model.survival(AGE, 8.0) / model.survival(AGE, 3.0)
        assert model.survival_from(AGE, 3.0, 8.0, {"survival": 0.9}) == pytest.approx(forward)


def test_a_tables_mortality_greek_scales_the_force_at_every_age():
    table, years = TableMortality(embedded="illustrative"), np.array([10.0])
    alive, force = table.survival(AGE, 10.0), 1 - table.survival(AGE, 1.0)
    bumped = (alive ** (1 + 1e-7 / force) - alive) / 1e-7
    assert alive * multipliers(table, AGE, 0.0, years)["mortality"] == pytest.approx(bumped, 1e-4)


def test_ar_arch_matches_a_plain_simulation():
    rng, paths, total = np.random.default_rng(5), 100_000, 0.0
    common = rng.standard_normal((10, paths))
    for year in range(10):
        log_rate, change, shock = np.log(BY_AGE["rates"][year]), 0.05, 0.08
        for k in range(year):
            normal = 0.6**0.5 * common[k] + 0.4**0.5 * rng.standard_normal(paths)
            shock = np.sqrt(0.004 + 0.3 * shock**2) * normal
            change = -0.02 - 0.3 * change + shock
            log_rate = log_rate + change
        total = total + np.exp(log_rate)
    assert agree(np.exp(-total), MODELS["ar_arch"].survival(AGE, 10.0))
    ours = MODELS["ar_arch"].start(AGE, Block(1, 0, paths)).advance(10.0)["survival"]
    assert ours.std() == pytest.approx(np.exp(-total).std(), rel=0.03)


def test_a_lifelong_contract_is_wound_up_with_a_warning_or_refused():
    with notes.collect() as said:
        assert HU.lifespan(AGE) == 80
    assert "wound up" in said[0].text
    with pytest.raises(InputError, match="too many for a lifelong"):
        OrnsteinUhlenbeck(initial=0.005, growth=0.0793, volatility=0.0012).lifespan(AGE)


def test_a_gaussian_force_that_is_often_negative_is_reported():
    model = OrnsteinUhlenbeck(initial=0.005, growth=0.08, volatility=0.004)
    with pytest.raises(InputError, match="survival curve is rising"):
        model.survival(AGE, 40.0)
    with notes.collect() as said:
        model.start(AGE, Block(1, 0, 1000)).advance(5.0)
    assert "negative" in said[0].text


def test_ar_arch_names_what_is_missing():
    with pytest.raises(InputError, match="ends at age 61"):
        MODELS["ar_arch"].survival(AGE, 13.0)
    with pytest.raises(InputError, match="covers ages 50 to 61"):
        MODELS["ar_arch"].survival(40, 5.0)
    with pytest.raises(ValidationError, match="slope has 2 entries"):
        ArArch(**BY_AGE | {"slope": [0.1, 0.2]})
