"""Scenarios and results stored with a release must open, whole, in every later one."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import hedgesim
from hedgesim.studies import storage
from hedgesim.studies.manifest import FORMAT_VERSION
from tests.support import run

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens_and_its_scenario_still_runs(version):
    folder = STORED / f"format-{version}"
    result = hedgesim.load(folder / "result")
    written = pd.read_csv(folder / "result/summary.csv")
    assert list(result.summary["mean"]) == pytest.approx(list(written["mean"]))
    assert {"attribution", "attribution_totals"} <= set(result.tables)
    assert len(result.ledger) and len(result.events) and len(result.profile)
    assert "quarterly" in hedgesim.report(result).html
    again = run(folder / "scenario.toml")
    for name in ("paths", "ledger", "events", "profile"):
        stored = getattr(result, name)
        pd.testing.assert_frame_equal(
            getattr(again, name)[stored.columns], stored, check_dtype=False, rtol=1e-6, atol=1e-6
        )


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format_version": 999, "files": []}')
    with pytest.raises(hedgesim.InputError, match="upgrade hedgesim"):
        hedgesim.load(tmp_path)


def test_format_1_reports_without_the_sections_that_it_cannot_support():
    old, new = (hedgesim.report(STORED / f"format-{version}/result") for version in (1, 2))
    pd.testing.assert_frame_equal(old.tables["verdict"], new.tables["verdict"], atol=1e-6)
    assert old.verdict.reason == new.verdict.reason
    assert set(new.charts) - set(old.charts) == {"greeks", "cash"}


def as_format_1(result, folder):
    """Store a result without what format 2 added."""
    added = ["day_one", "new_business"]
    paths, ledger = (t.drop(columns=added, errors="ignore") for t in (result.paths, result.ledger))
    old = replace(
        result, manifest=result.manifest | {"format_version": 1}, paths=paths, ledger=ledger
    )
    storage.save(old, folder, lambda result, file: file.touch())
    return hedgesim.load(folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("book", {"simulation.horizon": 0.6}),
        ("rolling-starts", {"contract.term": 0.25, "market.rolling.until": "2000-06-01"}),
        (
            "peak-2000",
            {"contract.rider_fee": 0.02, "simulation": {"horizon": 1, "ledger_paths": 0}},
        ),
    ],
)
def test_the_migration_finds_day_one_and_new_business(name, settings, tmp_path):
    result = run(name, settings)
    migrated = as_format_1(result, tmp_path / "old")
    for table in ("paths", "ledger"):
        wanted = getattr(result, table)
        found = getattr(migrated, table)[wanted.columns]
        pd.testing.assert_frame_equal(found, wanted, atol=1e-6, check_dtype=False)
    hedgesim.save(migrated, tmp_path / "again")
    again = hedgesim.load(tmp_path / "again").manifest
    assert (again["format_version"], again["migrated_from"]) == (2, 1)


@pytest.mark.slow
def test_a_book_of_format_1_without_attribution_warns_of_its_new_business(tmp_path):
    result = run("book", {"simulation.horizon": 0.2, "simulation.attribution": "none"})
    assert "new business counts as" in as_format_1(result, tmp_path / "old").notes[-1].text
