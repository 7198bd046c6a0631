"""One history from several files, such as a download for each year."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market.series import CurveHistory, History, TimeSeries
from hedgesim.data.sources import HistorySource

SourceT = TypeVar("SourceT", bound=HistorySource)
HistoryT = TypeVar("HistoryT", bound=History)


def each_file(source: SourceT) -> list[SourceT]:
    """Return a source for each of `files`, with the other keys shared."""
    return [source.model_copy(update={"file": file, "files": None}) for file in source.files or []]


def join_series(parts: Sequence[TimeSeries]) -> TimeSeries:
    """Return the series that the parts make up."""
    for part in parts:
        if part.adjusted != parts[0].adjusted:
            raise InputError(
                f"of {parts[0].name} and {part.name}, only one has dividends reinvested:"
                " set `column` to one that they share"
            )
    return _join(parts)


def join_curves(parts: Sequence[CurveHistory]) -> CurveHistory:
    """Return the curves that the parts make up, at every tenor that any of them has."""
    tenors = np.unique(np.concatenate([part.tenors for part in parts]))
    widened = []
    for part in parts:
        if part.quote != parts[0].quote:
            raise InputError(
                f"{parts[0].name} holds {parts[0].quote} rates and {part.name} {part.quote} rates,"
                " so they make no one history"
            )
        values = np.full((part.dates.size, tenors.size), np.nan)
        values[:, np.searchsorted(tenors, part.tenors)] = part.values
        widened.append(replace(part, values=values, tenors=tenors))
    return _join(widened)


def _join(parts: Sequence[HistoryT]) -> HistoryT:
    """Merge by date, in any order. Where files overlap, they must agree."""
    dates = np.unique(np.concatenate([part.dates for part in parts]))
    known, values = dates.copy(), np.full((dates.size, *parts[0].values.shape[1:]), np.nan)
    owners = np.zeros(dates.size, dtype=int)
    for number, part in enumerate(parts):
        rows = np.searchsorted(dates, part.dates)
        held = values[rows]
        clash = ~np.isclose(held, part.values, 1e-6, 0) & ~np.isnan(held + part.values)
        if clash.any():
            place = tuple(np.argwhere(clash)[0])
            row = rows[place[0]]
            raise InputError(
                f"{parts[owners[row]].name} and {part.name} disagree on {dates[row]}:"
                f" {held[place]:g} and {part.values[place]:g}. Download them together, or remove"
                " the wrong rows"
            )
        values[rows] = np.where(np.isnan(part.values), held, part.values)
        known[rows], owners[rows] = np.maximum(known[rows], part.known), number
    names = [part.name for part in parts]
    name = " + ".join(names if len(names) < 4 else [names[0], "…", names[-1]])
    notes.inform(f"{name}: joined {len(parts)} files, from {dates[0]} to {dates[-1]}")
    return replace(parts[0], name=name, dates=dates, known=known, values=values)
