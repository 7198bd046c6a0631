"""The log of events and trades on the paths that keep a full ledger."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.simulation.business import Log
from hedgesim.simulation.clock import Clock
from hedgesim.simulation.output import Columns, Piece

_FIGURES = {"units": 0, "price": 1, "amount": 2, "cost": 3}


def dated(clock: Clock, ticks: Integers) -> Columns:
    """Return the `time` of each tick, and its `date` if the world has dates."""
    times = clock.times[ticks]
    dates = clock.calendar.dates(times)
    return {"time": times} | ({} if dates is None else {"date": dates})


class Journal:
    def __init__(self, clock: Clock, first: int, kept: int) -> None:
        self._clock, self._first, self._kept = clock, first, kept
        self._entries: dict[str | None, list[tuple[int, str, str, Array]]] = defaultdict(list)
        self._blank = np.full((len(_FIGURES), kept), np.nan)

    def of(self, hedge: str | None) -> Log | None:
        """Return the log of a hedge, or with None of the business, if any path is kept."""
        return partial(self._add, hedge) if self._kept else None

    def _add(self, hedge: str | None, event: str, instrument: str = "", **given: Values) -> None:
        figures = self._blank.copy()
        for name, values in given.items():
            is_longer = isinstance(values, np.ndarray) and values.size > self._kept
            figures[_FIGURES[name]] = np.asarray(values)[: self._kept] if is_longer else values
        self._entries[hedge].append((self._clock.tick, event, instrument, figures))

    def pieces(self) -> Iterator[Piece]:
        """Return a row for each event on each path where it moved anything, path by path."""
        for hedge, entries in self._entries.items():
            *labels, rows = zip(*entries, strict=True)
            ticks, events, instruments = map(np.array, labels)
            figures = np.concatenate(rows).reshape(len(rows), *self._blank.shape)
            moved = np.nan_to_num(figures[:, [0, 2]]).any(axis=1)
            path, entry = np.nonzero(moved.T)
            columns = {"path": self._first + path, **dated(self._clock, ticks[entry])}
            columns |= {"event": events[entry], "instrument": instruments[entry]}
            columns |= {name: figures[entry, k, path] for name, k in _FIGURES.items()}
            yield Piece("events", hedge, columns)
