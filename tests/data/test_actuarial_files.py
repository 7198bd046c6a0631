"""Files that actuaries use, against the same cells read directly."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.market.curve_files import load_curve, load_curves
from hedgesim.data.mortality.life_files import load_life_table
from hedgesim.data.preview.reading import read_data
from hedgesim.data.sources import CurveSource, LifeTableSource
from hedgesim.markets.path_table import open_table
from hedgesim.markets.scenario_set import ScenarioSet
from hedgesim.studies.book.in_force import InForceFile
from hedgesim.studies.book.settings import BookSettings


@pytest.fixture
def folder(shared_data):
    return shared_data / "actuarial"


def cells(file, sheet):
    return pd.read_excel(file, sheet, header=None).to_numpy()


@pytest.mark.slow
def test_bank_of_england(folder):
    file = folder / "boe_glc_nominal.xlsx"
    source = CurveSource(file=file, sheet="4. spot curve")
    tenors, yields, is_par = load_curve(source, datetime.date(2025, 8, 4))
    assert not is_par and yields[tenors == 10] == pytest.approx(0.04546, abs=5e-6)
    shown = read_data(file, sheet="4. spot curve", column="10")
    assert shown.at("2025-08-04") == pytest.approx(0.04546, abs=5e-6)
    short = load_curves(CurveSource(file=file, sheet="3. spot, short end"))
    assert short.quote == "zero" and short.tenors[-1] == pytest.approx(5)
    for sheet in ("1. fwds, short end", "2. fwd curve"):
        with pytest.raises(InputError, match="forward"):
            load_curves(CurveSource(file=file, sheet=sheet))


@pytest.mark.slow
@pytest.mark.parametrize("country", ["Euro", "United Kingdom"])
def test_eiopa_by_country(folder, heard, country):
    file, sheet = folder / "eiopa_20201231.xlsx", "RFR_spot_no_VA"
    curves, raw = (
        load_curves(CurveSource(file=file, sheet=sheet, column=country)),
        cells(file, sheet),
    )
    annual = raw[10:160, list(raw[1]).index(country)].astype(float)
    assert (str(curves.dates[0]), curves.tenors.tolist()) == ("2020-12-31", [*range(1, 151)])
    np.testing.assert_allclose(np.expm1(curves.values[0]), annual, atol=1e-12)
    assert not heard.warnings


@pytest.mark.slow
@pytest.mark.parametrize("sheet", ["RFR_spot_no_VA", "RFR_spot_with_VA", "RFR_spot_no_VA_Manual"])
def test_eiopa_by_date(folder, sheet):
    file = folder / "eiopa_euro_history.xlsx"
    curves, raw = load_curves(CurveSource(file=file, sheet=sheet)), cells(file, sheet)[:, 1:]
    assert curves.values.shape == (raw.shape[1], 150)
    for column in raw.T:
        # Two dates in the first row have day and month swapped, and their codes do not.
        coded = re.search(r"(\d+)\D(\d+)\D(\d{4})", f"{column[1]} {column[0]}")
        day, month, year = map(int, coded.groups())
        read = curves.as_of(datetime.date(year, month, day))
        np.testing.assert_allclose(np.expm1(read), column[9:].astype(float), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("sheet", ["2018-2020", "1980-1982"])
@pytest.mark.parametrize(("sex", "column"), [("male", 2), ("female", 9)])
def test_national_life_tables(folder, heard, sheet, sex, column):
    file = folder / "ons_life_tables.xlsx"
    table = load_life_table(LifeTableSource(file=file, sheet=sheet, sex=sex))
    assert table.rates(0).tolist() == cells(file, sheet)[6:107, column].tolist()
    assert not heard.warnings


@pytest.mark.parametrize(("name", "youngest"), [("T3363", 0), ("T3295", 18)])
def test_lifelib_select_tables(folder, name, youngest):
    file = folder / "lifelib_mortality_tables.xlsx"
    ultimate = {"file": file, "sheet": "Ultimate", "column": name}
    rates = load_life_table(LifeTableSource(file=file, sheet=name, ultimate=ultimate)).rates(65)
    later = cells(file, "Ultimate")
    expected = [*cells(file, name)[66 - youngest, 1:], *later[91:, list(later[0]).index(name)]]
    np.testing.assert_allclose(rates, np.array(expected, float))


def test_lifelib_model_points(folder, heard):
    file = folder / "lifelib_gmxb_inforce.csv"
    products = {"GMDB": {"death_benefit": {}}, "GMAB": {"maturity_benefit": {}}}
    settings = BookSettings(
        file=file, products={k: v | {"rider_fee": 0.01} for k, v in products.items()}
    )
    with InForceFile(settings, np.datetime64("2023-12-31")) as opened:
        policies = opened.policies(needs_age=True)
    raw = pd.read_csv(file)[
        ["av_pp_init", "sum_assured", "age_at_entry", "policy_term", "policy_count"]
    ]
    read = policies[["account", "benefit_base", "age", "term", "count"]]
    assert read.to_numpy().tolist() == raw.to_numpy().tolist()
    assert policies["product"].tolist() == [0] * 4 + [1] * 4 and not heard.warnings


def test_equity_scenarios(folder):
    file = folder / "esg_stock.csv"
    raw = np.loadtxt(file, delimiter=",")
    table = open_table(ScenarioSet(file=file, time_unit="years"))
    np.testing.assert_allclose(table.numbers("index").reshape(raw.shape), raw)
    assert table.numbers("time").max() == raw.shape[1] - 1
