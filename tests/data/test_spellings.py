"""The same three closes, as different people and programs write them."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.market.series_files import load_series
from hedgesim.data.sources import SeriesSource
from hedgesim.data.tables.text import read_text

DAYS = ["2023-12-28", "2023-12-29", "2024-01-02"]
CLOSES = [987.25, 1002.5, 1010.0]
CLEAN = "Date,Close\n2023-12-28,987.25\n2023-12-29,1002.5\n2024-01-02,1010\n"


def check(source, **keys):
    origin = "frame" if isinstance(source, pd.DataFrame | pd.Series) else "file"
    series = load_series(SeriesSource(**{origin: source}, **keys), "price")
    assert series.dates.astype(str).tolist() == DAYS
    assert series.values.tolist() == CLOSES


def dated(*days, separator=";"):
    rows = [f"{day}{separator}{close}" for day, close in zip(days, CLOSES, strict=True)]
    return "\n".join([f"Date{separator}Close", *rows])


@pytest.mark.parametrize(
    "days",
    [
        ("12/28/2023", "12/29/2023", "1/2/2024"),
        ("28/12/2023", "29/12/2023", "02/01/2024"),
        ("12/28/23", "12/29/23", "1/2/24"),
        ("28.12.23", "29.12.23", "02.01.24"),
        ("23/12/28", "23/12/29", "24/01/02"),
        ("2023/12/28", "2023/12/29", "2024/1/2"),
        ("2023. 12. 28.", "2023. 12. 29.", "2024. 1. 2."),
        ("20231228", "20231229", "20240102"),
        ("28-DEC-23", "29-DEC-23", "02-JAN-24"),
        ("28Dec2023", "29Dec2023", "02Jan2024"),
        ("Dec 28, 2023", "Dec 29, 2023", "Jan 2, 2024"),
        ("Thursday, December 28th, 2023", "Friday, December 29th, 2023", "Tue Jan 02 2024"),
        ("28. Dezember 2023", "29. Dez. 2023", "2. Jänner 2024"),
        ("28 déc. 2023", "29 décembre 2023", "2 janv. 2024"),
        ("28 de diciembre de 2023", "29 dic 2023", "mar, 2 ene 2024"),
        ("28 декабря 2023 г.", "29 дек. 2023", "2 янв. 2024"),
        ("2023年12月28日", "2023年12月29日", "2024年1月2日"),
        ("2023년 12월 28일", "2023년 12월 29일", "2024년 01월 02일"),
        ("R5.12.28", "R5.12.29", "令和6年1月2日"),
        ("2023-12-28 00:00:00+09:00", "2023-12-29T23:10:00-05:00", "2024-01-02T00:00:00.000Z"),
        ("12/28/2023 4:00 PM", "12/29/2023 4:00:00 PM", "1/2/2024 16:00 EST"),
        ("45288", "45289.0", "45293.75"),
        ("1703773800", "1703860200", "1704205800"),
        ("1703773800000", "1703860200000", "1704205800000"),
    ],
    ids=lambda days: days[0],
)
def test_dates(write, days):
    check(write(dated(*days)))


@pytest.mark.parametrize(
    "closes",
    [
        ("987,25", "1.002,50", "1.010"),
        ("987,25", "1 002,5", "1\u202f010,00"),
        ("987.25", "1'002.50", "1’010"),
        ("987.25", "1,002.5", "1,010"),
        ("$987.25", "$1,002.50", "US$ 1,010"),
        ("987,25 €", "1002,5 EUR", "1010€"),
        ("9.8725E+02", "+1002.5", "1.01e3"),
        ("９８７.２５", "1002.5*", "1010 (p)"),
    ],
    ids=lambda closes: closes[1],
)
def test_numbers(write, closes):
    check(write("Date;Close\n" + "\n".join(map(";".join, zip(DAYS, closes, strict=True)))))


LAYOUTS = {
    "newest first": "DATE,CLOSE\n2024-01-02,1010\n2023-12-29,1002.5\n2023-12-28,987.25",
    "no header": CLEAN.partition("\n")[2],
    "title and footer": f"Index history, daily\nAs of,2024-01-31\n\n{CLEAN}\nSource: the exchange",
    "footer with a comma": CLEAN + "© 2024, the exchange",
    "date as title": f"2024-01-31\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n,\n  \n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "# " + CLEAN.replace(",", "     "),
    "spaces in dates": dated("28 Dec 2023", "29 Dec 2023", "02 Jan 2024", separator="    "),
    "notes above spaces": "Date Range: all of it\nUnits: Index\n\n" + CLEAN.replace(",", "  "),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "quoted lines": "".join(f'"{line}"\n' for line in CLEAN.split()),
    "units row": CLEAN.replace("Close\n", "Close\n,USD\n"),
    "joined files": CLEAN.replace("2024", "Date,Close\n2024"),
    "repeated row": CLEAN + "2024-01-02,1010.0\n",
    "row numbers": ",Date,Close\n0,2023-12-28,987.25\n1,2023-12-29,1002.5\n2,2024-01-02,1010",
    "date in parts": "Year,Month,Day,Index\n2023,12,28,987.25\n2023,12,29,1002.5\n2024,1,2,1010",
    "three header rows": """
        Price,Open,Close
        Ticker,^X,^X
        Date,,
        2023-12-28,1,987.25
        2023-12-29,1,1002.5
        2024-01-02,1,1010""",
    "German": """
        "Datum","Zuletzt","Eröffn.","Hoch","Tief","Vol.","+/- %"
        "02.01.2024","1.010,00","1,0","1,0","1,0","61,2M","0,75%"
        "29.12.2023","1.002,50","1,0","1,0","1,0","38,1M","1,54%"
        "28.12.2023","987,25","1,0","1,0","1,0","","-0,24%"
        """,
    "Polish": "Data,Min,Zamknięcie\n2023-12-28,1,987.25\n2023-12-29,1,1002.5\n2024-01-02,1,1010",
    "previous and last": """
        Date ,Prev Close ,Last ,Close
        28-Dec-2023,1,2,987.25
        29-Dec-2023,1,2,1002.5
        02-Jan-2024,1,2,1010""",
    "ticker and time": """
        <TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>
        X,D,20231228,000000,1,987.25,0
        X,D,20231229,000000,1,1002.5,0
        X,D,20240102,000000,1,1010,0""",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(write, heard, name):
    check(write(LAYOUTS[name]))
    assert not heard.warnings


@pytest.mark.parametrize(
    "mark", ["", ".", "..", "-", "–", "ND", "n/a", "NaN", "null", "#N/A N/A", "#DIV/0!", ":"]
)
def test_missing_marks(write, mark):
    check(write(CLEAN.replace("2024", f"2024-01-01,{mark}\n2024")))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("utf-8-sig", "Date,Ouverture,Clôture"),
        ("utf-16", "Date,Ouverture,Clôture"),
        ("utf-16-be", "Date,Ouverture,Clôture"),
        ("utf-32", "Date,Ouverture,Clôture"),
        ("cp1252", "Fecha,Apertura,Último"),
        ("cp1250", "Data,Otwarcie,Zamknięcie"),
        ("cp1251", "Дата,Откр.,Закрытие"),
        ("cp932", "日付,始値,終値"),
        ("gbk", "日期,开盘价,收盘价"),
        ("cp949", "날짜,시가,종가"),
    ],
)
def test_encodings(write, encoding, header):
    rows = [f"{day},1,{close}" for day, close in zip(DAYS, CLOSES, strict=True)]
    check(write("\r\n".join([header, *rows]), encoding=encoding))


def test_the_close_is_found_by_its_shape_in_any_language():
    close = 100 + np.cumsum(np.random.default_rng(1).normal(size=30))
    start = np.append(100, close[:-1])
    bars = [start, np.maximum(start, close) + 1, close, np.minimum(start, close) - 1]
    frame = pd.DataFrame(np.transpose(bars), pd.bdate_range("2024-01-01", periods=30), [*"αβγδ"])
    assert np.array_equal(load_series(SeriesSource(frame=frame), "price").values, close)
    with pytest.raises(InputError, match="`column`"):
        load_series(
            SeriesSource(frame=frame.assign(α=close + 0.5, β=close + 1, δ=close - 1)), "price"
        )


def test_a_japanese_code_page_leaves_no_stray_backslash(write):
    assert read_text(write('title = "テスト表"\r\n', encoding="cp932")) == 'title = "テスト表"\n'


def test_archives(write, tmp_path):
    check(write(gzip.compress(CLEAN.encode())))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    check(tmp_path / "a.zip")


def test_frames_and_parquet(tmp_path):
    series = pd.Series(CLOSES, pd.to_datetime(DAYS))
    check(series)
    check(series.tz_localize("Asia/Tokyo"))
    check(series.astype("float32").to_period("D"))
    check(pd.DataFrame({"when": DAYS, "level": CLOSES}, index=[7, 8, 9]))
    check(pd.DataFrame({("Close", "A"): series, ("Close", "B"): 2 * series}), column="A")
    series.to_frame("Close").to_parquet(tmp_path / "a.pq")
    check(tmp_path / "a.pq")


def test_a_workbook_with_a_cover_sheet_then_a_rival(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Version", 2])
    sheet = book.create_sheet("Prices")
    sheet.append(["Index history"])
    sheet.append([None, "Date", "Close"])
    for day, close in zip(DAYS, CLOSES, strict=True):
        sheet.append([None, datetime.date.fromisoformat(day), close])
    book.save(tmp_path / "a.xlsx")
    check(tmp_path / "a.xlsx")
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"`sheet`.*Prices Copy"):
        check(tmp_path / "a.xlsx")
    check(tmp_path / "a.xlsx", sheet="prices")


def test_a_cell_formatted_as_a_percentage_is_a_decimal(tmp_path, heard):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Rate"])
    for row, day in enumerate(DAYS, start=2):
        book.active.append([day, 0.001 * row])
        book.active.cell(row, 2).number_format = "0.00%"
    book.save(tmp_path / "a.xlsx")
    rates = load_series(SeriesSource(file=tmp_path / "a.xlsx"), "rate")
    assert rates.values == pytest.approx([0.002, 0.003, 0.004])
    assert not heard.warnings


def test_series_side_by_side_keep_their_own_dates(write):
    path = write("""
        A,,,B,
        Date,PX_LAST,,Date,PX_LAST
        2023-12-27,5.5,,2023-12-28,987.25
        2023-12-28,6.5,,2023-12-29,1002.5
        ,,,2024-01-02,1010""")
    check(path, column="PX_LAST (2)")
    with pytest.raises(InputError, match="`date_column`"):
        check(path)


def test_two_digit_years_run_back_through_the_century(write):
    rows = [f"12/31/{year % 100:02},{year}" for year in range(1928, 2025)]
    series = load_series(SeriesSource(file=write("\n".join(["Date,Close", *rows[::-1]]))), "price")
    assert (series.dates.astype("datetime64[Y]").astype(int) + 1970 == series.values).all()


def test_midnights_shown_in_another_zone_keep_their_trading_day(heard):
    days = pd.bdate_range("2024-01-08", periods=10)
    tokyo = pd.Series(100.0 + np.arange(10), days.tz_localize("Asia/Tokyo").tz_convert("UTC"))
    assert (load_series(SeriesSource(frame=tokyo), "price").dates == days).all()
    assert "next day" in heard.warnings


MONTHLY = {
    "year and month": "Month,CPI\n2023-09,100.1\n2023-10,100.2\n2023-11,100.3",
    "statistical": "Period,CPI\n2023M09,100.1\n2023M10,100.2\n2023M11,100.3",
    "six digits": ",CPI\n202309,100.1\n202310,100.2\n202311,100.3",
    "decimal month": "Date,CPI\n2023.09,100.1\n2023.1,100.2\n2023.11,100.3",
    "fraction of a year": "Date,CPI\n2023.708,100.1\n2023.792,100.2\n2023.875,100.3",
    "spreadsheet": "Month,CPI\nSep-23,100.1\nOct-23,100.2\nNov-23,100.3",
    "month ends": "Date,CPI\n2023-09-30,100.1\n2023-10-31,100.2\n2023-11-30,100.3",
    "two columns": "Jahr;Monat;VPI\n2023;September;100,1\n2023;Oktober;100,2\n2023;November;100,3",
    "with an annual average": """
        Series ID,Year,Period,Value
        C0,2023,M09,100.1
        C0,2023,M10,100.2
        C0,2023,M11,100.3
        C0,2023,M13,99""",
    "years, quarters and months": """
        "Title","CPI INDEX"
        "Release date","20-12-2023"
        "2022","98"
        "2023 Q3","99"
        "2023 SEP","100.1"
        "2023 OCT","100.2"
        "2023 NOV","100.3"
        """,
    "months across": """
        Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual
        2023,,,,,,,,,100.1,100.2,100.3,,99""",
    "dates across": "Series,2023-07,2023-08,2023-09,2023-10,2023-11\nCPI,:,:,100.1,100.2,100.3",
    "details above": """
        "";CODE.A;CODE.A_FLAGS
        "";Verbraucherpreisindex;
        Dezimalstellen;1;
        Stand vom;20.12.2023 10:00:00 Uhr;
        2023-09;100,1;
        2023-10;100,2;
        2023-11;100,3;vorläufig
        2023-12;.;Kein Wert vorhanden""",
    "observations with attributes": """
        FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,TITLE
        M,2023-09,100.1,1,HICP
        M,2023-10,100.2,1,HICP
        M,2023-11,100.3,1,HICP""",
}


@pytest.mark.parametrize("name", MONTHLY)
def test_months(write, heard, name):
    cpi = load_series(SeriesSource(file=write(MONTHLY[name])), "cpi")
    assert cpi.dates.astype(str).tolist() == ["2023-09-01", "2023-10-01", "2023-11-01"]
    assert cpi.known.astype(str).tolist() == ["2023-10-28", "2023-11-28", "2023-12-28"]
    assert cpi.values.tolist() == [100.1, 100.2, 100.3]
    assert not heard.warnings


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d/%m/%Y"])
def test_firsts_of_months_settle_their_own_order(write, spelling):
    months = pd.date_range("2020-01-01", periods=24, freq="MS")
    rows = [f"{month:{spelling}},{100 + k}" for k, month in enumerate(months)]
    assert (
        load_series(SeriesSource(file=write("\n".join(["Date,CPI", *rows]))), "cpi").dates == months
    ).all()
