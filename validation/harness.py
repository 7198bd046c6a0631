"""The shape of a section of docs/reference/validation.md."""

from dataclasses import dataclass
from pathlib import Path

PUBLISHERS_DATA = Path(__file__).parents[2] / "shared" / "data"
"""Where the files that may not be distributed are looked for."""


@dataclass(frozen=True)
class Row:
    case: str
    published: float | None
    """The paper's figure, if it gives one."""
    independent: float | None
    """The figure that ours must match, found by another method."""
    ours: float
    tolerance: float | None
    """How far ours may be from `independent`, or from `published` if there is no other."""
    reason: str = ""
    """Why ours differs from the published figure, where it does."""
    places: int = 2

    @property
    def reference(self):
        return self.published if self.independent is None else self.independent

    @property
    def is_checked(self):
        """Whether there is anything to test ours against. Other rows are only shown."""
        return self.tolerance is not None and self.reference is not None

    @property
    def fails(self):
        return self.is_checked and not abs(self.ours - self.reference) <= self.tolerance


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    """Markdown that names the paper, the inputs, the units and the independent method."""
    rows: list[Row]

    @property
    def failures(self):
        return [row for row in self.rows if row.fails]

    def markdown(self):
        lines = [f"## {self.title}", "", self.text.strip(), ""]
        lines += ["| Case | Published | Independent | Ours | Tolerance | Why it differs |"]
        lines += ["|---|--:|--:|--:|--:|---|"]
        for row in self.rows:
            published = "" if row.published is None else f"{row.published:.10g}"
            figures = [
                "" if x is None else f"{x:.{row.places}f}" for x in (row.independent, row.ours)
            ]
            tolerance = f"{row.tolerance:.3g}" if row.is_checked else "not checked"
            reason = "**Outside the tolerance.** " * row.fails + row.reason
            lines.append(f"| {' | '.join([row.case, published, *figures, tolerance, reason])} |")
        return "\n".join(lines)
