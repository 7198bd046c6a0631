"""Run a traced program on many scenarios at once.

Each instruction acts on `LANES` scenarios, of one policy or of many, so that its loop vectorises
and the cost of choosing it is shared. One compiled kernel so serves every product and model.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.elementary import exp, log, quick_exp
from hedgesim.numerics.jit import inline, kernel
from hedgesim.numerics.normal import cdf_given
from hedgesim.numerics.random import Words
from hedgesim.pricing.seriatim.draws import normal_from, scrambled
from hedgesim.pricing.seriatim.tracing import Op

LANES = 64
CURVE_POINTS_A_YEAR = 48
TABLE_NODES = 302
INSTRUCTION = np.dtype(
    [("op", np.uint32), ("slot", np.uint32)]
    + [(name + part, np.uint32) for name in ("to", "a", "b", "c") for part in ("_area", "")]
)
_START, _FORWARD, _BACKWARD, _FINISH = range(4)
_ALIGNMENT = 64
_U = np.uint64


class Area(IntEnum):
    """Where a register is. Frames and costates move on at each step."""

    SCRATCH = 0
    FRAME = 1
    NEXT_FRAME = 2
    COSTATES = 3
    NEXT_COSTATES = 4


_AREAS = len(Area)


class Code(NamedTuple):
    instructions: NDArray[np.void]
    sections: Integers
    """Where each of the four begins, and the last ends."""
    results: Integers
    scratch: int
    """The size of that area, in numbers."""
    frame: int
    costates: int


class Product(NamedTuple):
    """What never changes about the policies of one product."""

    tables: Array
    rows: Integers
    """Where each table's row begins, over (table, policy)."""
    last_step: Integers
    """By policy."""
    normals: int
    """Drawn at each step."""


class Entries(NamedTuple):
    """The policies to value, each on one path of the world."""

    live: Integers
    """The entries that are in force. Neighbours should have about as many steps left."""
    policy: Integers
    first_step: Integers
    key: Words
    inputs: Array
    """Over (input, entry)."""


class Sampling(NamedTuple):
    """Each entry has `replicates` random shifts of the same Sobol points."""

    sobol: NDArray[np.uint32]
    """Over (dimension, point). A single point has one dimension, which stands for all."""
    replicates: int


class _Lanes(NamedTuple):
    entry: Words
    result: Words
    policy: Words
    first: Words
    last: Words
    step: Words
    key: Words
    point: Words
    rows: Words
    words: NDArray[np.uint32]
    drawn: NDArray[np.float32]


@kernel
def run(
    code: Code,
    product: Product,
    entries: Entries,
    sampling: Sampling,
    scalars: Array,
    curves: Array,
    sums: Array,
) -> None:
    """Add each scenario's results to `sums`, over (result, entry, replicate or just one)."""
    has_tape = code.sections[_FINISH] > code.sections[_BACKWARD]
    frames = product.last_step.max() + 2 if has_tape else 2
    tape = code.scratch + 2 * code.costates
    memory = np.empty(tape + frames * code.frame + _ALIGNMENT // 8)
    memory = memory[-memory.ctypes.data % _ALIGNMENT // 8 :]
    each, rows = np.zeros((8, LANES), _U), np.zeros((len(product.rows), LANES), _U)
    words, drawn = np.zeros(LANES, np.uint32), np.zeros(LANES, np.float32)
    lanes = _Lanes(
        each[0], each[1], each[2], each[3], each[4], each[5], each[6], each[7], rows, words, drawn
    )
    areas, totals = np.zeros(_AREAS, _U), sums.reshape(len(sums), -1)
    scenarios = entries.live.size * sampling.replicates * sampling.sobol.shape[1]
    for first in range(0, scenarios, LANES):
        count = min(LANES, scenarios - first)
        steps = _fill(lanes, first, count, product, entries, sampling, sums.shape[2])
        memory[code.scratch : tape] = 0.0
        last_turn = (2 * steps if has_tape else steps) + 1
        for turn in range(last_turn + 1):
            section, step, back = _FORWARD, max(turn - 1, 0), max(turn - 1 - steps, 0)
            if turn in (0, last_turn):
                section, step = (_FINISH, steps) if turn else (_START, 0)
            elif turn > steps:
                section, step = _BACKWARD, 2 * steps - turn
            areas[Area.FRAME.value] = tape + step % frames * code.frame
            areas[Area.NEXT_FRAME.value] = tape + (step + 1) % frames * code.frame
            areas[Area.COSTATES.value] = code.scratch + back % 2 * code.costates
            areas[Area.NEXT_COSTATES.value] = code.scratch + (back + 1) % 2 * code.costates
            for n in range(LANES):  # a lane that has ended repeats its last step, with no weight
                lanes.step[n] = min(lanes.first[n] + _U(step), lanes.last[n])
            program = code.instructions[code.sections[section] : code.sections[section + 1]]
            _execute(program, areas, memory, lanes, product, entries, sampling, scalars, curves)
        for k in range(code.results.size):
            for n in range(count):
                totals[k, lanes.result[n]] += memory[_U(code.results[k] + n)]


@kernel
def _fill(
    lanes: _Lanes,
    first: int,
    count: int,
    product: Product,
    entries: Entries,
    sampling: Sampling,
    kept: int,
) -> int:
    """Give each lane its scenario, and return the most steps that any has to take."""
    points, steps = sampling.sobol.shape[1], 0
    shifts, point = divmod(first, points)
    place, replicate = divmod(shifts, sampling.replicates)
    for n in range(LANES):
        entry = entries.live[place]
        policy, step = entries.policy[entry], entries.first_step[entry]
        lanes.entry[n], lanes.result[n] = entry, entry * kept + min(replicate, kept - 1)
        lanes.policy[n], lanes.first[n], lanes.last[n] = policy, step, product.last_step[policy]
        lanes.key[n], lanes.point[n] = scrambled(entries.key[entry], _U(replicate)), point
        steps = max(steps, product.last_step[policy] - step + 1)
        if n + 1 < count:  # spare lanes repeat the last scenario
            point += 1
            if point == points:
                point, replicate = 0, replicate + 1
            if replicate == sampling.replicates:
                replicate, place = 0, place + 1
    for table in range(len(product.rows)):
        for n in range(LANES):
            lanes.rows[table, n] = product.rows[table, lanes.policy[n]]
    return steps


@inline
def _node(place: float, nodes: int) -> tuple[np.uint64, float]:
    """Return the node before a place, and the share of the way to the next."""
    node = min(max(int(place), 0), nodes - 2)
    return _U(node), float(place - node)


@kernel
def _execute(
    program: NDArray[np.void],
    areas: Words,
    m: Array,
    lanes: _Lanes,
    product: Product,
    entries: Entries,
    sampling: Sampling,
    scalars: Array,
    curves: Array,
) -> None:
    """`m` is the memory. Unsigned offsets spare each loop its test for negative indices."""
    tables, inputs, sobol, width = product.tables, entries.inputs, sampling.sobol, _U(LANES)
    rows, steps, keys, words = lanes.rows, lanes.step, lanes.key, lanes.words
    entry, point, drawn, normals = lanes.entry, lanes.point, lanes.drawn, _U(product.normals)
    for number in range(program.size):
        row = program[number]
        op, slot, to = row["op"], _U(row["slot"]), areas[row["to_area"]] + row["to"]
        a, b = areas[row["a_area"]] + row["a"], areas[row["b_area"]] + row["b"]
        c = areas[row["c_area"]] + row["c"]
        if op == Op.MULTIPLY:
            for n in range(width):
                m[to + n] = m[a + n] * m[b + n]
        elif op == Op.SCALE_ADD:
            scalar = scalars[slot]
            for n in range(width):
                m[to + n] = scalar * m[a + n] + m[b + n]
        elif op == Op.MULTIPLY_ADD:
            for n in range(width):
                m[to + n] = m[a + n] * m[b + n] + m[c + n]
        elif op == Op.ADD:
            for n in range(width):
                m[to + n] = m[a + n] + m[b + n]
        elif op == Op.SCALE:
            scalar = scalars[slot]
            for n in range(width):
                m[to + n] = scalar * m[a + n]
        elif op == Op.SUBTRACT:
            for n in range(width):
                m[to + n] = m[a + n] - m[b + n]
        elif op == Op.EXP:
            for n in range(width):
                m[to + n] = quick_exp(m[a + n])
        elif op == Op.MAXIMUM:
            for n in range(width):
                m[to + n] = m[a + n] if m[a + n] > m[b + n] else m[b + n]
        elif op == Op.MINIMUM:
            for n in range(width):
                m[to + n] = m[a + n] if m[a + n] < m[b + n] else m[b + n]
        elif op == Op.GREATER:
            for n in range(width):
                m[to + n] = 1.0 if m[a + n] > m[b + n] else 0.0
        elif op == Op.WHERE:
            for n in range(width):
                chosen, other = m[b + n], m[c + n]
                m[to + n] = chosen if m[a + n] != 0.0 else other
        elif op == Op.DIVIDE:
            for n in range(width):
                m[to + n] = m[a + n] / m[b + n]
        elif op == Op.NORMAL:
            for n in range(width):
                words[n] = scrambled(keys[n], steps[n] * normals + slot) >> _U(32)
            if sobol.shape[1] > 1:
                for n in range(width):
                    words[n] ^= sobol[steps[n] * normals + slot, point[n]]
            for n in range(width):
                drawn[n] = normal_from(words[n])
            for n in range(width):  # apart, so that the loop above is all in single precision
                m[to + n] = drawn[n]
        elif op == Op.BY_STEP:
            for n in range(width):
                m[to + n] = tables[rows[slot, n] + steps[n]]
        elif op == Op.CURVE:
            for n in range(width):
                node, share = _node(m[a + n] * CURVE_POINTS_A_YEAR, curves.shape[1])
                low = curves[slot, node]
                m[to + n] = low + share * (curves[slot, node + _U(1)] - low)
        elif op == Op.COPY:
            for n in range(width):
                m[to + n] = m[a + n]
        elif op == Op.SQRT:
            for n in range(width):
                m[to + n] = math.sqrt(m[a + n])
        elif op == Op.LOG:
            for n in range(width):
                m[to + n] = log(m[a + n])
        elif op == Op.CDF:
            for n in range(width):
                m[to + n] = cdf_given(m[a + n], exp(-0.5 * m[a + n] * m[a + n]))
        elif op == Op.SCALAR:
            scalar = scalars[slot]
            for n in range(width):
                m[to + n] = scalar
        elif op == Op.INPUT:
            for n in range(width):
                m[to + n] = inputs[slot, entry[n]]
        elif op == Op.BY_POLICY:
            for n in range(width):
                m[to + n] = tables[rows[slot, n]]
        elif op == Op.SIGN:
            for n in range(width):
                m[to + n] = 1.0 if scrambled(keys[n], ~point[n]) >> _U(63) else -1.0
        else:
            for n in range(width):
                node, share = _node(m[a + n], TABLE_NODES)
                node += rows[slot, n] + steps[n] * _U(TABLE_NODES)
                slope = tables[node + _U(1)] - tables[node]
                m[to + n] = tables[node] + share * slope if op == Op.TABLE else slope
