"""Released figures stay where they are, unless a commit says why one moves."""

import re
from pathlib import Path

import pytest

from hedgesim.cli import main
from tests.pinning import figures, pinned

# The random numbers are keyed, so only rounding and the solvers' own tolerances are allowed for.
RELATIVE, ABSOLUTE = 1e-5, 1e-5
QUICK = {"peak-2000", "basis-risk"}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else [pytest.mark.slow]) for n in pinned()]
)
def test_a_bundled_scenario_keeps_its_figures(name, request):
    if name == "own-files":
        request.getfixturevalue("shared_data")
    wanted, found = pinned()[name], figures(name)
    assert {key: found[key] for key in wanted} == pytest.approx(wanted, RELATIVE, ABSOLUTE)


@pytest.mark.slow
def test_the_readme_shows_what_the_demo_prints(tmp_path, capsys):
    root = Path(__file__).parents[1]
    demo = re.search(r"hedgesim run (\S+)", (root / "Makefile").read_text("utf-8"))[1]
    shown = re.search(r"```text\n(.*?)```", (root / "README.md").read_text("utf-8"), re.S)[1]
    with pytest.raises(SystemExit, match="0"):
        main(["run", demo, "--out", str(tmp_path / "out"), "--workers", "1"])
    assert " ".join(shown.split()) in " ".join(capsys.readouterr().out.split())
