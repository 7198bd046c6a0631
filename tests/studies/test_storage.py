"""No finished result is lost, and no damaged one is taken for sound."""

import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import hedgesim
from hedgesim import api
from hedgesim.cli import main
from tests.support import delta, run, scenario

RELEASED = Path(__file__).parents[1] / "stored/format-1/result"
TABLE = scenario(hedge=[delta()], simulation={"attribution": "ledger"})
COMMAND = ["run", "frequencies", "--workers=1", "--set=contract.term=1"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return run(TABLE, out=tmp_path_factory.mktemp("stored") / "out").folder


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", ["paths", "ledger", "tables/attribution"])
def test_a_table_that_still_reads_but_is_not_the_runs_own_is_refused(out, name):
    file = out / f"{name}.parquet"
    pd.read_parquet(file).iloc[:-1].to_parquet(file)
    with pytest.raises(hedgesim.InputError, match=re.escape(f"{file} is damaged")):
        hedgesim.load(out)


def test_one_changed_figure_in_a_manifest_is_refused(out):
    edit_manifest(out, lambda manifest: manifest["variants"][0].update(premium=900.0))
    with pytest.raises(hedgesim.InputError, match=r"manifest\.json is damaged"):
        hedgesim.load(out)


def test_a_result_opens_after_its_report_and_summary_are_written_again(out, original):
    assert command("report", str(out), "--set=levels=[0.9]") == 0
    (out / "summary.csv").write_text("as a spreadsheet saved it")
    edit_manifest(out, lambda manifest: None)
    hedgesim.save(hedgesim.load(out), out)
    assert hedgesim.load(out).paths.equals(hedgesim.load(original).paths)


@pytest.mark.parametrize("is_hashed", [True, False])
@pytest.mark.parametrize(
    "damage",
    [
        lambda manifest: manifest.pop("variants"),
        lambda manifest: manifest.pop("hashes" if "hashes" in manifest else "title"),
        lambda manifest: manifest.update(variants=[]),
        lambda manifest: manifest.update(notes=[1]),
        lambda manifest: manifest.update(files=[None]),
        lambda manifest: manifest["variants"][0].pop("quote"),
        lambda manifest: manifest["variants"][0]["scenario"].pop("report"),
    ],
)
def test_a_damaged_manifest_is_named(original, tmp_path, capsys, is_hashed, damage):
    folder = shutil.copytree(original if is_hashed else RELEASED, tmp_path / "out")
    edit_manifest(folder, damage)
    assert command("report", str(folder)) == 2
    assert "manifest.json is damaged" in capsys.readouterr().err


@pytest.mark.parametrize("other", ["another run's", "its own ledger"])
def test_a_result_without_hashes_opens_but_not_with_a_swapped_table(original, tmp_path, other):
    folder = shutil.copytree(RELEASED, tmp_path / "old")
    assert "hashes" not in hedgesim.load(folder).manifest
    source = original / "paths.parquet" if other == "another run's" else folder / "ledger.parquet"
    shutil.copy(source, folder / "paths.parquet")
    with pytest.raises(hedgesim.InputError, match="not the file that this run wrote"):
        hedgesim.load(folder)


@pytest.mark.slow
@pytest.mark.parametrize("is_a_process", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_two_runs_at_once_each_keep_their_result(tmp_path, monkeypatch, is_a_process):
    def overtaken(*arguments):
        monkeypatch.setattr(api, "run_study", run_study)
        second = [*COMMAND, "--set=simulation.paths=60"]
        if is_a_process:
            subprocess.run([sys.executable, "-m", "hedgesim", *second], check=True)
        else:
            assert command(*second) == 0
        return run_study(*arguments)

    run_study = api.run_study
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(api, "run_study", overtaken)
    assert command(*COMMAND, "--set=simulation.paths=50") == 0
    kept = {f.name: hedgesim.load(f).paths.path.nunique() for f in Path("reports").iterdir()}
    assert kept == {"frequencies": 50, "frequencies-2": 60}


def test_a_second_run_into_a_folder_in_use_is_refused(tmp_path):
    def overtake(done, total):
        with ThreadPoolExecutor() as pool, pytest.raises(hedgesim.InputError, match="another run"):
            pool.submit(run, scenario(), out=tmp_path / "out").result()

    assert run(TABLE, out=tmp_path / "out", progress=overtake).folder.exists()


def test_resuming_the_wrong_one_of_two_broken_runs_names_the_right_folder(tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    for name, paths in (("out", 200), ("out-2", 300)):
        with pytest.raises(KeyboardInterrupt):
            run(scenario(paths=paths), out=tmp_path / name, progress=interrupt)
    with pytest.raises(hedgesim.InputError, match=r"add --out .*out-2$"):
        run(scenario(paths=300), out=tmp_path / "out", resume=True)


def test_a_refused_scenario_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("run", "no-such-scenario") == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("place", ["file/out", "read-only/out", "read-only"])
def test_a_folder_that_cannot_be_written_is_refused_before_any_work(tmp_path, place):
    (tmp_path / "file").touch()
    (tmp_path / "read-only").mkdir(0o555)
    if "read-only" in place and os.access(tmp_path / "read-only", os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(hedgesim.InputError, match="cannot write"):
        run(TABLE, out=tmp_path / place, progress=lambda *counts: pytest.fail("it began"))


@pytest.fixture
def hold_open(monkeypatch):
    """Makes a file, and the folders above it, immovable, as Excel does on Windows."""

    def hold(file):
        def guard(module, name):
            def guarded(*paths, **keys):
                if any(file.is_relative_to(Path(path).resolve()) for path in paths[:2]):
                    raise PermissionError(13, "The file is being used by another process")
                return real(*paths, **keys)

            real = getattr(module, name)
            monkeypatch.setattr(module, name, guarded)

        for module, name in ((os, "rename"), (os, "replace"), (os, "unlink"), (shutil, "move")):
            guard(module, name)

    return hold


@pytest.mark.parametrize("obstacle", ["open file", "open file here", "new file"])
def test_a_result_that_cannot_take_its_place_is_kept(out, monkeypatch, hold_open, obstacle):
    def obstruct(done, total):
        if obstacle == "new file":
            (out / "~$summary.csv").touch()
        elif not done:
            hold_open(out / "summary.csv")

    if obstacle == "open file here":
        monkeypatch.chdir(out)
    with pytest.raises(hedgesim.InputError, match=re.escape(f"complete in {out}-new")):
        run(scenario(paths=50), out=out, progress=obstruct)
    assert hedgesim.load(f"{out}-new").paths.path.nunique() == 50
    assert hedgesim.load(out).paths.path.nunique() == 200


def test_a_result_replaces_another_in_the_working_folder(out, monkeypatch):
    monkeypatch.chdir(out)
    run(scenario(paths=50), out=".")
    assert hedgesim.load(".").paths.path.nunique() == 50
    assert [path.name for path in out.parent.iterdir()] == ["out"]


def test_a_file_that_cannot_take_its_place_is_kept(tmp_path, hold_open):
    (file := tmp_path / "paths.csv").write_text("earlier")
    hold_open(file)
    with pytest.raises(hedgesim.InputError, match=r"complete in .*paths-new\.csv"):
        hedgesim.generate(scenario(paths=10), file, replace=True)
    assert len(pd.read_csv(tmp_path / "paths-new.csv")) == 10 * 121
    assert file.read_text() == "earlier"
