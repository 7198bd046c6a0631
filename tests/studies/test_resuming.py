"""A resumed run never mixes the blocks of two different programs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

import hedgesim
from tests.support import GMMB, delta, history, prices, run, scenario

HELPERS = "SHARE = 0.11\n\ndef share():\n    return SHARE\n"
LATE = "SHARE = 0.12\n"
PLUG_IN = """
import functools, logging, threading
import numpy as np
import own_helpers
from hedgesim import Choice, Strategy

SCALE = 0.21
WEIGHTS = {"a": np.array([0.22]), "words": {"x", "y", "z"}}
LOG, LOCK = logging.getLogger("mine"), threading.Lock()

@functools.cache
def cached():
    return 0.23

def helper(extra=0.24):
    import own_late
    with LOCK:
        LOG.debug("called")
    return np.minimum(SCALE, 1) + WEIGHTS["a"][0] + extra + own_late.SHARE + cached()

def closed(value):
    return lambda: value

class Base:
    def inherited(self):
        return 0.25

class Rule(Base):
    limit = 0.26
    shift = staticmethod(closed(0.27))

    def __init__(self):
        self.own = 0.28

    @property
    def nested(self):
        return sum([0.29 for _ in range(1)])

    def target(self, view):
        units = helper() + own_helpers.share() + self.inherited() + self.nested
        return {"index": units + self.limit + self.shift() + self.own}

class Typed(Strategy):
    size: float = 1.0

    def target(self, view):
        return {"index": self.size * helper()}

class Lapses:
    def choose(self, situation):
        return Choice(surrender=helper() / 100)
"""
SOURCES = {"own_helpers": HELPERS, "own_late": LATE, "own_rules": PLUG_IN}
SHORT = GMMB | {"term": 1}


def interrupt(done, total):
    if done:
        raise KeyboardInterrupt


def break_off(table, out):
    with pytest.raises(KeyboardInterrupt):
        run(table, out=out, progress=interrupt)


@pytest.fixture
def load(monkeypatch):
    """Imports the plug-in afresh, as a new session would, with one edit."""

    def load(old="", new=""):
        for name, source in SOURCES.items():
            monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
            exec(source.replace(old, new), vars(module))
        return module

    return load


def hedged(strategy):
    return scenario(SHORT, hedge=[delta(strategy=strategy)])


@pytest.mark.parametrize(
    ("old", "new"),
    [(f"0.{digits}", "0.5") for digits in (11, 12, *range(21, 30))]
    + [("np.minimum", "np.maximum")],
)
def test_any_edit_to_a_plug_in_is_refused(tmp_path, load, old, new):
    break_off(hedged(load().Rule), tmp_path / "out")
    with pytest.raises(hedgesim.InputError, match="a plug-in changed"):
        run(hedged(load(old, new).Rule), out=tmp_path / "out", resume=True)


@pytest.mark.parametrize(
    "table",
    [
        lambda module: hedged(module.Typed),
        lambda module: hedged(module.Rule()),
        lambda module: scenario(SHORT, behaviour=module.Lapses),
        lambda module: scenario(SHORT, assumed={"behaviour": module.Lapses}),
    ],
)
def test_a_plug_in_is_found_anywhere_and_resumes_once_the_edit_is_undone(tmp_path, load, table):
    out, done = tmp_path / "out", []
    break_off(table(module := load()), out)
    module.SCALE = 0.5
    with pytest.raises(hedgesim.InputError, match="a plug-in changed"):
        run(table(module), out=out, resume=True)
    module.SCALE = 0.21
    resumed = run(table(module), out=out, resume=True, progress=lambda n, total: done.append(n))
    assert done[0] > 0
    assert resumed.paths.equals(run(table(load())).paths)


def test_an_edit_to_a_module_that_a_plug_in_file_imports_is_refused(tmp_path, load):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    table = hedged(f"{tmp_path}/mine.py:Typed")
    load()
    break_off(table, tmp_path / "out")
    load("0.12", "0.5")
    with pytest.raises(hedgesim.InputError, match="a plug-in changed"):
        run(table, out=tmp_path / "out", resume=True)


def test_a_changed_table_from_python_is_refused(tmp_path):
    def table(seed):
        return scenario(SHORT, history(prices(seed)), sweep={"contract.rider_fee": [0.01, 0.02]})

    break_off(table(1), tmp_path / "out")
    with pytest.raises(hedgesim.InputError, match="a table given from Python changed"):
        run(table(2), out=tmp_path / "out", resume=True)
    assert run(table(1), out=tmp_path / "out", resume=True).paths.equals(run(table(1)).paths)


def test_a_damaged_record_of_the_unfinished_run_is_named(tmp_path):
    break_off(scenario(), tmp_path / "out")
    next(tmp_path.rglob("run.json")).write_text("{")
    with pytest.raises(hedgesim.InputError, match=r"run\.json is damaged"):
        run(scenario(paths=300), out=tmp_path / "out", resume=True)


SESSION = f"""
import sys, hedgesim, own_rules

def interrupt(done, total):
    if done:
        sys.exit(f"stopped at {{done}}")

table = {hedged("delta")!r}
table["hedge"] += [dict(table["hedge"][0], name=r.__name__, strategy=r)
                   for r in (own_rules.Rule, own_rules.Typed)]
hedgesim.run(table, out="out", workers=1, resume=True, progress=interrupt)
"""


@pytest.mark.slow
def test_a_new_session_resumes_unless_hedgesim_itself_was_edited(tmp_path):
    def session(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        command = [sys.executable, "-c", SESSION]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True).stderr

    shutil.copytree(Path(hedgesim.__file__).parent, tmp_path / "hedgesim")
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    assert b"stopped at 128" in session("1")
    assert b"stopped at 128" in session("2")
    with (tmp_path / "hedgesim/strategies/delta.py").open("a") as file:
        file.write("EDITED = True\n")
    assert b"hedgesim's own code changed" in session("1")
