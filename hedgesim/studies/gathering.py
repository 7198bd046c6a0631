"""Stack the outputs of blocks into a result's tables, in whatever order they finish."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from hedgesim.core.notes import Note
from hedgesim.numerics.arrays import Array
from hedgesim.simulation.output import Columns, Output, Piece
from hedgesim.simulation.stress_grid import mean_grid
from hedgesim.strategies.hedge import UNHEDGED
from hedgesim.studies.planning import Planned
from hedgesim.studies.workers import Job

_LEVELS = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}


class Gatherer:
    def __init__(self, planned: list[Planned]) -> None:
        self._variants = [item.variant.name for item in planned]
        self._starts: dict[tuple[int, str], int] = {}
        """The first row of each variant and hedge in the table of paths."""
        self._rows = 0
        for number, item in enumerate(planned):
            for name in (UNHEDGED, *(hedge.name for hedge in item.plans[0].hedges)):
                self._starts[number, name] = self._rows
                self._rows += item.paths
        self._hedges = list(dict.fromkeys(name for _, name in self._starts))
        self._paths: Columns = {}
        self._orders: dict[tuple[int, int], list[str]] = {}
        self._pieces: dict[str, list[tuple[Job, Piece]]] = defaultdict(list)
        self._notes: dict[tuple[int, int], list[Note]] = {}

    def add(self, job: Job, output: Output) -> None:
        self._notes[job.variant, job.block.number] = output.notes
        for piece in output.pieces:
            if piece.table == "paths":
                self._add_paths(job, piece)
            else:
                self._pieces[piece.table].append((job, piece))

    def _add_paths(self, job: Job, piece: Piece) -> None:
        """Write straight into the final columns. Zeros are skipped, and so take no memory."""
        assert piece.hedge is not None
        first = self._starts[job.variant, piece.hedge] + job.block.first
        self._orders.setdefault((job.variant, self._hedges.index(piece.hedge)), list(piece.columns))
        for name, values in piece.columns.items():
            if name not in self._paths:
                self._paths[name] = np.zeros(self._rows, values.dtype)
            if values.dtype.kind != "f" or values.any():
                self._paths[name][first : first + job.block.paths] = values

    @property
    def notes(self) -> list[Note]:
        return [note for key in sorted(self._notes) for note in self._notes[key]]

    def paths(self) -> pd.DataFrame:
        counts = np.diff([*self._starts.values(), self._rows])
        keys = self._keys([(v, h) for v, h in self._starts], counts)
        names = _merge([self._orders[key] for key in sorted(self._orders)])
        return pd.DataFrame(keys | {name: self._paths[name] for name in names}, copy=False)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table but that of paths."""
        tables = {}
        for name in sorted(self._pieces):
            grouped: dict[tuple[int, int], list[Columns]] = defaultdict(list)
            for job, piece in sorted(self._pieces[name], key=lambda pair: pair[0].block.number):
                hedge = -1 if piece.hedge is None else self._hedges.index(piece.hedge)
                grouped[job.variant, hedge].append(piece.columns)
            if reduce := {"profile": _profile, "segments": _means, "stress_grid": mean_grid}.get(
                name
            ):
                grouped = {key: [reduce(blocks)] for key, blocks in grouped.items()}
            tables[name] = self._stack([(k, rows) for k in sorted(grouped) for rows in grouped[k]])
        return tables

    def _stack(self, parts: list[tuple[tuple[int, int], Columns]]) -> pd.DataFrame:
        counts = [len(next(iter(rows.values()))) for _, rows in parts]
        owners = [(v, self._hedges[h] if h >= 0 else None) for (v, h), _ in parts]
        columns: dict[str, Any] = self._keys(owners, counts)
        for name in _merge([list(rows) for _, rows in parts]):
            kind = next(rows[name].dtype for _, rows in parts if name in rows)
            blank = {"U": "", "M": np.datetime64("NaT")}.get(kind.kind, np.nan)
            blank = 0.0 if name.startswith(("gain_", "units_")) else blank
            filled = zip(parts, counts, strict=True)
            columns[name] = np.concatenate(
                [rows[name] if name in rows else np.full(n, blank) for (_, rows), n in filled]
            )
        if not any(hedge for _, hedge in owners) and "event" not in columns:
            del columns["hedge"]
        return pd.DataFrame(columns, copy=False)

    def _keys(self, owners: list[tuple[int, str | None]], counts: Any) -> dict[str, Any]:
        variants = [variant for variant, _ in owners]
        hedges = [-1 if name is None else self._hedges.index(name) for _, name in owners]
        return {
            key: pd.Categorical.from_codes(np.repeat(np.array(codes, np.int16), counts), names)
            for key, codes, names in (
                ("variant", variants, self._variants),
                ("hedge", hedges, self._hedges),
            )
        }


def _merge(orders: list[list[str]]) -> list[str]:
    """Return every name, each new one placed after the name that it followed."""
    merged: list[str] = []
    for order in orders:
        place = 0
        for name in order:
            if name not in merged:
                merged.insert(place, name)
            place = merged.index(name) + 1
    return merged


def _means(blocks: list[Columns]) -> Columns:
    """Return a book's segments, with each block's totals turned into means over all paths."""
    labels, paths = ("product", "cohort", "policies"), sum(rows["paths"] for rows in blocks)
    figures = [name for name in blocks[0] if name not in (*labels, "paths")]
    means = {name: np.sum([rows[name] for rows in blocks], axis=0) / paths for name in figures}
    return {name: blocks[0][name] for name in labels} | means


def _profile(samples: list[Columns]) -> Columns:
    """Return the spread of P&L on each date, over the paths that reach it."""
    by_time: dict[float, list[Array]] = defaultdict(list)
    for rows in samples:
        for time, pnl in zip(rows["time"], rows["pnl"], strict=True):
            by_time[time].append(pnl)
    times = sorted(by_time)
    pooled = [np.concatenate(by_time[time]) for time in times]
    quantiles = np.array([np.quantile(pnl, [*_LEVELS.values()]) for pnl in pooled])
    return {
        "time": np.array(times),
        "paths": np.array([pnl.size for pnl in pooled]),
        "mean": np.array([pnl.mean() for pnl in pooled]),
        "std": np.array([pnl.std(ddof=1) if pnl.size > 1 else np.nan for pnl in pooled]),
    } | dict(zip(_LEVELS, quantiles.T, strict=True))
