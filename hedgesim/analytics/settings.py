"""The `[report]` table of a scenario."""

import datetime
from typing import Annotated, TypeAlias

from pydantic import Field, field_validator

from hedgesim.analytics.actual import ActualPnl
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.spec import NonNegative, Spec

Windows: TypeAlias = dict[str, tuple[datetime.date, datetime.date]]


class ReportSettings(Spec):
    """What the report measures."""

    levels: list[Annotated[float, Field(gt=0, lt=1)]] = Field([0.95, 0.99], min_length=1)
    """The levels of VaR and TVaR (CTE). The first is the one that sentences and charts use."""
    risk_aversion: NonNegative = 0.5
    """The cost worth paying to cut the standard deviation of P&L by 1. It picks the hedge."""
    target_effectiveness: float | None = Field(default=None, gt=0, lt=1)
    """Pick instead the cheapest hedge that removes this share of the variance, such as 0.95."""
    windows: Windows = Field(default_factory=dict)
    """On one history: periods to report in place of the crises, as `name = [first, last]`."""
    error_factor: float = Field(default=0.05, ge=0.05, le=1)
    """VM-21's E: the share of the hedge's credit in CTE70 that is given back."""
    actual_pnl: ActualPnl | None = None
    """In history: the company's own hedge P&L, to compare with each modelled hedge's."""

    @field_validator("windows")
    @classmethod
    def _in_order(cls, windows: Windows) -> Windows:
        for name, (first, last) in windows.items():
            if last <= first:
                raise ValueError(f"{name!r} ends on {last}, which is not after its start, {first}")
        return windows

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        has_target = self.target_effectiveness is not None
        return idle_if(
            has_target, "report.target_effectiveness picks the hedge", "risk_aversion"
        ) | idle_if(not facts.is_history, "a simulated world has no dates", "windows")
