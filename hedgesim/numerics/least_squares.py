"""Many small least-squares problems with bounds and an L1 penalty, each solved to its optimum.

    minimise ‖X·w − y‖² + penalty × ‖w‖₁,    lower ≤ w ≤ upper

Gradient and coordinate methods stall when X is badly conditioned. This is Lawson and Hanson's
active-set method, with zero as one more place where a weight can rest. It factorises X itself, as
XᵀX would square the condition number. The problem is convex, so a point that meets the
Karush-Kuhn-Tucker conditions is a global optimum, and `violation` measures them afresh.
SciPy has no L1 penalty, and solves one problem a call.
"""

import math

import numpy as np

from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.jit import inline, kernel

_ROUNDING = 4e-16
# Damps a step, not the answer. Dependent columns then give a long step that a bound cuts short.
_DAMPING = 1e-12


def minimise(matrices: Array, targets: Array, lower: Array, upper: Array, penalty: float) -> Array:
    """Return the best weights. X is (problems, rows, columns); the bounds broadcast as w does."""
    shape = matrices.shape[0], matrices.shape[2]
    lower, upper = (np.array(np.broadcast_to(bound, shape), float) for bound in (lower, upper))
    if shape[1] == 1:
        column = matrices[:, :, 0]
        pull, size = (column * targets).sum(axis=1), (column * column).sum(axis=1)
        pull -= np.clip(pull, -penalty / 2, penalty / 2)
        return np.asarray(np.clip((pull / np.maximum(size, 1e-300))[:, None], lower, upper))
    weights = np.clip(0.0, lower, upper)
    matrices, targets = np.ascontiguousarray(matrices), np.ascontiguousarray(targets)
    _minimise(matrices, targets, lower, upper, penalty / 2, weights)
    return np.asarray(weights)


def violation(
    matrices: Array, targets: Array, lower: Array, upper: Array, penalty: float, weights: Array
) -> Array:
    """Return each problem's steepest feasible descent, as a share of the terms that form it.

    At an optimum it is a few times the rounding error of 1e-16.
    """
    sizes = np.abs(matrices)
    residuals = np.einsum("prc,pc->pr", matrices, weights) - targets
    slopes = 2 * np.einsum("prc,pr->pc", matrices, residuals)
    bulk = np.einsum("prc,pc->pr", sizes, np.abs(weights)) + np.abs(targets)
    scales = 2 * np.linalg.norm(matrices, axis=1) * np.linalg.norm(bulk, axis=1)[:, None] + penalty
    up = (-slopes - np.where(weights < 0, -penalty, penalty)) * (weights < upper)
    down = (slopes - np.where(weights > 0, -penalty, penalty)) * (weights > lower)
    return np.asarray((np.maximum(np.maximum(up, down), 0) / np.maximum(scales, 1e-300)).max(1))


@inline
def _residual(x: Array, y: Array, w: Array, residual: Array) -> float:
    """Fill in y − X·w, and return the size of the terms that form it."""
    bulk = 0.0
    for i in range(y.size):
        residual[i], size = y[i], abs(y[i])
        for j in range(w.size):
            residual[i] -= x[i, j] * w[j]
            size += abs(x[i, j] * w[j])
        bulk += size * size
    return math.sqrt(bulk)


@inline
def _best_step(
    x: Array, norms: Array, residual: Array, pulls: Array, free: Integers, work: Array, step: Array
) -> None:
    """Fill in the step of the `free` weights that minimises ‖X·step − residual‖² + 2·pulls·step.

    Each row of `work` is a unit column with its damping below it; the last is the residual.
    Householder reflections turn them into the triangle R and Qᵀ·residual.
    """
    rows, count = residual.size, free.size
    for a in range(count + 1):
        for i in range(rows):
            work[a, i] = x[i, free[a]] / norms[free[a]] if a < count else residual[i]
        for b in range(count):
            work[a, rows + b] = _DAMPING if a == b else 0.0
    for a in range(count):
        end, length = rows + a + 1, 0.0
        for i in range(a, end):
            length += work[a, i] ** 2
        diagonal = -math.copysign(math.sqrt(length), work[a, a])
        work[a, a] -= diagonal
        for b in range(a + 1, count + 1):
            overlap = 0.0
            for i in range(a, end):
                overlap += work[a, i] * work[b, i]
            overlap /= diagonal * work[a, a]
            for i in range(a, end):
                work[b, i] += overlap * work[a, i]
        work[a, a] = diagonal
    for a in range(count):
        step[a] = pulls[free[a]] / norms[free[a]]
        for b in range(a):
            step[a] -= work[a, b] * step[b]
        step[a] /= work[a, a]
    for a in range(count - 1, -1, -1):
        step[a] = work[count, a] - step[a]
        for b in range(a + 1, count):
            step[a] -= work[b, a] * step[b]
        step[a] /= work[a, a]
    for a in range(count):
        step[a] /= norms[free[a]]


@inline
def _advance(w: Array, step: Array, free: Integers, floors: Array, ceilings: Array) -> int:
    """Take as much of the step as the limits allow. Return how many weights are still free."""
    share, blocked = 1.0, -1
    for a, j in enumerate(free):
        room = (ceilings[j] if step[a] > 0 else floors[j]) - w[j]
        if abs(room) < share * abs(step[a]):
            share, blocked = abs(room / step[a]), a
    for a, j in enumerate(free):
        w[j] = min(max(w[j] + share * step[a], floors[j]), ceilings[j])
    if blocked < 0:
        return free.size
    j = free[blocked]
    w[j], free[blocked] = ceilings[j] if step[blocked] > 0 else floors[j], free[-1]
    return free.size - 1


@kernel
def _minimise(
    matrices: Array, targets: Array, lower: Array, upper: Array, pull: float, weights: Array
) -> None:
    rows, columns = matrices.shape[1:]
    residual, work = np.empty(rows), np.empty((columns + 1, rows + columns))
    norms, pulls, step = np.empty(columns), np.empty(columns), np.empty(columns)
    floors, ceilings, free = np.empty(columns), np.empty(columns), np.empty(columns, np.int64)
    for p in range(weights.shape[0]):
        x, y, w, count = matrices[p], targets[p], weights[p], 0
        for j in range(columns):
            norms[j] = 0.0
            for i in range(rows):
                norms[j] += x[i, j] ** 2
            norms[j] = math.sqrt(norms[j])
        for _ in range(20 * columns):
            steepest = _ROUNDING * _residual(x, y, w, residual)
            chosen, side = -1, 0.0
            for j in range(columns):
                slope = 0.0
                for i in range(rows):
                    slope += x[i, j] * residual[i]
                way = 1.0 if slope > (pull if w[j] > 0 else -pull) else -1.0
                if w[j] == 0:
                    way = math.copysign(1.0, slope)
                sign = math.copysign(1.0, w[j]) if w[j] else way
                gain = way * (slope - sign * pull)
                if gain > steepest * norms[j] > 0 and w[j] != (upper if way > 0 else lower)[p, j]:
                    steepest, chosen, side = gain / norms[j], j, sign
            if chosen < 0:
                break
            pulls[chosen] = side * pull
            floors[chosen], ceilings[chosen] = lower[p, chosen], upper[p, chosen]
            if pull and side > 0:
                floors[chosen] = max(floors[chosen], 0.0)
            elif pull:
                ceilings[chosen] = min(ceilings[chosen], 0.0)
            if chosen not in free[:count]:  # if it is, the last step needs refining
                free[count] = chosen
                count += 1
            while count:
                _best_step(x, norms, residual, pulls, free[:count], work, step)
                before, count = count, _advance(w, step, free[:count], floors, ceilings)
                if count == before:
                    break
                _residual(x, y, w, residual)
