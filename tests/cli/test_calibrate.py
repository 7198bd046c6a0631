import json
import tomllib

import numpy as np
import pytest

import hedgesim
from hedgesim.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")

SCENARIO = {
    "contract": {"kind": "variable_annuity", "age": 60, "term": 10, "rider_fee": 0.01},
    "market": {"model": "black_scholes", "rate": 0.0, "volatility": 0.0},
}


@pytest.fixture
def calibrate(capsys):
    def call(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(["calibrate", *map(str, arguments)])
        assert stop.value.code == code
        return capsys.readouterr()

    return call


@pytest.fixture
def rates(tmp_path):
    noise = np.random.default_rng(1).normal(0, 0.02, (30, 12)).cumsum(axis=0)
    rows = [
        f"{1990 + year},{60 + age},{0.01 * np.exp(0.09 * age + noise[year, age])}"
        for year, age in np.ndindex(noise.shape)
    ]
    file = tmp_path / "death rates.csv"
    file.write_text("\n".join(["Year,Age,mx", *rows]))
    return file


@pytest.mark.parametrize("model", ["feller", "two_factor", "cir_plus_plus", "ar_arch"])
def test_the_printed_mortality_table_prices_as_the_fit_says(calibrate, rates, model):
    arguments = "mortality", rates, "--age", 60, "--model", model
    printed, document = calibrate(*arguments).out, json.loads(calibrate(*arguments, "--json").out)
    table = tomllib.loads(printed[printed.index("# ") :])
    # With no market risk and no fee, a guarantee of 101 pays 1 to each survivor.
    terms = {"contract.rider_fee": 0.0, "contract.maturity_benefit": {"guarantee": 101}}
    alive = hedgesim.price(SCENARIO | table, terms).net_liability
    assert alive == pytest.approx(document["survival"][9]["observed"], abs=0.01)
    assert document["best"] == table["mortality"]["model"] == model


def test_the_printed_regimes_table_runs(calibrate):
    printed = calibrate("regimes", "sp500", "--every", "weekly", "--rate", 0.02).out
    table = tomllib.loads(printed[printed.index("# ") :])
    assert table["market"]["volatilities"] == pytest.approx([0.11, 0.27], abs=0.03)
    quote = hedgesim.price(SCENARIO | table, {"contract.maturity_benefit": {}})
    assert len(quote.greeks["vega"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mortality", "missing.csv", "--age", 60], "there is no file"),
        (["mortality", "illustrative", "--age", 60, "--sex", "boy"], "sex:"),
        (["mortality", "illustrative", "--age", 60, "--volatility", "high"], "'curve'"),
        (["regimes", "sp500", "--iterations", 2], "did not converge"),
    ],
)
def test_bad_input_exits_with_a_message(calibrate, arguments, message):
    assert message in calibrate(*arguments, code=2).err
