"""Kang and Ziveyi's method of lines, as a check on the default engine.

It solves in the account, the variance and the short rate together, so it also checks the default
engine's reduction to two dimensions. riccati.py has the method.
"""

from hedgesim.contracts.base import Stage
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.heston import grid, riccati
from hedgesim.pricing.heston.engine import HestonPdeEngine


class MethodOfLinesEngine(HestonPdeEngine):
    name = "method_of_lines"

    _reduces = False
    _march = staticmethod(riccati.march)
    _accounts = staticmethod(grid.uniform)

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        if refusal := super().refusal(basis):
            return refusal
        if Stage.ACTION in basis.agenda.continuous and not basis.is_american:
            return "it allows surrender at any time only by optimal holders"
        return None

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        return False
