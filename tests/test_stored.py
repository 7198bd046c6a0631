"""Scenarios and results stored with a release must open, whole, in every later one."""

from pathlib import Path

import pandas as pd
import pytest

import hedgesim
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
