"""The map of what a policyholder who weighs their actions does, by moneyness and year."""

import numpy as np
import pandas as pd

from hedgesim.contracts.base import Stage
from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.curve import Curve
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.grid import Surface
from hedgesim.state.calendar import INSTANT
from hedgesim.state.day_rates import DayRates

_MONEYNESS = np.arange(1, 121) / 40
_LEAST_ALIVE = 0.01


def action_map(basis: Basis, surface: Surface, curve: Curve) -> pd.DataFrame:
    """Return the action on each date in the starting regime, with bases in their first ratio."""
    assert isinstance(basis.contract, VariableAnnuity)
    rules, size = basis.contract.rules(basis.survival), _MONEYNESS.size
    dates = basis.agenda.years[Stage.ACTION]
    dates = dates[(dates < rules.years - INSTANT) & (basis.survival(dates) > _LEAST_ALIVE)]
    regime = np.full(size, getattr(basis.market, "regime", 1) - 1)

    def value(later: PolicyState) -> Array:
        return surface.grid.read(surface.at(later.duration), later, regime, ())["value"]

    actions = []
    for time in dates:
        policy = rules.at_issue(size)._replace(time=time, rates=DayRates(curve.rolled(time)))
        policy = policy._replace(account=_MONEYNESS * rules.guarantee(policy))
        situation = rules.situation(policy, 1 / basis.steps_per_year, value)
        choice = basis.behaviour.decide(situation)
        due = np.broadcast_to(situation.withdrawal, size) > 0
        cases = [due * 0 + choice.surrender > 0.5, ~due, due * choice.withdrawal > 0]
        actions += np.select(cases, ["surrender", "stay", "withdraw"], "skip").tolist()
    grid = {"time": np.repeat(dates, size), "moneyness": np.tile(_MONEYNESS, dates.size)}
    return pd.DataFrame(grid | {"action": actions})
