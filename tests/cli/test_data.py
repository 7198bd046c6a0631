import json

import pytest

from hedgesim.cli import main


@pytest.fixture
def data(tmp_path, capsys):
    """Run the command on a file of this content; return its status, output and errors."""

    def data(content, *arguments):
        path = tmp_path / "file.csv"
        path.write_text(content)
        with pytest.raises(SystemExit) as stop:
            main(["data", str(path), *arguments])
        return stop.value.code, *capsys.readouterr()

    return data


CURVE = "Date,3 Mo,10 Yr\n2024-01-19,5.45,4.15\n2024-01-22,5.46,\n"


def test_json_gives_the_latest_value_at_or_before_a_date(data):
    status, out, _ = data(CURVE, "--column", "10y", "--at", "2024-01-22", "--json")
    summary = json.loads(out)
    assert status == 0 and summary["value"] == pytest.approx(0.0415)
    expected = {"kind": "curve", "rows": 2, "first": "2024-01-19", "last": "2024-01-22"}
    expected |= {"columns": ["3 Mo", "10 Yr"], "units": "percent", "at": "2024-01-19"}
    assert summary.items() >= expected.items()


def test_the_table_shows_what_was_understood_and_warns_apart(data):
    status, out, err = data("Date,Close\n2024-01-15,100\n2024-01-16,0\n")
    assert status == 0
    assert ["basis", "price"] in [line.split() for line in out.splitlines()]
    assert "warning: file.csv: the value on 2024-01-16 is 0" in err


def test_a_life_table_gives_q(data):
    out = data("age,male,female\n65,0.02,0.01\n66,0.03,0.015", "--sex=female", "--at=66", "--json")[
        1
    ]
    assert json.loads(out)["value"] == 0.015


def test_a_doubt_names_the_flag_that_settles_it(data):
    content = "Date,Close\n01/02/2024,100\n01/03/2024,101\n"
    status, out, err = data(content, "--json")
    assert (status, out) == (2, "") and "--day-first or --month-first" in err
    assert json.loads(data(content, "--month-first", "--json")[1])["last"] == "2024-01-03"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--at", "2024-01-22"], "--column"),
        (["--column", "3 Mo", "--at", "2020-01-01"], "starts on 2024-01-19"),
        (["--column", "3 Mo", "--at", "01/02/2024"], "write it as 2024-01-31"),
        (["--column", "7 Yr"], "no column '7 Yr'"),
        (["--units", "furlongs"], "--units"),
        (["--kind", "weather"], "--kind"),
        (["--sex", "male"], "does not apply"),
        (["--where", "Ticker"], "COLUMN=TEXT"),
    ],
)
def test_bad_requests_exit_2(data, arguments, message):
    status, _, err = data(CURVE, *arguments)
    assert status == 2 and message in err
