import datetime
import json
import zipfile

import pytest
from openpyxl import load_workbook
from openpyxl.utils.escape import unescape

import hedgesim
from hedgesim.cli import main
from tests.support import GMMB, delta, history, of, prices, run, scenario

NAMES = ["=1+1", "#N/A", "007", "bell\x07 _x0041_"]


def test_numbers_are_numbers_and_users_text_is_text(tmp_path):
    hedges = [delta(name=name, cost=0.001 * k) for k, name in enumerate(NAMES)]
    result = run(scenario(GMMB | {"term": 1}, history(prices()), hedges, title="=SUM(A1)"))
    file = hedgesim.report(result).to_excel(tmp_path / "tables.xlsx")
    book = load_workbook(file)
    headings, *rows = book["verdict"].values
    assert [unescape(row[0]) for row in rows][:4] == ["unhedged", *NAMES[:3]]
    assert [row[headings.index("P&L")] for row in rows] == pytest.approx(list(result.paths.pnl))
    assert book.worksheets[0]["B2"].value == "=SUM(A1)"
    assert isinstance(book["maximum_drawdown"]["B2"].value, datetime.datetime)
    assert book["by_month"].max_row == 1 + 13 * 5  # every hedge, though the page shows one
    kinds = {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row}
    assert not kinds & {"f", "e"}
    with zipfile.ZipFile(file) as parts:
        assert any(b"bell_x0007_ _x005F_x0041_" in parts.read(name) for name in parts.namelist())


@pytest.mark.slow
def test_both_commands_write_it_with_the_pages_signs(tmp_path, capsys):
    keys = ["--set=contract.term=0.25", "--set=simulation.paths=40", "--workers=1", "--json"]
    out, files = str(tmp_path / "out"), [tmp_path / name for name in ("a.xlsx", "b.xlsx")]
    for command, file in (
        (["run", "frequencies", *keys, "--out", out], files[0]),
        (["report", out, "--json"], files[1]),
    ):
        with pytest.raises(SystemExit, match="0"):
            main([*command, "--excel", str(file)])
        assert json.loads(capsys.readouterr().out)["excel"] == str(file)
        headings, bare, *_ = load_workbook(file)["measures"].values
        worst = of(hedgesim.load(out).paths, "unhedged").pnl.nsmallest(2).mean()
        assert bare[headings.index("Worst 5% (CTE95)")] == pytest.approx(worst)


def test_another_kind_of_file_is_refused_before_the_run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main(["run", "peak-2000", "--excel", "tables.csv"])
    assert "ends in .xlsx" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
