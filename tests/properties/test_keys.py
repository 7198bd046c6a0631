"""Every key that a scenario accepts changes the result or draws a warning.

Each case changes one key at a time, over all the tables that its scenario uses, set or not. A key
passes if some other value moves a figure or is named in a warning, or if every value is refused.
A key that is said to do nothing must move no figure.
"""

import copy
import os
import typing
from dataclasses import asdict
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.core import notes
from hedgesim.core.spec import Spec
from hedgesim.data.sources import Source
from hedgesim.studies.study import load_study
from tests.properties.draws import INDEX, Draw
from tests.support import BLACK_SCHOLES, DAV, GMMB, REGIMES, history

pytestmark = pytest.mark.slow

# Words for the reader, the choice of a whole table, and a true statement about a file.
NOT_FIGURES = ("title", "*.name", "*.kind", "*.model", "*.strategy", "*.on")
# These change what is said of the figures, and tests/analytics has them.
NOT_FIGURES += ("report.*",)
ABOUT_A_FILE = {*Source.model_fields, "units", "column", "date_column", "select", "select_by"}
ABOUT_A_FILE |= {"embedded", "age_at", "fee_units", "sex", "year", "quote", "compounding"}
ABOUT_A_FILE |= {"total_return"}
# The Fourier grid has converged, and three Greeks are matched exactly however they are scaled.
NO_EFFECT_HERE = {"regimes": ("engine.refinement", "hedge.0.scaling")}
# The file gives the base of the one policy that is in force on the day.
NO_EFFECT_HERE |= {"book": ("*.guarantee",)}
# The short sale pays for the options, so no cash is drawn, and they stay near the money.
NO_EFFECT_HERE |= {"history": ("*.funding_spread", "*.liquidity_limit", "*.least_vega")}

SHORT = GMMB | {"term": 2}
QUARTERLY = {"name": "a", "rebalance": "quarterly"}
SURRENDER = {"surrender": {"when": "anniversary", "charges": [0.02]}}
ANNUITY = {"kind": "indexed_annuity", "term": 3, "indexation": {"design": "floor", "rate": 0.01}}
RATE = {"reversion": 0.05, "volatility": 0.01}
INFLATION = {"model": "jarrow_yildirim", "cpi_volatility": 0.012}
INFLATION |= {"nominal": RATE | {"forwards": [0.04]}, "real": RATE | {"forwards": [0.015]}}
CASES = {
    "bare": {"contract": SHORT, "market": BLACK_SCHOLES},
    "delta": {
        "contract": SHORT | SURRENDER | {"term": 3, "age": 70, "death_benefit": {}},
        "market": BLACK_SCHOLES,
        "mortality": DAV,
        "behaviour": {"model": "lapse", "rates": 0.1, "dynamic": True},
        "hedge": [QUARTERLY | {"strategy": "delta_rho"}],
    },
    "history": {
        "contract": GMMB | {"term": 0.25},
        "market": history(INDEX, surface={}),
        "funds": {"only": {"weights": {"index": 0.8}}},
        "hedge": [{"name": "a", "rebalance": "monthly", "strategy": "delta_vega_rho"}],
    },
    "withdrawals": {
        "contract": SHORT | {"maturity_benefit": None, "withdrawal_benefit": {"rate": 0.5}},
        "market": BLACK_SCHOLES,
    },
    "regimes": {
        "contract": SHORT,
        "market": REGIMES,
        "hedge": [QUARTERLY | {"strategy": "static_optimised"}],
    },
    "book": Draw.as_book(
        {
            "contract": SHORT | {"age": 70, "management_fee": 0.01},
            "market": BLACK_SCHOLES,
            "hedge": [QUARTERLY | {"strategy": "delta"}],
        },
        ["2009-03-01", "2010-05-03"],
    ),
    "inflation": {
        "contract": ANNUITY,
        "market": INFLATION,
        "hedge": [QUARTERLY | {"strategy": "tips"}],
    },
}
CASES |= {f"draw {k}": Draw(900 + k).table for k in range(int(os.getenv("HEDGESIM_DRAWS", "0")))}


def leaves(spec, path=()):
    """Yield the path, type and value of each key that is not itself a table."""
    for name, field in type(spec).model_fields.items():
        value, here = getattr(spec, name), (*path, field.alias or name)
        if isinstance(value, Spec):
            yield from leaves(value, path if name == "rule" else here)
        elif isinstance(value, list | dict) and value:
            items = dict(enumerate(value)) if isinstance(value, list) else value
            if not isinstance(next(iter(items.values())), Spec):
                yield here, field.annotation, value
            elif name in spec.model_fields_set:
                for key, item in items.items():
                    yield from leaves(item, (*here, key))
        elif not (isinstance(spec, Source) and name in ABOUT_A_FILE):
            yield here, field.annotation, value


def others(annotation, value):
    """Yield other values of a type, the likeliest to matter first."""
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        yield from (option for option in reversed(inner) if option != value)
    elif annotation is bool:
        yield not value
    elif annotation is int:
        yield from (value + 1, value // 2) if type(value) is int and value else (1, 0, 2, 64)
    elif annotation is float:
        yield from (
            (value * 0.8, value * 4) if type(value) is float and value else (0.03, 0.5, 2, 60)
        )
    elif origin is list and isinstance(value, list) and value and type(value[0]) is float:
        yield [0.8 * each for each in value]
    elif origin is list and not value:
        yield from ([each] for each in others(inner[0], None))
    elif origin not in (list, dict):
        for member in inner[: 1 if origin is typing.Annotated else None]:
            yield from others(member, value)


def changed(table, path, value):
    table = dict(table) if isinstance(table, dict) else copy.copy(table)
    key, *rest = path
    inner = table[key] if isinstance(table, list) else table.get(key)
    table[key] = (
        changed(inner if isinstance(inner, dict | list) else {}, rest, value) if rest else value
    )
    return table


def outcome(command, table, path=(), value=None):
    """Return a command's figures, warnings and totals, with one key changed as `--set` would."""
    settings = {path[0]: changed(table, path, value)[path[0]]} if path else {}
    with notes.collect() as noted:
        if command == "price":
            dotted = {".".join(map(str, path)): value} if path else {}
            quote = pd.json_normalize(asdict(hedgesim.price(table | settings, dotted)))
            tables = [quote]
        else:
            result = hedgesim.run(table | settings, workers=1)
            tables = [result.paths, result.summary, result.ledger, *result.tables.values()]
    figures = [frame.select_dtypes("number").fillna(0).to_numpy(float).ravel() for frame in tables]
    warnings = {note.text for note in noted if note.level == "warning"}
    return np.concatenate(figures), warnings, tables[0].filter(["pnl", "net_liability"]).to_numpy()


def is_silent(command, table, before, path, values):
    accepted, key = False, ".".join(map(str, path))
    for value in values:
        try:
            figures, warnings, totals = outcome(command, table, path, value)
        except hedgesim.InputError:
            continue
        accepted = True
        is_alike = figures.shape == before[0].shape
        moved = not is_alike or not np.allclose(figures, before[0], 1e-9, 1e-9)
        new = warnings - before[1]
        if is_alike and any(text.startswith(f"{key} does nothing") for text in new):
            # An idle key can still change the engine or its dates, and so its error.
            assert np.abs(totals - before[2]).max() < 0.1, new  # a thousandth of the premium
        idle = (text.partition(" does nothing")[0] + "." for text in warnings)
        if moved or f"{key}.".startswith(tuple(idle)):
            return False
        if any("does nothing" in text or path[-1] in text.split() for text in new):
            return False
    return accepted


@pytest.mark.parametrize("command", ["run", "price"])
@pytest.mark.parametrize("case", CASES)
def test_every_key_changes_the_result_or_warns(case, command):
    table = CASES[case]
    small = {"step": "quarterly", "ledger_paths": 1, "paths": 4}
    if table["market"]["model"] != "history":
        table = table | {"simulation": table.get("simulation", {}) | small}
    before, exempt = outcome(command, table), NOT_FIGURES + NO_EFFECT_HERE.get(case, ())
    exempt += ("engine.key_rates",) * (command == "run")  # the same file asks price for its DV01s
    silent = [
        key
        for path, annotation, value in leaves(load_study(table).variants[0].scenario)
        if not any(fnmatchcase(key := ".".join(map(str, path)), word) for word in exempt)
        and is_silent(command, table, before, path, others(annotation, value))
    ]
    assert not silent, " ".join(silent)
