"""Policyholders who hold one contract and behave alike, on a block of paths."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hedgesim.behaviour.base import Behaviour
from hedgesim.contracts.base import Policies, Stage
from hedgesim.core.errors import InputError
from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.base import Engine
from hedgesim.simulation.business import EXPERIENCE, Log
from hedgesim.simulation.decrements import Decrements
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_MORTALITY, _BEHAVIOUR = EXPERIENCE
_ALIKE = {
    Stage.PAYMENT: "pay",
    Stage.ARREARS: "open_date",
    Stage.SETTLEMENT: "settle",
    Stage.FEE: "collect",
}
"""The method of `Policies` for each stage in which nothing can differ from what is assumed."""


@dataclass(frozen=True)
class Group:
    """A share of the policyholders: what they do, and what the hedger takes them to do."""

    share: float
    behaviour: Behaviour
    engine: Engine
    """The hedger's."""
    holder: Engine | None
    """The policyholder's own, if they weigh what each action is worth."""
    gross: Engine | None
    """The hedger's without fee income, if behaviour does not depend on that."""

    @property
    def assumed(self) -> Behaviour:
        return self.engine.basis.behaviour

    def engine_of(self, gross: bool) -> Engine:
        if not gross:
            return self.engine
        if self.gross is None:
            raise InputError(
                "the gross liability is not defined without fees, or where the assumed behaviour"
                " weighs them:"
                ' hedge liability = "net", or assume another behaviour'
            )
        return self.gross

    def assuming(self, model: Market, coarser: bool = False) -> "Group":
        """Return the group with another model in place of the hedger's."""
        old, settings = self.engine.basis.market, self.engine.basis.settings
        if model is old and not coarser:
            return self
        if coarser:
            settings = settings.model_copy(update={"refinement": max(settings.refinement - 1, -2)})

        def change(engine: Engine) -> Engine:
            if engine.basis.market is not old:
                return engine
            return engine.under(engine.basis.but(market=model, settings=settings))

        return self.with_engines(change)

    def with_holders_under(self, old: Market, new: Market) -> "Group":
        if self.holder is None or self.holder.basis.market is not old:
            return self
        return replace(self, holder=self.holder.under(self.holder.basis.but(market=new)))

    def with_engines(self, change: Callable[[Engine], Engine]) -> "Group":
        """Return the group with each engine changed. Shared engines stay shared."""
        engine = change(self.engine)
        holder = engine if self.holder is self.engine else self.holder and change(self.holder)
        return replace(self, engine=engine, holder=holder, gross=self.gross and change(self.gross))


class Cohort:
    """A group's policies, and their experience: the gain from events not going as assumed.

    Experience is measured by playing the rest of the day on a copy of the policies, a shadow, to
    which the assumed deaths or actions happen instead.
    """

    def __init__(
        self,
        group: Group,
        policies: Policies,
        decrements: Decrements,
        market: MarketState,
        log: Log | None,
        priced_on: MarketState | None = None,
    ) -> None:
        """In a book `market` has an entry for each policy, and engines read `priced_on`."""
        self._priced_on = priced_on or market
        self.group = group.with_engines(lambda engine: engine.for_block())
        self.policies, self._decrements, self._market, self._log = policies, decrements, market, log
        self.experience = {name: np.zeros(market.paths) for name in EXPERIENCE}
        self._shadows: dict[str, Policies] = {}
        self._years = group.engine.basis.contract.years
        self._surprises = group.behaviour is not group.assumed or (
            decrements.are_drawn and group.behaviour.surrenders
        )
        if log:
            policies.log = lambda event, amount: log(event, amount=amount)

    def play(self, stage: Stage, deaths: tuple[Values, Values | None] | None = None) -> None:
        """Run one stage of a date. `deaths` are the arguments of `die`."""
        if stage is Stage.ACTION:
            self.act()
        elif stage is not Stage.DEATH:
            self.each(_ALIKE[stage])
        elif deaths is not None:
            self.die(*deaths)

    def each(self, method: str) -> None:
        """Call a method of `Policies` that happens alike to the policies and their shadows."""
        for policies in (self.policies, *self._shadows.values()):
            getattr(policies, method)(self._market)

    def die(self, chance: Values, assumed: Values | None) -> None:
        """Settle deaths. `assumed` is the hedger's chance, if it may differ from what happens."""
        policies = self.policies
        if assumed is not None:
            self._shadows[_MORTALITY] = policies.copy()
            self._shadows[_MORTALITY].die(assumed, self._market)
        share = self._decrements.share("death", chance, policies.in_force)
        if self._log:
            self._log("death", units=share * policies.in_force)
        policies.die(share, self._market)

    def act(self) -> None:
        group, policies, market = self.group, self.policies, self._market
        policies.observe(market)
        choice = self._decide(group.behaviour, group.holder)
        expected = choice
        if self._surprises:
            self._shadows[_BEHAVIOUR] = policies.copy()
            if group.behaviour is not group.assumed:
                expected = self._decide(group.assumed, group.engine)
        for shadow in self._shadows.values():
            shadow.act(expected, market)
        leaving = self._decrements.share("lapse", choice.surrender, policies.in_force)
        policies.act(replace(choice, surrender=leaving), market)

    def _decide(self, behaviour: Behaviour, engine: Engine | None) -> Any:
        def value(exposure: Any) -> Array:
            if engine is None:
                raise InputError(f"the behaviour {behaviour.model} must set needs_values = True")
            return engine.value(exposure, self._priced_on, ("value",))["value"]

        return behaviour.decide(self.policies.situation(value))

    def surrender(self, chance: Array) -> None:
        """Surrender policies in a way that the hedger has not assumed.

        Nobody gives up a guaranteed income for an empty account.
        """
        chance = chance * self.policies.has_cash_value()
        if _BEHAVIOUR not in self._shadows:
            self._shadows[_BEHAVIOUR] = self.policies.copy()
        leaving = self._decrements.share("lapse", chance, self.policies.in_force)
        self.policies.surrender(leaving, self._market)

    def review(self) -> None:
        """Book the day's experience."""
        if not self._shadows:
            return
        after, owed = self.policies, self._owed(self.policies)
        for name in (_BEHAVIOUR, _MORTALITY):
            if name in self._shadows:
                shadow, surplus = self._shadows.pop(name), self.surplus(after, owed)
                # Deaths change how many policies there are, and not what each is worth.
                owed = owed if name == _MORTALITY else self._owed(shadow)
                self.experience[name] += surplus - self.surplus(shadow, owed)
                after = shadow

    def surplus(self, shadow: Policies | None = None, owed: Values | None = None) -> Array:
        """Return the present value of cash so far, less the liability of `owed` a policy."""
        policies = shadow or self.policies
        owed = self._owed(policies) if owed is None else owed
        total = policies.total({"value": np.asarray(owed)}, policies.exposure(), self._market)[
            "value"
        ]
        return policies.net_cash() - total * self._market.discount

    def _owed(self, policies: Policies) -> Values:
        if self._has_ended:
            return 0.0
        return self.group.engine.value(policies.exposure(), self._priced_on, ("value",))["value"]

    @property
    def _has_ended(self) -> bool:
        time = self.policies.time  # in a book it is an array, and the engine knows who has ended
        return not isinstance(time, np.ndarray) and time > self._years - INSTANT

    def value(
        self, greeks: Collection[str], market: MarketState, gross: bool, growth: Values | None
    ) -> Greeks:
        engine = self.group.engine_of(gross)
        if self._has_ended:
            return {name: np.zeros(market.paths) for name in greeks}
        exposure = self.policies.exposure(growth)
        found = engine.value(exposure, market, greeks)
        return self.policies.total({name: found[name] for name in greeks}, exposure, market)
