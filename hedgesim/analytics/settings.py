"""The `[report]` table of a scenario."""

from hedgesim.core.spec import Spec


class ReportSettings(Spec):
    """What the report measures."""
