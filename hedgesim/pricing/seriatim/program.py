"""Turn a trace into the instructions that `machine` runs.

A program has four sections. `START` works out what never changes, `FORWARD` runs for each step,
`BACKWARD` for each step in reverse, and `FINISH` forms the results. Whatever the backward sweep
needs of a step is kept in that step's frame, which is the tape of the adjoint method.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hedgesim.numerics.arrays import Array, Integers
from hedgesim.pricing.seriatim.machine import INSTRUCTION, LANES, Area, Code
from hedgesim.pricing.seriatim.tracing import Op, Operand, Symbol, Trace


@dataclass
class Recurrence:
    """Quantities that pass from step to step: states forward, and costates backward from 0."""

    trace: Trace
    first: dict[int, Symbol] = field(default_factory=dict)
    """Each state's value today, by slot."""
    next: dict[int, Symbol] = field(default_factory=dict)
    earlier: dict[int, Symbol] = field(default_factory=dict)
    """Each costate's value a step earlier, by slot."""

    def state(self, today: Operand) -> Symbol:
        state = self.trace.leaf(Op.STATE, len(self.first))
        self.first[state.slot], self.next[state.slot] = self.trace.symbol(today), state
        return state

    def carry(self, state: Symbol, value: Operand) -> None:
        self.next[state.slot] = self.trace.symbol(value)

    def costate(self) -> Symbol:
        costate = self.trace.leaf(Op.COSTATE, len(self.earlier))
        self.earlier[costate.slot] = costate
        return costate


class _Place(NamedTuple):
    area: Area
    register: int


_NOWHERE = _Place(Area.SCRATCH, 0)


def _ancestors(symbols: Iterable[Symbol], known: Collection[int] = ()) -> dict[int, Symbol]:
    """Return, by number, all that must be worked out to get `symbols` from what is `known`."""
    found: dict[int, Symbol] = {}
    waiting = list(symbols)
    while waiting:
        if (symbol := waiting.pop()).number not in found and symbol.number not in known:
            found[symbol.number] = symbol
            waiting += symbol.arguments
    return found


def pack(trace: Trace) -> tuple[Array, Integers]:
    """Return all the tables end to end, and where each one's row for each policy begins."""
    starts = np.cumsum([0, *(rows.size for rows, _ in trace.tables)])
    offsets = np.zeros((len(trace.tables), trace.policies), np.int64)
    for slot, (rows, row) in enumerate(trace.tables):
        offsets[slot] = starts[slot] + row * rows.shape[1]
    return np.concatenate([np.zeros(0), *(rows.ravel() for rows, _ in trace.tables)]), offsets


def assemble(loop: Recurrence, results: list[Symbol]) -> Code:
    """Return the code for `results`, which are of the last states and the first costates."""
    return _Assembler().code(loop, results)


def _needed(loop: Recurrence, results: list[Symbol]) -> tuple[list[Symbol], list[Symbol]]:
    """Return the states and costates on which `results` depend."""
    found: dict[int, Symbol] = {}
    roots, updates = results, {Op.STATE: loop.next, Op.COSTATE: loop.earlier}
    while roots:
        found |= (more := _ancestors(roots, found))
        roots = [updates[each.op][each.slot] for each in more.values() if each.op in updates]
    ordered = [found[number] for number in sorted(found)]
    return [s for s in ordered if s.op is Op.STATE], [s for s in ordered if s.op is Op.COSTATE]


class _Assembler:
    """Keeps only what is needed, fuses multiplications with additions, and reuses registers."""

    def __init__(self) -> None:
        self._start: list[tuple[int, ...]] = []
        self._steady: dict[int, _Place] = {}
        self._sizes = dict.fromkeys(Area, 0)
        self._free: list[_Place] = []

    def code(self, loop: Recurrence, results: list[Symbol]) -> Code:
        states, costates = _needed(loop, results)
        carried = {each.number: self._new(Area.COSTATES) for each in costates}
        later, earlier = [], []
        for state in states:
            first = self._unchanging(loop.first[state.slot])
            if loop.next[state.slot] is state:
                carried[state.number] = first
                continue
            place = carried[state.number] = self._new(Area.FRAME)
            self._start.append(_row(Op.COPY, 0, place, [first]))
            later.append((loop.next[state.slot], place._replace(area=Area.NEXT_FRAME)))
        for costate in costates:
            place = carried[costate.number]._replace(area=Area.NEXT_COSTATES)
            earlier.append((loop.earlier[costate.slot], place))
        ahead = _ancestors(symbol for symbol, _ in later)
        back = [symbol for symbol, _ in earlier]
        back += [each for symbol in _ancestors(back, ahead).values() for each in symbol.arguments]
        places = dict(carried)
        forward = self._section(later, places, {each.number for each in back})
        backward = self._section(earlier, places, set())
        outputs = [self._new(Area.SCRATCH) for _ in results]
        finish = self._section(list(zip(results, outputs, strict=True)), dict(carried), set())
        sections = [self._start, forward, backward, finish]
        return Code(
            np.array([row for section in sections for row in section], INSTRUCTION),
            np.cumsum([0, *map(len, sections)]),
            np.array([place.register * LANES for place in outputs]),
            *(self._sizes[area] * LANES for area in (Area.SCRATCH, Area.FRAME, Area.COSTATES)),
        )

    def _new(self, area: Area) -> _Place:
        self._sizes[area] += 1
        return _Place(area, self._sizes[area] - 1)

    def _unchanging(self, symbol: Symbol) -> _Place:
        if symbol.number not in self._steady:
            given = [self._unchanging(each) for each in symbol.arguments]
            self._steady[symbol.number] = place = self._new(Area.SCRATCH)
            self._start.append(_row(symbol.op, symbol.slot, place, given))
        return self._steady[symbol.number]

    def _section(
        self, targets: list[tuple[Symbol, _Place]], places: dict[int, _Place], taped: set[int]
    ) -> list[tuple[int, ...]]:
        """Return the instructions that fill `targets`. What is `taped` stays in `places`."""
        wanted = _ancestors((symbol for symbol, _ in targets), places)
        symbols = [wanted[number] for number in sorted(wanted) if wanted[number].varies]
        homes = {symbol.number: place for symbol, place in targets}
        steps = _fused(symbols, taped | set(homes))
        uses = Counter(each.number for _, _, _, given in steps for each in given)
        rows, temporary = [], set()

        def find(symbol: Symbol) -> _Place:
            return places[symbol.number] if symbol.varies else self._unchanging(symbol)

        for symbol, op, slot, given in steps:
            if symbol.number in homes:
                place = homes[symbol.number]
            elif symbol.number in taped:
                place = self._new(Area.FRAME)
            else:
                place = self._free.pop() if self._free else self._new(Area.SCRATCH)
                temporary.add(symbol.number)
            rows.append(_row(op, slot, place, [find(each) for each in given]))
            places[symbol.number] = place
            for each in given:  # only now, as a loop that writes where it reads is not vectorised
                uses[each.number] -= 1
                if each.number in temporary and not uses[each.number]:
                    self._free.append(places.pop(each.number))
        copies = [(find(symbol), place) for symbol, place in targets]
        return rows + [_row(Op.COPY, 0, to, [source]) for source, to in copies if source != to]


def _fused(symbols: list[Symbol], kept: set[int]) -> list[tuple[Symbol, Op, int, list[Symbol]]]:
    """Return each symbol with its operation, slot and arguments, once products are merged."""
    uses = Counter(each.number for symbol in symbols for each in symbol.arguments)
    steps: dict[int, tuple[Symbol, Op, int, list[Symbol]]] = {}
    for symbol in symbols:
        op, slot, given = symbol.op, symbol.slot, list(symbol.arguments)
        if op is Op.MULTIPLY and (scalars := [s for s in given if s.op is Op.SCALAR]):
            op, slot, given = Op.SCALE, scalars[0].slot, [s for s in given if s is not scalars[0]]
        for place, part in enumerate(given if op is Op.ADD else ()):
            is_spare = uses[part.number] == 1 and part.number not in kept
            if part.op is Op.MULTIPLY and is_spare and part.number in steps:
                _, op, slot, factors = steps.pop(part.number)
                op = Op.SCALE_ADD if op is Op.SCALE else Op.MULTIPLY_ADD
                given = [*factors, given[1 - place]]
                break
        steps[symbol.number] = symbol, op, slot, given
    return list(steps.values())


def _row(op: Op, slot: int, result: _Place, given: list[_Place]) -> tuple[int, ...]:
    places = [result, *given, *[_NOWHERE] * (3 - len(given))]
    return op, slot, *(part for place in places for part in (place.area, place.register * LANES))
