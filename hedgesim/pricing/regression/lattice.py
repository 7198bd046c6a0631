"""The PDE's grid, with an axis for every benefit base that moves on its own."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedgesim.contracts.parameters import PREMIUM
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.elementary import log
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.lookup import at_place
from hedgesim.pricing.pde.grid import Grid, free_riders, resets
from hedgesim.state.sensitivity import Greeks

_STEP, _HIGHEST = 0.09, 12.0
"""The spacing of a ratio's nodes around its value at issue, and their reach, as multiples of it."""


@dataclass(frozen=True)
class Lattice(Grid):
    """Its lines are all the combinations of the free bases' ratios to the leading one."""

    axes: dict[str, Array]

    @classmethod
    def of(cls, grid: Grid, rules: Rules, level: int) -> "Lattice":
        frees, bases = free_riders(rules), rules.at_issue(1).bases
        step = _STEP * 2.0 ** (-level / 2) * (1.5 if len(frees) > 1 else 1)
        axes = {name: bases[name][0] / grid.unit * _axis(rules, name, step) for name in frees}
        fixed = {name: base for name, base in grid.fixed.items() if name not in frees}
        account = grid.lowest, grid.spacing, grid.nodes
        return cls(
            *account,
            grid.leader,
            fixed,
            None,
            step,
            grid.unit,
            axes,
            followers=grid.followers,
            locked_rates=grid.locked_rates,
        )

    @cached_property
    def ratios(self) -> Array:
        """One entry for each line."""
        return np.zeros(math.prod(axis.size for axis in self.axes.values()))

    def _by_ratio(self, name: str) -> Array:
        if name not in self.axes:
            return super()._by_ratio(name)
        return np.meshgrid(*self.axes.values(), indexing="ij")[[*self.axes].index(name)].ravel()

    def read(
        self,
        table: Array,
        policy: PolicyState,
        regime: Array | Integers | None,
        greeks: Collection[str],
    ) -> Greeks:
        """Interpolate a table over (basis function, line, account) at a policy's points.

        `regime` is each point's one basis function, or a row of them all, or None if there is one.
        """
        account = policy.account
        base = policy.bases[self.leader] if self.leader else np.full(account.size, self.unit)
        ratios = np.empty((len(self.axes), account.size))
        for k, name in enumerate(self.axes):
            ratios[k] = policy.bases[name] / np.maximum(base, 1e-300)
        values, functions = table[..., None], np.ones((account.size, 1))
        if regime is not None and regime.ndim == 2:
            values, functions, regime = table.transpose(1, 2, 0), np.asarray(regime, float), None
        layer = self.layer(policy, None if regime is None else np.asarray(regime, np.int64))
        found = _read(
            np.ascontiguousarray(values).reshape(-1, self.ratios.size, *values.shape[-2:]),
            np.zeros(account.size, np.int64) if layer is None else layer,
            functions,
            np.concatenate([np.empty(0), *self.axes.values()]),
            np.cumsum([0, *(axis.size for axis in self.axes.values())]),
            ratios,
            self.lowest,
            self.spacing,
            account,
            base,
        )
        return dict(zip(("value", "delta", "gamma"), found, strict=True))


def _axis(rules: Rules, rider: str, step: float) -> Array:
    """Return nodes for a ratio that starts at 1, on the sides to which events can move it."""
    leader = next(iter(rules.riders.values()))
    if rider == PREMIUM and leader.cap:  # value has a kink at the cap, so the axis ends there
        least = min(float(rules.growth(next(iter(rules.riders)), rules.years)), 1.0) / leader.cap
        least *= float((leader.guarantee or rules.premium) / rules.premium)
        return np.geomspace(min(least, 0.99), 1.0, max(math.ceil(-math.log(least) / step), 3) + 1)
    falls = resets(leader) or "withdrawal" in rules.riders
    rises = rider in rules.riders and resets(rules.riders[rider])
    # Even in asinh(2 ln((1 + ratio) / 2)), which puts a node on 0 and most of them near 1.
    low, high = np.arcsinh(2 * np.log([1 / 2, (1 + _HIGHEST) / 2]))
    step = -low / max(math.ceil(-low / step), 3)
    places = np.arange(
        round(low / step) if falls else 0, math.ceil(high / step) + 1 if rises else 1
    )
    return np.asarray(np.maximum(2 * np.exp(np.sinh(step * places) / 2) - 1, 0.0))


@kernel
def _read(
    values: Array,
    first: Integers,
    functions: Array,
    axes: Array,
    starts: Integers,
    ratios: Array,
    lowest: float,
    spacing: float,
    account: Array,
    base: Array,
) -> Array:
    """Blend the four account nodes around each point over lines and functions, then interpolate."""
    frees, nodes, width = len(ratios), values.shape[2], values.shape[3]
    found, near, blend = np.empty((3, account.size)), np.empty(4), np.empty((4, width))
    lines, weights = np.empty(frees, np.int64), np.empty((frees, 4))
    for i in range(account.size):
        place = (log(account[i] / base[i]) - lowest) / spacing if base[i] else 0.0
        node = int(min(max(place - 1, 0.0), nodes - 4.0))
        for f in range(frees):
            axis = axes[starts[f] : starts[f + 1]]
            ratio = min(ratios[f, i], axis[-1])
            line = lines[f] = min(max(np.searchsorted(axis, ratio) - 2, 0), axis.size - 4)
            for a in range(4):
                weights[f, a] = 1.0
                for b in range(4):
                    if a != b:
                        weights[f, a] *= (ratio - axis[line + b]) / (
                            axis[line + a] - axis[line + b]
                        )
            beyond = (ratios[f, i] - ratio) / (axis[-1] - axis[-2])  # a straight line
            weights[f, 2] -= beyond
            weights[f, 3] += beyond
        blend[:] = 0.0
        for corner in range(1 << 2 * frees):
            line, weight = 0, 1.0
            for f in range(frees):
                a = (corner >> 2 * f) & 3
                line, weight = (
                    line * (starts[f + 1] - starts[f]) + lines[f] + a,
                    weight * weights[f, a],
                )
            for k in range(4):
                for p in range(width):
                    blend[k, p] += weight * values[first[i], line, node + k, p]
        near[:] = 0.0
        for p in range(width):
            for k in range(4):
                near[k] += blend[k, p] * functions[i, p]
        found[0, i], found[1, i], found[2, i] = at_place(
            near, 0, 4, lowest + node * spacing, spacing, place - node, account[i], base[i]
        )
    return found
