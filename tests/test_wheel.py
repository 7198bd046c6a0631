import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support import run


@pytest.mark.slow
def test_the_demo_runs_by_name_from_a_wheel_in_an_empty_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path / "dist"]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (tmp_path / "empty").mkdir()

    def python(*arguments):
        only_the_wheel = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path / "empty", env=only_the_wheel, text=True
        )

    where = python("-c", "from hedgesim.core.bundled import folder; print(folder('scenarios'))")
    assert Path(where.strip()).is_relative_to(tmp_path / "site")
    results = json.loads(python("-m", "hedgesim", "run", "peak-2000", "--json"))["results"]
    assert [r["pnl"]["mean"] for r in results] == pytest.approx(list(run("peak-2000").paths.pnl))
    assert (tmp_path / "empty/reports/peak-2000/report.html").is_file()
