"""A table of what holders choose, for a plug-in behaviour, which cannot be traced."""

from dataclasses import fields, replace
from typing import cast

import numpy as np

from hedgesim.behaviour.base import Behaviour
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.pricing.portfolio import Portfolio
from hedgesim.pricing.seriatim.machine import TABLE_NODES
from hedgesim.pricing.seriatim.tracing import Operand, Symbol, Trace
from hedgesim.state.decision import Choice, Situation

SMOOTHING = 0.04
"""The share of an amount over which a jump in behaviour is spread."""
_LOWEST, _SPACING, _SAMPLES = -6.0, 0.03, 6
"""Nodes of ln(account / guarantee), after a first for an empty account. Each is a cell's mean."""
_MOST_CELLS = 5e6
_BY_LIFE = {"age", "survival", "benefit_values"}
_BY_RATES = {"zero_rate", "income_value"}
_SURRENDERS = ("surrender", "partial_surrender")


def no_values(policy: PolicyState) -> Array:
    raise InputError("a behaviour that calls situation.worth must set needs_values = True")


class ChoiceTable:
    """A plug-in's choices by step and by ln(account / guarantee), for each kind of policy."""

    def __init__(
        self, behaviour: Behaviour, product: Rules, portfolio: Portfolio, ends: Array, length: float
    ) -> None:
        self._behaviour, self._product, self._portfolio = behaviour, product, portfolio
        self._ends, self._length = ends, length
        self._read: set[str] = set()
        longest, probe = (
            np.argmax(portfolio.own["term"], keepdims=True),
            np.exp(np.arange(-9, 9) / 4),
        )
        usual = self._ask(longest, probe)
        if len(product.at_issue(1).bases) > 1 or (
            product.withdrawals and product.withdrawals.has_bands
        ):
            for scale in (0.02, 0.5, 2.0):
                if not np.allclose(usual, self._ask(longest, probe, scale)):
                    self._refuse("depends on more than the account and the leading benefit base")
        by_life = bool(self._read & _BY_LIFE) or any(
            rider.until_age is not None for rider in product.riders.values()
        )
        told = [x for name, x in portfolio.own.items() if name == "term" or "." in name]
        told += [portfolio.lives.fraction, 1.0 * portfolio.lives.row] * by_life
        _, firsts, self._row = np.unique(np.array(told), True, True, axis=1)
        if firsts.size * ends.size * TABLE_NODES > _MOST_CELLS:
            self._refuse(f"tells {firsts.size:,} kinds of policy apart, too many to tabulate")
        places = np.arange(TABLE_NODES - 1)[:, None] + (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
        ratios = np.append(np.zeros(_SAMPLES), np.exp(_LOWEST + _SPACING * places))
        cells = (len(Choice.__slots__), ends.size, TABLE_NODES, _SAMPLES)
        self._tables = np.stack(
            [self._ask(first, ratios).reshape(cells).mean(axis=-1) for first in firsts[:, None]], 1
        )

    def _refuse(self, fault: str) -> None:
        raise InputError(
            f"the seriatim engine cannot value the behaviour {self._behaviour.model}, which"
            f' {fault}: set engine.name = "pde"'
        )

    def _ask(self, policy: Integers, ratios: Array, scale: float = 1.0) -> Array:
        """Return one policy's choices, over (field, step × ratio), with other amounts scaled."""
        entries = np.repeat(policy, self._ends.size * ratios.size)
        rules = self._portfolio.rules(self._product, entries)
        time = np.minimum(np.repeat(self._ends, ratios.size), rules.term)
        (leader, base), *others = (
            replace(self._product, premium=1.0).at_issue(time.size).bases.items()
        )
        state = PolicyState(time, base, {leader: base} | {n: x * scale for n, x in others})
        account = rules.guarantee(state) * np.tile(ratios, self._ends.size)
        state = state._replace(account=account, locked_rate=0.0 if scale == 1 else scale / 20)
        situation = _NoIncome(**vars(rules)).situation(state, self._length, no_values)
        choice = self._behaviour.decide(self._watched(situation))
        return np.array(
            [np.broadcast_to(getattr(choice, n), time.shape) for n in Choice.__slots__], float
        )

    def _watched(self, situation: Situation) -> Situation:
        table = self

        class Watched(Situation):
            def __getattribute__(self, name: str) -> object:
                if name in _BY_RATES:
                    table._refuse(f"reads situation.{name}")
                table._read.add(name)
                return super().__getattribute__(name)

        return Watched(**{each.name: getattr(situation, each.name) for each in fields(situation)})

    def choice(self, trace: Trace, moneyness: Symbol, share_of_step: Operand) -> Choice:
        """Return the choice at a ratio of account to guarantee."""
        place = np.clip((np.log(moneyness + 1e-100) - _LOWEST) / _SPACING + 1, 0, TABLE_NODES - 1)
        shares: dict[str, Values] = {}
        for name, table in zip(Choice.__slots__, self._tables, strict=True):
            is_level = (table == table[..., :1]).all()
            share = table[self._row, :, 0] if is_level else trace.table(table, self._row, place)
            shares[name] = cast(Values, share * share_of_step if name in _SURRENDERS else share)
        return Choice(**shares)


class _NoIncome(Rules):
    """A table serves on every day, so it cannot show the day's price of an annuity."""

    def income_value(self, policy: PolicyState) -> Values:
        return 0.0
