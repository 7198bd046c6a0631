"""The SimPy clock: whole ticks, with the events of one tick in a stated order."""

from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple

import numpy as np
import simpy
from simpy.events import EventPriority

from hedgesim.contracts.base import Stage
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT, Calendar

_RANKS = 100


class Duty(NamedTuple):
    """Something that is done on a schedule."""

    stage: Stage
    ticks: Iterable[int]
    action: Callable[[], None]
    rank: int = 0
    """Its place within the stage. Duties of equal stage and rank do not affect one another."""


class _Due(simpy.Event):
    """A timeout that, unlike SimPy's own, has a priority."""

    def __init__(self, environment: simpy.Environment, delay: float, priority: int) -> None:
        super().__init__(environment)
        self._ok, self._value = True, None
        environment.schedule(self, EventPriority(priority), delay)


class Clock:
    """Tick k is `times[k]` years from the start."""

    def __init__(self, calendar: Calendar, times: Array) -> None:
        self.calendar, self.times = calendar, times
        self.tick = 0
        self._times: list[float] = times.tolist()
        self._environment = simpy.Environment()

    @property
    def time(self) -> float:
        return self._times[self.tick]

    @property
    def last(self) -> int:
        return self.times.size - 1

    @property
    def all(self) -> range:
        return range(self.times.size)

    def ticks(self, times: Values) -> list[int]:
        """Return the distinct ticks at `times`, leaving out those after the end."""
        ticks = np.unique(self.times.searchsorted(np.atleast_1d(times) - INSTANT))
        return [int(tick) for tick in ticks[ticks <= self.last]]

    def when(self) -> str:
        """Return now as words for a message."""
        return self.calendar.describe(self.time)

    def run(self, duties: Iterable[Duty], until: int | None = None) -> None:
        """Run each duty as a SimPy process, to the end or through the tick `until`."""
        for duty in duties:
            self._environment.process(self._repeat(duty))
        try:
            self._environment.run(None if until is None else until + 1)
        except BaseException as error:
            # SimPy raises a copy, made from the arguments alone; the original says more.
            original = error.__cause__ if type(error.__cause__) is type(error) else error
            raise original from original.__cause__

    def interrupt(self, stage: Stage, action: Callable[[], None], rank: int = 0) -> None:
        """Schedule an event that no timetable foresaw, for later in this tick."""
        _Due(self._environment, 0, stage * _RANKS + rank).callbacks.append(lambda _: action())

    def _repeat(self, duty: Duty) -> Generator[simpy.Event, None, None]:
        environment, priority = self._environment, duty.stage * _RANKS + duty.rank
        for tick in duty.ticks:
            yield _Due(environment, tick - environment.now, priority)
            self.tick = tick
            duty.action()
