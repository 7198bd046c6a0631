"""Policyholders who weigh what each action is worth.

Forsyth and Vetzal, "An Optimal Stochastic Control Framework for Determining the Cost of Hedging
of Variable Annuities", section 4. Value is linear in a partial action, so only whole ones compete.
"""

from typing import ClassVar, Literal

import numpy as np

from hedgesim.behaviour.base import Behaviour
from hedgesim.core.spec import NonNegative
from hedgesim.numerics.arrays import Values
from hedgesim.state.decision import Choice, Situation

# Where surrender is open at any time, staying is never worth less, so a tie must mean leaving.
# This share of the account covers the rounding in an engine's surface.
_TIE = 1e-7


def best_choice(situation: Situation, hurdle: Values = 0.0) -> Choice:
    """Return the action worth most, if it beats the contract withdrawal by more than `hurdle`."""
    best = situation.worth(Choice()) + hurdle
    withdrawal: Values = 1.0
    if np.any(situation.withdrawal):
        skipping = situation.worth(Choice(withdrawal=0.0))
        withdrawal, best = np.where(skipping > best, 0.0, 1.0), np.maximum(best, skipping)
    take_up: Values = 1.0
    if np.any(situation.income_value):
        waiting = situation.worth(Choice(take_up=0.0))
        take_up, best = np.where(waiting > best, 0.0, 1.0), np.maximum(best, waiting)
    if not np.any(situation.can_surrender):
        return Choice(withdrawal, take_up=take_up)
    leaving = situation.worth(Choice(surrender=1.0, take_up=0.0)) + _TIE * situation.account > best
    leaving = leaving & situation.can_surrender
    return Choice(np.where(leaving, 1.0, withdrawal), leaving * 1.0, take_up=take_up * ~leaving)


class Optimal(Behaviour):
    """The worst case for the insurer: skip, withdraw or surrender, whichever costs it most."""

    model: Literal["optimal"] = "optimal"

    needs_values: ClassVar[bool] = True
    is_optimal: ClassVar[bool] = True

    def choose(self, situation: Situation) -> Choice:
        return best_choice(situation)


class Threshold(Behaviour):
    """Keep to the contract withdrawal unless another action gains enough."""

    model: Literal["threshold"] = "threshold"
    threshold: NonNegative
    """The gain per original life needed, in contract withdrawals (or guarantees, if none)."""

    needs_values: ClassVar[bool] = True

    def choose(self, situation: Situation) -> Choice:
        gain = self.threshold * situation.regular_payment
        return best_choice(situation, gain / np.maximum(situation.survival, 1e-100))
