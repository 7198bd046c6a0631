"""What is ambiguous names the key that settles it, and what is broken names the row."""

import gzip
import re

import pytest

from hedgesim.core.errors import InputError
from hedgesim.data.market.series_files import load_series
from hedgesim.data.preview.reading import read_data
from hedgesim.data.sources import SeriesSource
from hedgesim.data.tables import grid, text


def column(*values, header="Date,Value", separator=","):
    rows = [f"2024-01-{15 + k}{separator}{value}" for k, value in enumerate(values)]
    return "\n".join([header.replace(",", separator), *rows])


def test_day_or_month_first(write):
    path = write("Date,Close\n01/02/2024,10\n01/03/2024,11")
    with pytest.raises(
        InputError, match=r"01/02/2024 could be 2024-02-01 or 2024-01-02.*day_first"
    ):
        read_data(path)
    assert read_data(path, day_first=True).last == "2024-03-01"
    assert read_data(path, day_first=False).last == "2024-01-03"


def test_decimals_or_thousands(write):
    path = write(column('"38,915"', '"38,712"', header="Date,Close"))
    with pytest.raises(InputError, match=r"38,915.*`decimal`"):
        read_data(path)
    assert read_data(path, decimal=".").at("2024-01-15") == 38915
    assert read_data(path, decimal=",").at("2024-01-15") == 38.915


def test_another_column_or_a_smaller_number_settles_the_mark(write):
    assert read_data(write(column("998", '"1,002"'))).at("2024-01-16") == 1002
    path = write("Datum;Schluss;Änderung\n15.01.2024;16.622;-0,5\n16.01.2024;16.571;-0,3")
    assert read_data(path).at("2024-01-16") == 16571


def test_a_doubtful_mark_between_semicolons_is_declared(write, heard):
    assert read_data(write(column("116,622", "116,571", separator=";"))).at("2024-01-15") == 116.622
    assert "`decimal`" in heard.warnings


def test_percent_or_decimal(write):
    path = write(column(0.05, 0.06, 0.04))
    with pytest.raises(InputError, match=r"could be percentages or decimals.*`units`"):
        load_series(SeriesSource(file=path), "rate")
    assert load_series(SeriesSource(file=path, units="percent"), "rate").values[0] == 0.0005
    assert load_series(SeriesSource(file=path, units="decimal"), "rate").values[0] == 0.05


@pytest.mark.parametrize(
    ("content", "first", "warned"),
    [
        (column(4.25, 0.3), 0.0425, False),
        (column(-0.35, -0.3), -0.0035, False),
        (column("0.05%", "0.06%"), 0.0005, False),
        (column(0.05, 0.06, header="Date,Yield (%)"), 0.0005, False),
        ("Rendite in Prozent\n" + column(0.05, 0.06), 0.0005, False),
        (column(425, 430, header="Date,Rate (bp)"), 0.0425, False),
        (column("(0.25)", "−0.3"), -0.0025, False),
        (column(0.0425, 0.0431), 0.0425, True),
        (column(0.45, 0.5), 0.0045, True),
    ],
)
def test_units_of_rates(write, heard, content, first, warned):
    assert load_series(SeriesSource(file=write(content)), "rate").values[0] == pytest.approx(first)
    assert ("`units`" in heard.warnings) == warned


@pytest.mark.parametrize("values", [(18.5, 20), (0.185, 0.2)])
def test_units_of_volatility(write, values):
    assert load_series(SeriesSource(file=write(column(*values))), "volatility").values[0] == 0.185


@pytest.mark.parametrize(
    ("kind", "values", "keys"),
    [
        ("rate", (4700, 4710), {}),
        ("rate", (4.25, 4.3), {"units": "decimal"}),
        ("volatility", (4700, 4710), {}),
        ("price", ("1.5%", "0.3%"), {}),
        ("cpi", (0.3, -0.1, 0.2), {}),
    ],
)
def test_the_wrong_kind_of_series_is_refused(write, kind, values, keys):
    with pytest.raises(InputError, match="`column`"):
        load_series(SeriesSource(file=write(column(*values)), **keys), kind)


def test_which_column(write):
    path = write("Date,Alpha,Beta\n2024-01-15,100,200\n2024-01-16,101,202")
    with pytest.raises(InputError, match="`column` to one of 'Alpha', 'Beta'"):
        load_series(SeriesSource(file=path), "price")
    with pytest.raises(InputError, match="did you mean 'Beta'"):
        load_series(SeriesSource(file=path, column="Betta"), "price")
    assert load_series(SeriesSource(file=path, column="beta"), "price").values[0] == 200


@pytest.mark.parametrize("header", ["Date,Open,Volume", "Date,A Close,B Close"])
def test_no_column_is_taken_for_want_of_a_close(write, header):
    with pytest.raises(InputError, match="`column`"):
        load_series(SeriesSource(file=write(column("100,200", "101,202", header=header))), "price")


def test_a_price_beside_other_series_is_declared(write, heard):
    assert (
        read_data(write(column("100,200", "101,202", header="Date,Fund,Index"))).main.iloc[0] == 200
    )
    assert "`column` picks another" in heard.warnings


@pytest.mark.parametrize("name", ["BP", "IPC", "X", "TR.PriceClose"])
def test_a_ticker_is_not_taken_for_a_word(write, name):
    reading = read_data(write(column(100, 101, header=f"Date,{name}")))
    assert (reading.kind, reading.details["basis"]) == ("price", "price")


def test_each_kind_finds_its_own_column(write):
    path = write(column("4700,13.5,4.25", "4710,14,4.3", header="Date,Close,VIX,10Y yield"))
    found = [
        load_series(SeriesSource(file=path), k).values[0] for k in ("price", "volatility", "rate")
    ]
    assert found == [4700, 0.135, 0.0425]


def test_which_series_of_a_long_table(write):
    rows = [f"2024-01-{d},{name},{v + d}" for name, v in (("A", 100), ("B", 200)) for d in (15, 16)]
    path = write("\n".join(["Date,Ticker,Close", *rows]))
    with pytest.raises(InputError, match="`where`: 'Ticker' is one of 'A', 'B'"):
        read_data(path)
    assert read_data(path, where={"ticker": "b"}).at("2024-01-16") == 216


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column(100, "1O1", 102), "row 3, column 'Value': '1O1' is not a number"),
        (column(100, "inf", 102), "row 3.*'inf' is not a number"),
        (column(100.5, '"101,5"', 102.5), "row 3.*'101,5' is not a number"),
        (column(100, "1,001", 102), "row 3 has 3 cells where the header has 2"),
        (column(100, '"101', 102, 103), "row 3: a quotation mark is never closed"),
        (column(100, 101, 102).replace("2024-01-16,101", "x1,y1"), "row 3.*is not a date"),
        (column(100, 101, 102).replace("01-16", "02-30"), "row 3.*'2024-02-30' is not a date"),
        (column(100, 101, 102).replace("2024-01-15", "2024-O1-15"), "row 2.*is not a date"),
        (column(100, 101, 102).replace("2024-01-17", "2024-01"), "row 4.*is not a whole date"),
        (column(100, 101, 102).replace("2024-01-16", ""), "row 3, column 'Date': '' is missing"),
        (column(100, 101) + "\n2024-01-16,102", "duplicates of 2024-01-16.*rows 3 and 4"),
        ("Date,Close\n13/01/2024,1\n14/01/2024,1\n01/15/2024,1", "row 4.*is not a date"),
        ("Date,Close\n2024-11-01,1\n2024-12-01,1\n15/01/2024,1", "swaps day and month"),
        ("Date  A  B\n2024-01-15  1  2\n2024-01-16     2", "row 3 has 2 cells"),
        ("Date,Close\n", "no rows of data"),
        ("", "is empty"),
        ("<!DOCTYPE html><html>Too many requests</html>", "web page"),
        ('{"chart": []}', "JSON"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be read as an xlsx or xls"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
    ],
)
def test_broken_files(write, content, message):
    with pytest.raises(InputError, match=message):
        read_data(write(content))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (column(100, 101) + "\nTotal,201", "follow the table.*row 4"),
        (column(100, 101) + "\nDate,Other\n2024-02-01,5", "another table.*row 5"),
        (column(100, 101).replace("Value\n", "Value\nyesterday,99\n"), "no date or age.*row 2"),
        (column(100, 101, -999), "mark for a missing value"),
    ],
)
def test_rows_that_are_left_out_are_declared(write, heard, content, warning):
    assert read_data(write(content)).main.tolist() == [100, 101]
    assert re.search(warning, heard.warnings)


def test_a_last_row_cut_short_is_declared(write, heard):
    read_data(write(column("100,5", "101,5", "10", header="Date,Close,Volume")))
    assert "cut short" in heard.warnings


def test_size_limits(write, tmp_path, monkeypatch):
    with (tmp_path / "sparse.csv").open("wb") as stream:
        stream.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_data(tmp_path / "sparse.csv")
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_data(write(gzip.compress(b"1" * 2**21)))
    monkeypatch.setattr(grid, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="limit of 5 cells"):
        read_data(write(column(100, 101, 102)))


def test_xml_entities_are_not_expanded(write):
    path = write('<?xml version="1.0"?><!DOCTYPE XTbML [<!ENTITY a "0.1">]><XTbML>&a;</XTbML>')
    with pytest.raises(InputError, match="entities"):
        read_data(path)
