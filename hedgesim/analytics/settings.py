"""The `[report]` table of a scenario."""

from typing import Annotated

from pydantic import Field

from hedgesim.analytics.actual import ActualPnl
from hedgesim.core.spec import NonNegative, Spec


class ReportSettings(Spec):
    """What the report measures."""

    levels: list[Annotated[float, Field(gt=0, lt=1)]] = Field([0.95, 0.99], min_length=1)
    """The levels of VaR and TVaR (CTE). The first is the one that sentences and charts use."""
    risk_aversion: NonNegative = 0.5
    """The mean P&L worth giving up to cut its standard deviation by 1. It picks the best hedge."""
    error_factor: float = Field(default=0.05, ge=0.05, le=1)
    """VM-21's E: the share of the hedge's credit in CTE70 that is given back."""
    actual_pnl: ActualPnl | None = None
    """In history: the company's own hedge P&L, to compare with each modelled hedge's."""
