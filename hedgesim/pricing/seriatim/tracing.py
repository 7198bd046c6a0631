"""Record what NumPy code does to a policy's state, so that it can be compiled and differentiated.

A `Symbol` stands in for an array. Code that is given one runs as usual: whatever it works out from
dates and terms alone is a real array over (policy, step), and is kept as a table. Only its
arithmetic on symbols is recorded. The engine so follows `Rules` without restating them.
"""

from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import reduce
from typing import NoReturn, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from hedgesim.numerics.arrays import Array, Integers, Values


class Op(IntEnum):
    """What a symbol is. Those before `COPY` have no arguments."""

    SCALAR = 0
    STATE = 1
    COSTATE = 2
    INPUT = 3
    SIGN = 4
    BY_POLICY = 5
    BY_STEP = 6
    NORMAL = 7
    COPY = 8
    ADD = 9
    SUBTRACT = 10
    MULTIPLY = 11
    DIVIDE = 12
    MAXIMUM = 13
    MINIMUM = 14
    GREATER = 15
    WHERE = 16
    EXP = 17
    LOG = 18
    SQRT = 19
    CDF = 20
    CURVE = 21
    TABLE = 22
    TABLE_SLOPE = 23
    MULTIPLY_ADD = 24
    SCALE = 25
    SCALE_ADD = 26


Operand: TypeAlias = "Symbol | Values"
_VARYING = frozenset({Op.STATE, Op.COSTATE, Op.BY_STEP, Op.NORMAL, Op.TABLE, Op.TABLE_SLOPE})
_ROUNDING, _TINY = 1e-13, 1e-100


class UntraceableError(Exception):
    """Code did something to a symbol that cannot be recorded."""


class Symbol(NDArrayOperatorsMixin):
    """One number for each scenario of each policy."""

    def __init__(self, trace: "Trace", op: Op, arguments: tuple["Symbol", ...], slot: int) -> None:
        self.trace, self.op, self.arguments, self.slot = trace, op, arguments, slot
        self.number = len(trace.symbols)
        """Its place in the order of recording, which is after its arguments."""
        self.varies: bool = op in _VARYING or any(each.varies for each in arguments)
        """Whether it changes from step to step."""
        self.literal: float | None = None

    def __hash__(self) -> int:
        return self.number

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Operand, **keys: object
    ) -> "Symbol":
        if method != "__call__" or set(keys) - {"out"} or ufunc not in _UFUNCS:
            raise UntraceableError(f"numpy.{ufunc.__name__}")
        return _UFUNCS[ufunc](self.trace, *map(self.trace.symbol, operands))

    def __array_function__(
        self, function: Callable[..., object], _: object, given: tuple[Operand, ...], keys: object
    ) -> "Symbol | bool":
        if function in (np.any, np.all):  # a short cut is never taken: it may hold for only some
            return function is np.any
        if function is np.where:
            return self.trace.where(*map(self.trace.symbol, given))
        if function is np.clip:
            value, low, high = map(self.trace.symbol, given)
            return self.trace.record(Op.MINIMUM, self.trace.record(Op.MAXIMUM, value, low), high)
        raise UntraceableError(f"numpy.{function.__name__}")

    def __array__(self, *given: object, **keys: object) -> NoReturn:
        raise UntraceableError("a conversion to an array")

    def __bool__(self) -> NoReturn:
        raise UntraceableError("a branch on the policy's state")


class Trace:
    """The symbols of one step, each recorded once, and the tables that they read."""

    def __init__(self, policies: int, steps: int, scalars: int) -> None:
        """The first `scalars` are given afresh at each valuation."""
        self.policies, self.steps, self.given = policies, steps, scalars
        self.symbols: list[Symbol] = []
        self.literals: list[float] = []
        self.tables: list[tuple[Array, Integers]] = []
        """Each table's distinct rows, and which of them is each policy's."""
        self.smoothing: Callable[[Symbol], Operand] | None = None
        """While set, a comparison of two amounts is a ramp, whose width this gives from the second.
        The derivative along a path would otherwise miss the jump that the comparison makes."""
        self._known: dict[object, Symbol] = {}

    def leaf(self, op: Op, slot: int = 0, *arguments: Symbol) -> Symbol:
        key = op, slot, *(each.number for each in arguments)
        if key not in self._known:
            self._known[key] = Symbol(self, op, arguments, slot)
            self.symbols.append(self._known[key])
        return self._known[key]

    def symbol(self, operand: Operand) -> Symbol:
        """Return a symbol for a number, or for an array over (policy, step)."""
        if isinstance(operand, Symbol):
            return operand
        values = np.array(operand, float, ndmin=2, copy=None)
        first = float(values.flat[0])
        if (np.abs(values - first) <= _ROUNDING * abs(first)).all():
            if first not in self._known:
                self._known[first] = self.leaf(Op.SCALAR, self.given + len(self.literals))
                self._known[first].literal = first
                self.literals.append(first)
            return self._known[first]
        if (values == values[:, :1]).all():
            return self.leaf(Op.BY_POLICY, self._store(values[:, :1]))
        return self.leaf(Op.BY_STEP, self._store(values))

    def _store(self, values: Array) -> int:
        digests = (values * np.sqrt(np.arange(values.shape[1]) + np.pi)).sum(axis=1)
        _, firsts, row = np.unique(digests, return_index=True, return_inverse=True)
        if not np.array_equal(values[firsts][row], values):
            firsts = row = np.arange(len(values))
        rows, row = values[firsts], np.broadcast_to(row, self.policies)
        for slot, (other, other_row) in enumerate(self.tables):
            if np.array_equal(rows, other) and np.array_equal(row, other_row):
                return slot
        self.tables.append((rows, row))
        return len(self.tables) - 1

    def table(self, values: Array, row: Integers, place: Symbol) -> Symbol:
        """Interpolate `values`, over (row, step, node), at a fractional node."""
        self.tables.append((values.reshape(len(values), -1), row))
        return self.leaf(Op.TABLE, len(self.tables) - 1, place)

    def record(self, op: Op, *operands: Operand) -> Symbol:
        """Return the result of an operation, simplified where an operand is 0 or 1."""
        given = [self.symbol(operand) for operand in operands]
        literals = [each.literal for each in given]
        if op in _FOLDS and None not in literals:
            return self.symbol(float(_FOLDS[op](*literals)))
        if op in (Op.ADD, Op.MULTIPLY):
            given.sort(key=lambda each: (each.literal is not None, each.number))
        first, last = given[0], given[-1]
        if op is Op.MULTIPLY and last.literal == 0:
            return last
        if last.literal == _IDENTITIES.get(op, np.nan):
            return first
        if op is Op.SUBTRACT and first is last:
            return self.symbol(0.0)
        if op in (Op.MAXIMUM, Op.MINIMUM) and first is last:
            return first
        return self.leaf(op, 0, *given)

    def where(self, condition: Symbol, chosen: Symbol, other: Symbol) -> Symbol:
        if condition.literal is not None or chosen is other:
            return chosen if condition.literal else other
        if self.smoothing:
            return self.total((condition * chosen, (1 - condition) * other))
        return self.leaf(Op.WHERE, 0, condition, chosen, other)

    def greater(self, first: Symbol, second: Symbol, or_equal: bool = False) -> Symbol:
        if not self.smoothing or 0 in (first.literal, second.literal):
            if or_equal:
                return self.record(Op.SUBTRACT, 1.0, self.record(Op.GREATER, second, first))
            return self.record(Op.GREATER, first, second)
        width = self.smoothing(second)
        return self.symbol(np.clip((first - second + width / 2) / (width + _TINY), 0.0, 1.0))

    def total(self, operands: Iterable[Operand]) -> Symbol:
        return reduce(lambda a, b: self.record(Op.ADD, a, b), operands, self.symbol(0.0))


_IDENTITIES = {Op.ADD: 0.0, Op.SUBTRACT: 0.0, Op.MULTIPLY: 1.0, Op.DIVIDE: 1.0}
_IDENTITIES |= {Op.MINIMUM: np.inf, Op.MAXIMUM: -np.inf}
_FOLDS: dict[Op, np.ufunc] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.MAXIMUM: np.maximum,
    Op.MINIMUM: np.minimum,
    Op.GREATER: np.greater,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.SQRT: np.sqrt,
}


def _recorder(op: Op) -> Callable[..., Symbol]:
    return lambda trace, *operands: trace.record(op, *operands)


_UFUNCS: dict[np.ufunc, Callable[..., Symbol]] = {f: _recorder(op) for op, f in _FOLDS.items()}
_UFUNCS |= {
    np.greater: Trace.greater,
    np.power: lambda _, a, b: a if b.literal == 1 else np.exp(b * np.log(np.maximum(a, _TINY))),
    np.negative: lambda _, a: -1.0 * a,
    np.expm1: lambda _, a: np.exp(a) - 1,
    np.less: lambda _, a, b: b > a,
    np.greater_equal: lambda trace, a, b: trace.greater(a, b, or_equal=True),
    np.less_equal: lambda _, a, b: 1 - (a > b),
    np.not_equal: lambda _, a, b: (a > b) + (b > a),
    np.equal: lambda _, a, b: 1 - (a != b),
    np.bitwise_and: lambda _, a, b: a * b,
    np.bitwise_or: lambda _, a, b: np.maximum(a, b),
    np.invert: lambda _, a: 1 - a,
}


def adjoints(seeds: Iterable[tuple[Symbol, Operand]], by: list[Symbol]) -> list[Symbol]:
    """Return the derivative of Σ seed × symbol by each of `by`, in one reverse sweep.

    This is adjoint algorithmic differentiation: Giles and Glasserman, "Smoking Adjoints".
    """
    trace = by[0].trace
    forward, active = list(trace.symbols), {each.number for each in by}
    for symbol in forward:
        if symbol.op is not Op.GREATER and any(a.number in active for a in symbol.arguments):
            active.add(symbol.number)
    parts: dict[int, list[Operand]] = {}
    for symbol, seed in seeds:
        parts.setdefault(symbol.number, []).append(seed)
    for symbol in reversed(forward):
        if symbol.number in active and symbol.number in parts:
            adjoint = trace.total(parts[symbol.number])
            for place, argument in enumerate(symbol.arguments):
                if argument.number in active:
                    parts.setdefault(argument.number, []).append(_pull(symbol, place, adjoint))
    return [trace.total(parts.get(each.number, ())) for each in by]


def _pull(symbol: Symbol, place: int, adjoint: Symbol) -> Operand:
    """Return `adjoint` times the derivative of `symbol` by one of its arguments."""
    trace, first, last = symbol.trace, symbol.arguments[0], symbol.arguments[-1]
    zero = trace.symbol(0.0)
    match symbol.op:
        case Op.ADD:
            return adjoint
        case Op.SUBTRACT:
            return -adjoint if place else adjoint
        case Op.MULTIPLY:
            return trace.record(Op.MULTIPLY, adjoint, symbol.arguments[1 - place])
        case Op.DIVIDE:
            share = trace.record(Op.DIVIDE, adjoint, last)
            return -trace.record(Op.MULTIPLY, share, symbol) if place else share
        case Op.MAXIMUM | Op.MINIMUM:
            # A tie goes to the second, so that max(account − paid, 0) has no slope once empty.
            pair = (first, last) if symbol.op is Op.MAXIMUM else (last, first)
            sides = (zero, adjoint) if place else (adjoint, zero)
            return trace.where(trace.record(Op.GREATER, *pair), *sides)
        case Op.WHERE:
            sides = (adjoint, zero) if place == 1 else (zero, adjoint)
            return trace.where(first, *sides) if place else zero
        case Op.EXP:
            return trace.record(Op.MULTIPLY, adjoint, symbol)
        case Op.LOG:
            return trace.record(Op.DIVIDE, adjoint, first)
        case Op.TABLE:
            slope = trace.leaf(Op.TABLE_SLOPE, symbol.slot, first)
            return trace.record(Op.MULTIPLY, adjoint, slope)
    raise UntraceableError(f"the derivative of {symbol.op.name.lower()}")
