"""The step that every policy in a book takes on every tick, compiled as one pass."""

from typing import Any, NamedTuple

import numpy as np

from hedgesim.contracts.accounts import death_claim
from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel

FEES, CHARGES, CLAIMS, PAYOUTS = range(4)


class State(NamedTuple):
    """The first five run over policies, and the next four over (policy, path)."""

    kind: Integers
    segment: Integers
    time: Array
    """Years since issue, or −1 for a policy that is not in force."""
    pace: Array
    alive: Array
    """The chance of having survived, when deaths were last settled."""
    in_force: Array
    account: Array
    death_base: Array
    """Empty unless a death benefit is paid at once."""
    opening_shortfall: Array
    flows: Array
    """Present values over (segment, cash flow, path)."""


@kernel
def carry(
    state: Any,
    step: float,
    kept: Array,
    income: Array,
    survival: Array,
    rollup: float,
    growth: Array,
    discount: Array,
) -> None:
    """Do what `Accounts.accrue` does and, unless `survival` is empty, `Accounts.die`.

    `kept`, `income` and `survival` are by kind, and `rollup` is the death benefit's force.
    """
    kinds, segments, times, paces, alive, in_force, account, death_base, opening, flows = state
    for n in range(kinds.size):
        if times[n] < 0.0:
            continue
        kind, segment = np.uint64(kinds[n]), np.uint64(segments[n])
        time = times[n] = times[n] + paces[n] * step
        share = 0.0
        if survival.size:
            year = min(int(time), survival.shape[1] - 2)
            before, after = survival[kind, np.uint64(year)], survival[kind, np.uint64(year + 1)]
            now = before + (time - year) * (after - before)
            share = 1.0 - now / alive[n] if alive[n] > 0.0 else 1.0
            alive[n] = now
        rolled = exp(rollup * time) if rollup != 0.0 else 1.0
        for p in range(growth.size):
            grown, dying = account[n, p] * growth[p], in_force[n, p] * share
            fee, left = grown * income[kind] * discount[p], grown * kept[kind]
            account[n, p] = left
            flows[segment, FEES, p] += (in_force[n, p] - dying / 2) * fee
            paid = dying * (left * discount[p] + fee / 2)
            if survival.size and death_base.size:
                guarantee = death_base[n, p] * rolled
                claim = dying * death_claim(guarantee, left, discount[p], opening[n, p])
                opening[n, p] = max(guarantee - left, 0.0) * discount[p]
                flows[segment, CLAIMS, p] += claim
                paid += claim
            flows[segment, PAYOUTS, p] += paid
            in_force[n, p] -= dying


@kernel
def add_rows(values: Array, into: Integers, totals: Array) -> None:
    """Add each row of `values` to the row of `totals` that `into` names."""
    for n in range(into.size):
        for p in range(values.shape[1]):
            totals[into[n], p] += values[n, p]


@kernel
def weighted_sums(
    in_force: Array, account: Array, base: Array, time: Array, rollup: float
) -> Array:
    """Return, on each path, the policies in force and their total account and guarantee."""
    sums = np.zeros((3, account.shape[1]))
    for p in range(account.shape[1]):
        policies = accounts = guarantees = 0.0
        for n in range(time.size):
            rolled = exp(rollup * time[n]) if rollup != 0.0 else 1.0
            policies += in_force[n, p]
            accounts += in_force[n, p] * account[n, p]
            guarantees += in_force[n, p] * base[n, p] * rolled
        sums[0, p], sums[1, p], sums[2, p] = policies, accounts, guarantees
    return sums
