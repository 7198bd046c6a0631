import numpy as np
import pandas as pd
import pytest

from hedgesim import InputError
from hedgesim.calibration.mortality import fit_mortality
from hedgesim.calibration.residuals import diagnose
from hedgesim.mortality.affine import Feller, OrnsteinUhlenbeck, TwoFactor
from hedgesim.state.block import Block

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")

KNOWN = [
    Feller(initial=0.00495, growth=0.08, volatility=0.0105),
    OrnsteinUhlenbeck(initial=0.006, growth=0.09, volatility=0.0005),
    TwoFactor(initial=(0.004, 0.002), growth=(0.1, -0.05), volatility=(0.0002, 0.0001)),
]


def life_table(model):
    alive = model.survival(50, np.arange(51.0))
    return pd.DataFrame({"age": range(50, 100), "q": 1 - alive[1:] / alive[:-1]})


def history(rates):
    """Return rates from age 60 and the year 1701, a row for each age and year."""
    ages, years = np.indices(rates.shape)
    columns = {"Year": 1701 + years.T, "Age": 60 + ages.T, "mx": rates.T}
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})


def ar_arch_rates(years, ages=10):
    rng, change, shock = np.random.default_rng(1), 0.0, np.zeros(ages)
    logs = [np.log(0.02) + 0.1 * np.arange(ages)]
    for _ in range(years - 1):
        normals = 0.5**0.5 * (rng.standard_normal() + rng.standard_normal(ages))
        shock = np.sqrt(4e-4 + 0.3 * shock**2) * normals
        change = -0.004 - 0.4 * change + shock
        logs.append(logs[-1] + change)
    return np.exp(logs).T


@pytest.mark.parametrize("known", KNOWN, ids=lambda known: known.model)
def test_a_curve_gives_back_the_model_that_made_it(known):
    # Two factors' volatilities cannot both be told from one curve.
    fixed = 0.05 if known.model == "two_factor" else None
    models = ["ornstein_uhlenbeck", "feller", *["two_factor"] * bool(fixed)]
    fit = fit_mortality(life_table(known), 50, models=models, volatility=fixed)
    assert fit.best == known.model
    for key in ("initial", "growth", "volatility"):
        assert getattr(fit.models[fit.best], key) == pytest.approx(getattr(known, key), rel=1e-4)


def test_the_criteria_are_those_of_least_squares():
    fit = fit_mortality({"embedded": "illustrative"}, 60, models=["feller"])
    error, row = (
        np.square(fit.survival.feller - fit.survival.observed).sum(),
        fit.comparison.iloc[0],
    )
    assert row.squared_error == pytest.approx(error)
    assert row.aic == pytest.approx(40 * np.log(error / 40) + 6)
    assert row.bic == pytest.approx(40 * np.log(error / 40) + 3 * np.log(40))


def test_cir_plus_plus_reproduces_the_table_with_a_force_that_stays_positive():
    fit = fit_mortality({"embedded": "illustrative"}, 60, models=["cir_plus_plus"], volatility=0.3)
    assert fit.survival.cir_plus_plus.to_numpy() == pytest.approx(fit.survival.observed.to_numpy())
    lives = fit.models["cir_plus_plus"].start(60, Block(1, 0, 5000))
    assert min(lives.advance(years)["mortality_force"].min() for years in (0.5, 1, 5)) > -1e-9


@pytest.mark.slow
def test_a_history_gives_back_its_ar_arch_parameters():
    model = fit_mortality(history(ar_arch_rates(500)), 60, models=["ar_arch"]).models["ar_arch"]
    assert np.mean(model.intercept) == pytest.approx(-0.004, abs=0.002)
    assert np.mean(model.slope) == pytest.approx(-0.4, abs=0.05)
    assert np.mean(model.variance) == pytest.approx(4e-4, rel=0.1)
    assert np.mean(model.arch) == pytest.approx(0.3, abs=0.07)
    assert model.correlation == pytest.approx(0.5, abs=0.06)


def test_a_history_gives_back_its_volatility_and_reversion():
    rng, gaps = np.random.default_rng(2), [0.0]
    for _ in range(499):
        gaps.append(
            np.exp(-0.5) * gaps[-1] + 0.04 * (1 - np.exp(-1)) ** 0.5 * rng.standard_normal()
        )
    rates = 0.02 * np.exp(0.1 * np.arange(10)[:, None] - 0.002 * np.arange(500) + gaps)
    models = fit_mortality(history(rates), 60, models=["feller", "cir_plus_plus"]).models
    assert models["feller"].volatility / models["feller"].initial ** 0.5 == pytest.approx(0.04, 0.1)
    assert models["cir_plus_plus"].reversion == pytest.approx(0.5, abs=0.15)


def test_a_cohort_follows_the_diagonal():
    rates = ar_arch_rates(30)
    fit = fit_mortality(history(rates), 60, year=1725, cohort=True, models=["feller"])
    assert fit.survival.observed.iloc[-1] == pytest.approx(np.exp(-np.trace(rates, offset=15)))


def test_the_residual_tests_match_statsmodels():
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    from scipy.stats import jarque_bera

    residuals = np.random.default_rng(3).standard_t(8, 200)
    found = diagnose(residuals)
    assert found["normal_p"] == pytest.approx(jarque_bera(residuals).pvalue)
    expected = diagnostic.acorr_ljungbox(residuals, [10]).lb_pvalue.iloc[0]
    assert found["independent_p"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (life_table(KNOWN[0]), {"models": ["feller"], "iterations": 1}, "did not converge"),
        (history(ar_arch_rates(40)), {"models": ["ar_arch"], "iterations": 1}, "did not converge"),
        (life_table(KNOWN[0]), {"models": ["ar_arch"]}, "by age and year"),
        (life_table(KNOWN[0]), {"models": ["feler"]}, "did you mean 'feller'"),
        (life_table(KNOWN[0]), {"to_age": 65}, "too short"),
        (life_table(KNOWN[0]), {"to_age": 120}, "only to age 100"),
        (life_table(KNOWN[0]), {"volatility": 3}, "such as 0.03"),
        (history(ar_arch_rates(12)), {"models": ["ar_arch"]}, "needs 20 years"),
        (history(ar_arch_rates(12)), {"year": 1800}, "covers 1701 to 1712"),
        (history(ar_arch_rates(12)), {"cohort": True, "year": 1705}, "later cohort"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(source, keys, message):
    with pytest.raises(InputError, match=message):
        fit_mortality(source, 60, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "keys", "year"),
    [
        ("USA_Mx_1x1.txt", {"sex": "male"}, 2017),
        ("USA_fltper_1x1.txt", {}, None),
        ("GBR_Mx_1x1.txt", {"sex": "female"}, None),
        ("GBR_Deaths_1x1.txt", {"sex": "male", "exposures": "GBR_Exposures_1x1.txt"}, None),
    ],
)
def test_every_model_fits_the_real_files(shared_data, monkeypatch, file, keys, year):
    monkeypatch.chdir(shared_data / "mortality")
    fit = fit_mortality({"file": file, **keys}, 65, year=year)
    assert len(fit.models) == 5 - ("exposures" in keys)
    gaps = fit.survival[list(fit.models)].sub(fit.survival.observed, axis=0)
    assert gaps.abs().to_numpy().max() < 0.04
