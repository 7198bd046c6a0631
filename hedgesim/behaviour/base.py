"""What a behaviour must provide, and how one is read from a scenario."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from hedgesim.behaviour import BEHAVIOURS
from hedgesim.core import plugins
from hedgesim.core.errors import PluginError
from hedgesim.core.facts import NO_SURRENDER, NO_WITHDRAWALS, Facts, idle_if
from hedgesim.core.spec import Share, Spec
from hedgesim.state.decision import Choice, Situation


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
    """Whether they ignore the account and the guarantees altogether."""

    @abstractmethod
    def choose(self, situation: Situation) -> Choice:
        """Return what policyholders do. Surrender is ignored on dates that do not allow it."""

    def decide(self, situation: Situation) -> Choice:
        """Return `choose`, with surrenders only where the contract allows them."""
        choice, allowed = self.choose(situation), situation.can_surrender
        if np.all(allowed):
            return choice
        if not np.any(allowed):
            return Choice(choice.withdrawal)
        surrender, part = choice.surrender * allowed, choice.partial_surrender * allowed
        return Choice(choice.withdrawal, surrender, part)

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        is_moot = not facts.can_surrender and self.surrenders
        return idle_if(
            is_moot and not (facts.can_withdraw and not self.always_withdraws), NO_SURRENDER, ""
        )

    @property
    def always_withdraws(self) -> bool:
        """Whether holders take some of every contract withdrawal."""
        return False

    def parts(self) -> list[tuple[float, "Behaviour"]]:
        """Return the groups of policyholders, with the share of each."""
        return [(1.0, self)]

    def with_lapses_scaled(self, scale: float) -> "Behaviour":
        """Return the behaviour with its lapse rates multiplied, or itself if it has none."""
        return self


class Static(Behaviour):
    """Take the contract withdrawal on every date, and never surrender."""

    model: Literal["static"] = "static"
    utilisation: Share = 1.0
    """The share of the contract withdrawal that is taken."""

    surrenders: ClassVar[bool] = False
    is_passive: ClassVar[bool] = True

    def choose(self, situation: Situation) -> Choice:
        return Choice(withdrawal=self.utilisation)

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        return idle_if(not facts.can_withdraw, NO_WITHDRAWALS, "utilisation")

    @property
    def always_withdraws(self) -> bool:
        return self.utilisation > 0


class _Plugin(Behaviour):
    """A user's behaviour, with its answers checked."""

    rule: Any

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
