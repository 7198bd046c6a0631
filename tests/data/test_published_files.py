"""Publishers' own files, against values checked from other sources."""

import numpy as np
import pytest

from hedgesim.data.market.option_files import load_options
from hedgesim.data.mortality.history_files import load_mortality_history
from hedgesim.data.mortality.life_files import load_life_table
from hedgesim.data.preview.reading import read_data
from hedgesim.data.sources import LifeTableSource, MortalityHistorySource, OptionSource

# file | kind | rows | first | last | column | at | value
SERIES = """
sp500_daily_yfinance.csv|price|24656|1927-12-30|2026-02-27||1987-10-19|224.84
sp500_total_return_daily_yahoo.csv|price|9103|1988-01-04|2024-02-16||2019-12-31|6553.57
shiller_ie_data.xls|price|1858|1871-01-01|2025-10-01||2008-10-01|968.80
shiller_ie_data.xls|cpi|1858|1871-01-01|2025-10-01|CPI|2008-07-01|219.964
vix_history_cboe.csv|price|9241|1990-01-02|2026-07-31||2020-03-16|82.69
ust_par_curve_1990_2024_treasury.csv|curve|8757|1990-01-02|2024-12-31|10 Yr|2023-10-19|0.0498
ust_cmt_1962_2024_frb_h15.csv|curve|16196|1962-01-02|2024-01-30|10-year|1981-09-30|0.1584
ust_cmt_1962_2024_frb_h15.csv|curve|16196|1962-01-02|2024-01-30|RIFLGFCY10_N.B|2020-03-09|0.0054
tips_DFII5_fred.csv|rate|5192|2003-01-02|2022-11-25||2020-12-31|-0.0159
tips_DFII7_fred.csv|rate|5192|2003-01-02|2022-11-25||2021-12-31|-0.0131
tips_DFII10_fred.csv|rate|5629|2003-01-02|2024-07-30||2021-12-31|-0.0104
tips_DFII20_fred.csv|rate|5221|2004-07-27|2024-07-30||2020-12-31|-0.0061
tips_DFII30_fred.csv|rate|3767|2010-02-22|2024-07-30||2021-12-31|-0.0044
cpi_CPIAUCNS_fred.csv|cpi|1343|1913-01-01|2024-11-01||2020-01-01|257.971
jse_top40_daily_investing.csv|price|2811|2014-12-31|2026-03-27||2020-12-31|54379.58
za_tbill_INTGSTZAM193N_fred.csv|rate|798|1957-01-01|2023-06-01||2023-06-01|0.0849
layouts/yahoo_old_SPY.csv|price|3777|2008-01-02|2022-12-30||2008-10-10|88.50
layouts/yfinance_3row_GSPC.csv|price|125|2025-09-08|2026-03-06||2025-12-31|6845.50
layouts/yfinance_history_tz_GSPC.csv|price|251|2025-04-28|2026-04-27||2025-12-31|6845.50
layouts/stooq_spx.csv|price|39360|1789-05-01|2025-01-08||2020-03-23|2237.40
layouts/investing_sp500.csv|price|249|2024-09-03|2025-08-29||2024-12-31|5881.63
layouts/nasdaq_com_SPX.csv|price|2559|2011-05-23|2021-05-20||2018-12-24|2351.10
layouts/fred_observation_date_DGS3MO.csv|rate|5515|2005-01-03|2026-02-20||2008-12-31|0.0011
layouts/fred_observation_date_SP500.csv|price|2609|2016-02-12|2026-02-11||2024-12-31|5881.63
layouts/treasury_year_2000.csv|curve|251|2000-01-03|2000-12-29|10 Yr|2000-01-03|0.0658
layouts/treasury_year_2026_resaved.csv|curve|161|2026-01-02|2026-08-21|3 Mo|2026-02-20|0.0369
layouts/ecb_data_portal_mro.csv|rate|9624|1999-01-01|2025-05-07||2008-07-09|0.0425
layouts/ken_french_factors_monthly.csv|returns|1153|1926-07-01|2022-07-01||1987-10-01|-0.2324
layouts/bloomberg_bdh_SPX.xlsx|price|15858|1957-03-04|2020-02-28||2008-10-10|899.22
"""


@pytest.mark.parametrize("line", SERIES.strip().splitlines(), ids=lambda line: line.split("|")[0])
def test_series(shared_data, line):
    name, *summary, column, at, value = line.split("|")
    reading = read_data(shared_data / "market" / name, column=column or None)
    assert [reading.kind, str(reading.rows), reading.first, reading.last] == summary
    assert reading.at(at) == pytest.approx(float(value), rel=1e-6)
    assert "jump" not in " ".join(reading.warnings)


@pytest.mark.parametrize(
    ("name", "rows", "date", "spot", "expiry", "forward"),
    [
        ("2020-09-04_cboe.dat", 9369, "2020-09-04", 3426.96, "2020-09-23", 3417),
        ("2024-01-05_cboe.csv", 10519, "2024-01-05", 4697.24, "2024-01-18", 4707),
        ("2025-10-01_cboe_small.csv", 217, "2025-10-01", 6711.20, "2026-06-30", 6870),
    ],
)
def test_chains_keep_put_call_parity(shared_data, name, rows, date, spot, expiry, forward):
    path = shared_data / "market" / f"spx_options_{name}"
    assert read_data(path).rows == rows
    quotes = load_options(OptionSource(file=path))
    assert str(quotes.date[0]) == date and quotes.spot[0] == pytest.approx(spot)
    near = quotes.take(
        (quotes.expiry == np.datetime64(expiry)) & (abs(quotes.moneyness - 1) < 0.03)
    )
    calls, puts = near.take(near.call), near.take(~near.call)
    slope, level = np.polyfit(calls.strike, calls.mid - puts.mid, 1)
    assert -level / slope == pytest.approx(forward, abs=1)


@pytest.mark.parametrize(
    ("name", "rows", "keys", "age", "value"),
    [
        ("soa_t2583.xml", 106, {}, 65, 0.015),
        ("soa_t2584.xml", 106, {}, 80, 0.013),
        ("soa_t2585.xml", 121, {}, 80, 0.033234),
        ("soa_t2585.csv", 121, {}, 65, 0.008106),
        ("soa_t2586.xml", 121, {}, 65, 0.006146),
        ("USA_Mx_1x1.txt", 10212, {"sex": "male", "year": 1990}, 65, 0.024791),
        ("GBR_Mx_1x1.txt", 10545, {"year": 2010}, 65, 0.010728),
        ("USA_mltper_1x1.txt", 10212, {"column": "ex", "year": 2019}, 0, 76.53),
        ("USA_fltper_1x1.txt", 10212, {"column": "ex", "year": 2019}, 0, 81.61),
        ("GBR_bltper_1x1.txt", 10545, {"column": "mx", "year": 1990}, 65, 0.02024),
    ],
)
def test_tables_by_age(shared_data, name, rows, keys, age, value):
    reading = read_data(shared_data / "mortality" / name, **keys)
    assert (reading.rows, reading.at(age)) == (rows, value)


def test_a_select_table_is_the_same_in_both_formats(shared_data):
    folder = shared_data / "mortality"
    xml, csv = (
        load_life_table(LifeTableSource(file=folder / f"soa_t3282.{end}")) for end in ("xml", "csv")
    )
    assert all(np.array_equal(xml.rates(age), csv.rates(age)) for age in range(96))
    assert xml.rates(95)[:2].tolist() == [0.13739, 0.24221]


@pytest.mark.parametrize(
    ("country", "sex", "rate", "deaths"),
    [("USA", "male", 0.024791, 2_854_838), ("GBR", "total", 0.020240, 604_707)],
)
def test_deaths_over_exposures_give_the_published_rates(shared_data, country, sex, rate, deaths):
    died, exposed = (
        shared_data / f"mortality/{country}_{x}_1x1.txt" for x in ("Deaths", "Exposures")
    )
    history = load_mortality_history(MortalityHistorySource(file=died, exposures=exposed, sex=sex))
    assert history.rates[65, 1990 - history.years[0]] == pytest.approx(rate, rel=0.002)
    assert read_data(died, year=2019).main.sum() == pytest.approx(deaths, abs=1)
