"""The accounts of a book's policies, each in its own mix of funds."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hedgesim.contracts.accounts import Accounts
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.state.market import FundState, MarketState


class PolicyAccounts(Accounts):
    """An entry for each policy and path, with the paths varying fastest."""

    def __init__(self, rules: Rules, policy: PolicyState) -> None:
        super().__init__(rules, policy)
        self.time, self.funds = policy.time, policy.funds

    def exposure(self, growth: Values | None = None) -> PolicyState:
        return super().exposure(growth)._replace(funds=self.funds)


def entries_of(policy: PolicyState, entries: Integers) -> PolicyState:
    """Return a copy of some entries."""

    def picked(values: Values) -> Values:
        return np.take(values, entries) if np.ndim(values) else values

    assert policy.kind is not None
    return PolicyState(
        picked(policy.time),
        policy.account[entries],
        {name: base[entries] for name, base in policy.bases.items()},
        policy.kind[entries],
        picked(policy.locked_rate),
        funds=policy.funds and {name: picked(share) for name, share in policy.funds.items()},
    )


def by_entry(values: Array, policies: int) -> Array:
    """Repeat an array over paths for each policy."""
    return np.full(policies, values[0]) if values.size == 1 else np.tile(values, policies)


def as_entries_see(market: MarketState, policies: int, growth: Array | None = None) -> MarketState:
    """Return the market with a discount factor, and any growth of the accounts, for each entry."""
    account = market.account if growth is None else FundState(growth, {})
    return replace(market, discount=by_entry(market.discount, policies), account=account)


def drifted(
    shares: Mapping[str, Values], growths: Mapping[str, Values]
) -> tuple[Array, dict[str, Values]]:
    """Return the growth of accounts whose funds grow by so much, and their shares afterwards."""
    balances = {name: np.multiply(share, growths[name]) for name, share in shares.items()}
    growth = np.maximum(sum(balances.values()), 1e-300)
    for balance in balances.values():
        balance /= growth
    return growth, dict(balances)
