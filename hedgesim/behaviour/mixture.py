"""A population of policyholders who do not all behave alike."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hedgesim.behaviour.base import AnyBehaviour, Behaviour
from hedgesim.core.facts import Facts
from hedgesim.core.spec import Spec
from hedgesim.state.decision import Choice, Situation
from hedgesim.state.scale import Steps


class Group(Spec):
    """A share of the policyholders. Its other keys are those of its behaviour."""

    share: float = Field(gt=0, le=1)
    """The share of policies at issue."""
    behaviour: AnyBehaviour
    """Filled from the group's other keys."""

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "behaviour" in given:
            return given
        own = {key: value for key, value in given.items() if key == "share"}
        return own | {"behaviour": {key: given[key] for key in given if key != "share"}}


class Mixture(Behaviour):
    """Groups that each keep their own behaviour, and so their own accounts, for life."""

    model: Literal["mixture"] = "mixture"
    groups: list[Group] = Field(min_length=1)
    """Tables with a `share`, a `model` and that model's keys."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs((total := sum(group.share for group in self.groups)) - 1) > 1e-9:
            raise ValueError(f"the groups' shares add up to {total:g}, not 1")
        return self

    def choose(self, situation: Situation) -> Choice:
        raise NotImplementedError("each of the parts chooses for itself")

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        return {}  # each group answers for itself

    def parts(self) -> list[tuple[float, Behaviour]]:
        return [
            (group.share * share, part)
            for group in self.groups
            for share, part in group.behaviour.parts()
        ]

    def with_lapses_scaled(self, scale: Steps) -> Behaviour:
        scaled = [group.behaviour.with_lapses_scaled(scale) for group in self.groups]
        if all(new is group.behaviour for new, group in zip(scaled, self.groups, strict=True)):
            return self
        pairs = zip(self.groups, scaled, strict=True)
        return Mixture(groups=[Group(share=group.share, behaviour=new) for group, new in pairs])
