"""Surrender once the guarantee looks worthless."""

from typing import Literal

from pydantic import Field

from hedgesim.behaviour.base import Behaviour
from hedgesim.state.decision import Choice, Situation


class Barrier(Behaviour):
    """Take the contract withdrawal, and surrender when the account reaches a barrier."""

    model: Literal["barrier"] = "barrier"
    barrier: float = Field(gt=0, le=20)
    """The account, as a multiple of the guarantee or benefit base, at which holders leave."""

    @property
    def always_withdraws(self) -> bool:
        return True

    def choose(self, situation: Situation) -> Choice:
        return Choice(surrender=1.0 * (situation.account >= self.barrier * situation.guarantee))
