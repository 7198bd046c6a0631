"""Fully hedged while the guarantee is in the money, and unhedged while it is not.

Use it as `strategy = "../strategies/stop_loss.py:StopLoss"`.
"""

import numpy as np

from hedgesim import Positions, Strategy, View


class StopLoss(Strategy):
    """Sell the whole account short below the guarantee, and buy it back above."""

    buffer: float = 0.02
    """How far past the guarantee the account must go, as a share of it, before a trade."""

    def target(self, view: View) -> Positions:
        account, guarantee = view.policy["account"], view.policy["guarantee"]
        was_short = view.held["index"] < 0
        trigger = guarantee * np.where(was_short, 1 + self.buffer, 1 - self.buffer)
        units = view.policy["in_force"] * account / view.market.index
        return {"index": np.where(account < trigger, -units, 0.0)}
