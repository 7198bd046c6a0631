"""Write a model's paths to a file, and test them against its prices on the way."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError, naming
from hedgesim.core.files import drafting
from hedgesim.markets.base import World
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.pricer import Pricer, pricer_for
from hedgesim.state.block import Block
from hedgesim.state.calendar import union
from hedgesim.state.market import CPI, MarketState
from hedgesim.studies.consistency import Consistency
from hedgesim.studies.limits import check_generated
from hedgesim.studies.overrides import assign
from hedgesim.studies.planning import DEFAULT_PATHS
from hedgesim.studies.pricing import Setting
from hedgesim.studies.scenario import Scenario
from hedgesim.studies.storage import write_csv
from hedgesim.studies.study import Source, find_scenario, load_study
from hedgesim.studies.toml_text import read_toml

_WRITERS = {".parquet": pyarrow.parquet.ParquetWriter, ".csv": pyarrow.csv.CSVWriter}
_BLOCK_ROWS = 1_000_000
_HESTON_ERROR = 4e-4
"""The most that the pricer's own options are off, as a share of the discounted strike."""
_MOMENT = 1e-6


@dataclass(frozen=True)
class Generated:
    """A file of paths, and how well they reproduce the model's prices."""

    file: Path
    report: Path
    """The CSV file that holds `consistency`."""
    paths: int
    steps: int
    years: float
    consistency: pd.DataFrame
    """A row for each test; docs/guides/generate.md describes the columns."""


def generate(
    scenario: Source,
    out: str | os.PathLike[str],
    set: Mapping[str, Any] | None = None,
    *,
    years: float | None = None,
    tenors: Sequence[float] = (),
    replace: bool = False,
) -> Generated:
    """Write the paths of a scenario's market, with a market-consistency report beside them.

    Args:
        scenario: As for `run`, but it needs only `market`.
        out: A `.parquet` or `.csv` file.
        set: Dotted keys to change, such as `{"simulation.paths": 1000}`.
        years: How far to go. The default is `simulation.horizon`, or else the contract's term.
        tenors: The years to maturity of zero rates to add as columns.
        replace: Overwrite files that are already there.
    """
    file = Path(out)
    report = file.with_name(f"{file.stem}-consistency.csv")
    if file.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot tell how to write {file}: end its name with .parquet or .csv")
    for target in (file, report):
        if target.is_dir() or (target.exists() and not replace):
            raise InputError(f"{target} is already there: choose another name, or use --replace")
    if not all(0 < span <= 150 for span in (*tenors, *([] if years is None else [years]))):
        raise InputError("years and tenors must be above 0 and at most 150")
    tables = scenario if isinstance(scenario, Mapping) else read_toml(find_scenario(scenario))
    for key, value in (set or {}).items():
        tables = assign(dict(tables), key, value)
    if tables.get("sweep"):
        notes.inform("the sweep is not used: these are the paths of the scenario as it stands")
    study = load_study(scenario, {**_stand_in(tables), **(set or {}), "sweep": {}})
    with naming(study.origin):
        generator = _Generator(study.variants[0].scenario, years, tenors)
        check_generated(generator.paths, generator.times.size, file)
        with _writing(file) as write:
            for block in generator.blocks():
                write(generator.rows(block))
    table, times = generator.consistency.table(), generator.times
    write_csv(table, report)
    return Generated(file, report, generator.paths, times.size - 1, float(times[-1]), table)


def _stand_in(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return a contract for a scenario that has only a market, as a study needs one."""
    if "contract" in tables or "book" in tables:
        return {}
    market = tables.get("market")
    if isinstance(market, dict) and (market.get("model") == "jarrow_yildirim" or "cpi" in market):
        return {"contract": {"kind": "indexed_annuity"}}
    return {"contract": {"kind": "variable_annuity", "rider_fee": 0.0}}


@contextmanager
def _writing(file: Path) -> Iterator[Callable[[pa.Table], None]]:
    """Yield a function that adds rows to a draft, which becomes `file` only when it is whole."""
    writers: list[Any] = []

    def write(rows: pa.Table) -> None:
        if not writers:
            writers.append(_WRITERS[file.suffix.lower()](draft, rows.schema))
        writers[0].write_table(rows)

    with drafting(file) as draft:
        try:
            yield write
        finally:
            for writer in writers:
                writer.close()


class _Generator:
    def __init__(self, scenario: Scenario, years: float | None, tenors: Sequence[float]) -> None:
        simulation, contract = scenario.simulation, scenario.contract
        if scenario.market.replay:
            raise InputError("history is replayed, not generated: choose a model for market.model")
        years = years or simulation.horizon or getattr(contract, "term", None)
        if years is None:
            raise InputError("say how far to go: --years, or simulation.horizon")
        if scenario.stress.shocks:
            notes.warn("the shocks in [stress] are not laid over these paths")
        self._world, self._seed = scenario.market.worlds(years)[0], simulation.seed
        calendar, available = self._world.calendar, self._world.paths
        horizon = min(float(calendar.times(years)), calendar.end)
        self.times = union(calendar.steps(scenario.step, horizon), horizon)
        self.paths = simulation.paths or available or DEFAULT_PATHS
        if not 2 <= self.paths <= (available or self.paths):
            most = f", and at most the world's {available:,}" if available else ""
            raise InputError(f"simulation.paths must be at least 2{most}")
        self._pricer, opening = _pricer(scenario, self._world)
        if tenors and self._pricer is None:
            raise InputError(f"{scenario.market.model} prices no bonds, so it has no zero rates")
        self._tenors, model = tenors, self._pricer and self._pricer.basis.market
        allowance = _HESTON_ERROR if isinstance(model, HestonHullWhite) else 0.0
        if scenario.market.is_real_world:
            notes.warn("these paths are real-world ones, so they are not meant to pass the tests")
        self.consistency = Consistency(opening, self.times, self._pricer, allowance)

    def blocks(self) -> Iterator[Block]:
        size = max(_BLOCK_ROWS // self.times.size, 1)
        for number, first in enumerate(range(0, self.paths, size)):
            yield Block(self._seed, number, min(size, self.paths - first), first)

    def rows(self, block: Block) -> pa.Table:
        """Run a block, and return its rows path by path."""
        paths, fund, dates = self._world.start(block), np.ones(block.paths), []
        for time in self.times:
            if time:
                paths.advance(time)
                fund = fund * paths.state.growth
                self.consistency.watch(paths.state, fund)
            dates.append({n: np.copy(c) for n, c in self._columns(paths.state, fund).items()})
        keys = {
            "path": np.repeat(block.first + np.arange(block.paths), self.times.size),
            "time": np.tile(self.times, block.paths),
        }
        columns = {name: np.array([row[name] for row in dates]).T.ravel() for name in dates[0]}
        return pa.table(keys | columns)

    def _columns(self, market: MarketState, fund: Array) -> dict[str, Array]:
        factors, columns = market.factors, {"discount": market.discount}
        if CPI in market.indices:
            columns["cpi"] = market.index
            for name, side in (("short_rate", "nominal"), ("real_rate", "real")):
                columns[name] = -factors[f"{side}_curve"].log_discount(_MOMENT) / _MOMENT
            for tenor in self._tenors:
                columns[f"real_rate_{tenor:g}y"] = (
                    -factors["real_curve"].log_discount(tenor) / tenor
                )
        else:
            columns |= {"index": market.index, "total_return": fund}
            columns |= {name: market.of(name).level for name in [*market.indices][1:]}
            for name, values in factors.items():
                if isinstance(values, np.ndarray) and name not in factors.get("unseen", ()):
                    columns[name] = values + 1 if name == "regime" else values
        for tenor in self._tenors:
            assert self._pricer is not None
            self._pricer.basis.market.complete(market := market.copy())
            price = self._pricer.on(market).discount(market.time + tenor)
            columns[f"zero_rate_{tenor:g}y"] = np.full(market.paths, -np.log(price) / tenor)
        return columns


def _pricer(scenario: Scenario, world: World) -> tuple[Pricer | None, MarketState]:
    """Return who says what the paths should reproduce, if anybody, and the opening market.

    That is the world's own model, or for another generator's paths the assumed one.
    """
    opening, model = world.start(Block(0, 0, 1)).state, scenario.market
    if world.paths:
        model = scenario.assumed.market
    if model.pricer is None or model.model_fields_set <= {"model"}:
        remedy = ": give assumed.market to test them against" if world.paths else ""
        notes.inform(f"no model prices options on these paths{remedy}")
        return None, opening
    model.complete(opening)
    contract = VariableAnnuity(rider_fee=0.0)
    return pricer_for(
        Setting(scenario, None).basis(contract, model, scenario.behaviour, 1)
    ), opening
