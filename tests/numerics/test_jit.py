"""The kernel cache, seen from fresh processes."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import GMMB, delta, run, scenario

pytestmark = pytest.mark.slow
FILES = {
    "constants.py": "SCALE = 2.0\nSHIFT = 10.0\nTABLE = (100.0, 0.0)\n",
    "helpers.py": """
from constants import SHIFT
from hedgesim.numerics.jit import inline

@inline
def shifted(x):
    return x + SHIFT
""",
    "kernels.py": """
import constants
from constants import SCALE
from helpers import shifted
from hedgesim.numerics.jit import kernel

@kernel
def total(x):
    return shifted(SCALE * x) + constants.TABLE[0]

print(total(1.0), len(total.stats.cache_hits))
""",
}


def python(folder, *arguments, **environment):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def total(tmp_path):
    """Returns the kernel's answer, and whether it came from the cache."""
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def call():
        done = python(tmp_path, "-c", "import kernels", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        value, hits = done.stdout.split()
        return float(value), hits == "1"

    assert call() == (112, False)
    return call


def test_the_cache_notices_a_change_to_any_imported_constant(total, tmp_path):
    assert total() == (112, True)
    file = tmp_path / "constants.py"
    for old, new, wanted in (("2.0", "3.0", 113), ("10.0", "20.0", 123), ("100.0", "200.0", 223)):
        file.write_text(file.read_text().replace(old, new))
        assert total() == (wanted, False)


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbc", 0), ("*.nbc", 100)])
def test_a_damaged_cache_file_is_compiled_again_and_mended(total, tmp_path, pattern, kept):
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    assert [total(), total()] == [(112, False), (112, True)]


def test_a_run_without_compilation_gives_the_same_figures(tmp_path):
    table = scenario(GMMB | {"term": 2}, hedge=[delta()], paths=20)
    script = f"import hedgesim; print(hedgesim.run({table!r}).paths.pnl.tolist())"
    done = python(tmp_path, "-c", script, NUMBA_DISABLE_JIT="1")
    assert not done.stderr
    assert json.loads(done.stdout) == pytest.approx(run(table).paths.pnl.tolist(), abs=1e-9)
