"""What a behaviour must provide, and how one is read from a scenario."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from hedgesim.behaviour import BEHAVIOURS
from hedgesim.core import plugins
from hedgesim.core.errors import InputError, PluginError
from hedgesim.core.facts import NO_SURRENDER, NO_WITHDRAWALS, Facts, idle_if
from hedgesim.core.spec import Age, Share, Spec, number_or_table
from hedgesim.numerics.arrays import Flags, Values
from hedgesim.state.calendar import INSTANT
from hedgesim.state.decision import Choice, Situation
from hedgesim.state.scale import Steps
from hedgesim.state.terms import Term, terms_used


class Behaviour(Spec):
    """A rule for what policyholders do. Its fields are its keys in a scenario.

    The loop asks it on paths and engines ask it on their grids, backward in time. So it must
    keep no memory, and may depend on amounts only through their ratios.
    """

    model: str = "plug-in"
    """The name of the behaviour, or `file.py:Class`."""

    needs_values: ClassVar[bool] = False
    """Whether `choose` calls `situation.worth`, for which an engine is solved."""
    surrenders: ClassVar[bool] = True
    is_optimal: ClassVar[bool] = False
    """Whether holders do whatever is worth most, at any instant that they may."""
    is_passive: ClassVar[bool] = False
    """Whether they ignore the maturity and death benefits."""
    is_traceable: ClassVar[bool] = True
    """Whether the seriatim engine may pass it symbols for amounts. If not, it is tabulated."""

    @abstractmethod
    def choose(self, situation: Situation) -> Choice:
        """Return what policyholders do. Surrender is ignored on dates that do not allow it."""

    def decide(self, situation: Situation) -> Choice:
        """Return `choose`, with surrenders only where the contract allows them."""
        choice, allowed = self.choose(situation), situation.can_surrender
        if np.all(allowed):
            return choice
        if not np.any(allowed):
            return replace(choice, surrender=0.0, partial_surrender=0.0)
        surrender, part = choice.surrender * allowed, choice.partial_surrender * allowed
        return replace(choice, surrender=surrender, partial_surrender=part)

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        is_moot = not facts.can_surrender and self.surrenders
        is_moot &= not (facts.can_annuitise and not self.always_withdraws)
        return idle_if(
            is_moot and not (facts.can_withdraw and not self.always_withdraws), NO_SURRENDER, ""
        )

    @property
    def always_withdraws(self) -> bool:
        """Whether holders take some of every contract withdrawal."""
        return False

    @property
    def terms(self) -> frozenset[Term]:
        """Its features that only some engines can value."""
        return frozenset()

    @property
    def rate_tenor(self) -> float:
        """The longest term of the interest rates that it reads."""
        return 0.0

    @property
    def start_ages(self) -> dict[float, float]:
        """The shares of holders by age at the first withdrawal, if those are its `parts`."""
        return {}

    def parts(self) -> list[tuple[float, "Behaviour"]]:
        """Return the groups of policyholders, with the share of each."""
        return [(1.0, self)]

    def with_lapses_scaled(self, scale: Steps) -> "Behaviour":
        """Return the behaviour with its lapse rates multiplied, or itself if it has none."""
        return self


class Planned(Behaviour):
    """A behaviour whose withdrawals and take-up follow a plan, whatever the market does."""

    utilisation: Share = 1.0
    """The share of the contract withdrawal that is taken."""
    first_withdrawal_age: Age | dict[Age, Share] | None = None
    """The age before which nothing is withdrawn, or the shares of holders by that age, such as
    `{ 65 = 0.4, 70 = 0.6 }`. Without it, they start as soon as they may."""
    excess_withdrawal: float = Field(default=0.0, ge=0)
    """Taken on top of each contract withdrawal, as a share of it, unless that would empty the
    account. It pays the surrender charge, and cuts the guarantees pro rata."""
    take_up: Share = 1.0
    """The share that takes an income benefit, on each date that it beats the account."""

    @field_validator("first_withdrawal_age", mode="wrap")
    @classmethod
    def _age_or_shares(cls, given: Any, check: Any) -> Any:
        value = number_or_table(given, check)
        if isinstance(value, dict) and abs((total := sum(value.values())) - 1) > 1e-9:
            raise ValueError(f"the shares add up to {total:g}, not 1")
        return value

    @model_validator(mode="after")
    def _excess_is_on_top(self) -> Self:
        if self.excess_withdrawal and self.utilisation < 1:
            raise ValueError("excess_withdrawal is on top of a whole withdrawal: drop utilisation")
        return self

    @property
    def start_ages(self) -> dict[float, float]:
        ages = self.first_withdrawal_age
        return (
            {age: share for age, share in ages.items() if share} if isinstance(ages, dict) else {}
        )

    def parts(self) -> list[tuple[float, Behaviour]]:
        return [
            (share, self.model_copy(update={"first_withdrawal_age": age}))
            for age, share in self.start_ages.items()
        ] or [(1.0, self)]

    @property
    def terms(self) -> frozenset[Term]:
        return terms_used(
            {
                Term.FIRST_WITHDRAWAL_AGE: self.first_withdrawal_age,
                Term.EXCESS_WITHDRAWAL: self.excess_withdrawal,
            }
        )

    def has_started(self, situation: Situation) -> Flags | bool:
        """Return whether the holder is old enough to want withdrawals."""
        if not (first := self.first_withdrawal_age):
            return True
        assert not isinstance(first, dict), "each of the parts chooses for itself"
        if situation.age is None:
            raise InputError("contract.age is missing: behaviour.first_withdrawal_age needs it")
        return situation.age > first - INSTANT

    def planned(self, situation: Situation) -> Choice:
        """Return the day's withdrawals and take-up."""
        share = self.utilisation * self.has_started(situation)
        excess: Values = 0.0
        if self.excess_withdrawal:
            wanted = self.excess_withdrawal * share * situation.withdrawal
            left = situation.account - situation.withdrawal
            excess = np.where(left > wanted, wanted / np.maximum(left, 1e-300), 0.0)
        return Choice(share, excess=excess, take_up=self.take_up)

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        keys = ("utilisation", "first_withdrawal_age", "excess_withdrawal")
        idle = idle_if(not facts.can_withdraw, NO_WITHDRAWALS, *keys)
        return idle | idle_if(not facts.can_annuitise, "there is no income_benefit", "take_up")

    @property
    def always_withdraws(self) -> bool:
        return self.utilisation > 0 and not self.first_withdrawal_age


class Static(Planned):
    """Take the contract withdrawal on every date, and never surrender."""

    model: Literal["static"] = "static"

    surrenders: ClassVar[bool] = False
    is_passive: ClassVar[bool] = True

    def choose(self, situation: Situation) -> Choice:
        return self.planned(situation)


class _Plugin(Behaviour):
    """A user's behaviour, with its answers checked."""

    rule: Any

    is_traceable: ClassVar[bool] = False

    @property
    def needs_values(self) -> bool:  # type: ignore[override]
        return bool(getattr(self.rule, "needs_values", False))

    def choose(self, situation: Situation) -> Choice:
        who, when = f"the behaviour {self.model}", f"at year {np.max(situation.time):.4g}"
        with plugins.blame(who, when):
            choice = self.rule.choose(situation)
            if not isinstance(choice, Choice):
                raise PluginError(f"{who} must return a Choice, not {type(choice).__name__}")
            shares = {name: np.asarray(getattr(choice, name), float) for name in Choice.__slots__}
            for name, share in shares.items():
                np.broadcast_to(share, np.shape(situation.account))
                if not ((share >= 0) & (share <= 1)).all():
                    raise PluginError(f"{who} returned a {name} that is not from 0 to 1 {when}")
        return Choice(**shares)


def parse(given: Any) -> Any:
    """Return the behaviour that a table, a name or a Python object describes."""
    keys = dict(given) if isinstance(given, dict) else {"model": given}
    model = keys.pop("model", "static")
    if plugins.is_reference(model):
        return _Plugin(
            model=model, rule=plugins.construct(plugins.load_class(model), keys, "choose")
        )
    if isinstance(model, str):
        return BEHAVIOURS.choose(model).model_validate(keys)
    rule = plugins.construct(model, keys, "choose")
    built_in = type(rule).__module__.startswith("hedgesim.behaviour")
    return rule if built_in else _Plugin(model=type(rule).__name__, rule=rule)


AnyBehaviour = Annotated[SerializeAsAny[Behaviour], BeforeValidator(parse)]
