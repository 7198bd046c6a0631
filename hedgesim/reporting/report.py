"""A result's report: its findings, tables and charts, in Python and as one HTML file."""

import os
from collections.abc import Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import ValidationError

from hedgesim.analytics.outcome import stated_settings
from hedgesim.analytics.settings import ReportSettings
from hedgesim.core.errors import InputError
from hedgesim.core.files import drafting
from hedgesim.core.registry import suggest
from hedgesim.reporting import page
from hedgesim.reporting.combining import combine
from hedgesim.reporting.parts import Chart, Table
from hedgesim.reporting.sections import (
    assumptions,
    attribution,
    cascade,
    choice,
    distribution,
    effectiveness,
    exhibits,
    opening,
    periods,
    stress_grid,
    sweep,
    through_time,
    vm21,
)
from hedgesim.reporting.subject import Subject
from hedgesim.studies.result import Result
from hedgesim.studies.storage import load
from hedgesim.studies.study import explain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECTIONS = (
    cascade.section,
    sweep.section,
    opening.section,
    periods.by_period,
    distribution.by_date_of_sale,
    effectiveness.section,
    attribution.section,
    periods.worst_stretches,
    choice.section,
    distribution.section,
    through_time.section,
    stress_grid.section,
    exhibits.segments,
    exhibits.policyholders,
    exhibits.static_portfolios,
    vm21.section,
    exhibits.others,
    assumptions.section,
)
_NOTEBOOK_STYLE = "width: 100%; height: 44rem; border: 0; background: white"


class Report:
    """Get one from `hedgesim.report`."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._lead = subject, assumptions.lead(subject)
        sections = [made for make in _SECTIONS if (made := make(subject))]
        self._opening, self._sections = opening.verdict(subject, sections)
        parts = [part for section in (self._opening, *self._sections) for part in section.parts]
        self._charts = {part.name: part for part in parts if isinstance(part, Chart)}
        self._tables = [part for part in parts if isinstance(part, Table)]
        self.verdict = subject.verdict
        """The recommended `hedge`, with its `reason` and `remarks`."""
        self.findings = self.verdict.sentences + [s for one in sections for s in one.findings]
        """The verdict's sentences, and then those that open each section."""
        self.tables: dict[str, pd.DataFrame] = {table.name: table.frame for table in self._tables}
        """Every table, by name, unrounded."""

    @property
    def charts(self) -> list[str]:
        """The names that `figure` takes."""
        return list(self._charts)

    def figure(self, name: str) -> "Figure":
        """Draw a chart as a new matplotlib figure."""
        from hedgesim.reporting.charts.figure import figure_of

        if name not in self._charts:
            raise InputError(f"this report has no chart {name!r}; {suggest(name, self._charts)}")
        return figure_of(self._charts[name].plot())

    @cached_property
    def html(self) -> str:
        return page.render(self._subject, self._lead, self._opening, self._sections)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the HTML. An earlier file is replaced only once the new one is whole."""
        path, html = Path(path), self.html
        with drafting(path) as draft:
            draft.write_text(html, encoding="utf-8")
        return path

    def to_excel(self, path: str | os.PathLike[str]) -> Path:
        """Write the verdict and the page's tables as a workbook, in the same way."""
        from hedgesim.reporting.workbook import write_workbook

        tables = [table for table in self._tables if table.place != "python"]
        write_workbook(self._subject, self._lead, tables, path := checked_workbook(path))
        return path

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and the notebook's apart.
        return f'<iframe sandbox style="{_NOTEBOOK_STYLE}" srcdoc="{escape(self.html)}"></iframe>'


def checked_workbook(path: str | os.PathLike[str]) -> Path:
    if (path := Path(path)).suffix.lower() != ".xlsx" or path.is_dir():
        raise InputError(f"{path} is no name for an Excel workbook: give a file that ends in .xlsx")
    return path


def report(
    *results: Result | str | os.PathLike[str],
    set: Mapping[str, Any] | None = None,
    variant: str | None = None,
) -> Report:
    """Report on a result, or compare several.

    Args:
        results: Results, or the folders that they are stored in.
        set: Keys of the scenario's `[report]` table to change, such as `{"levels": [0.995]}`.
        variant: The variant of a sweep to show in detail.
    """
    if not results:
        raise InputError("name at least one result to report on")
    result = combine([one if isinstance(one, Result) else load(one) for one in results])
    stated = stated_settings(result)
    changes = {key.removeprefix("report."): value for key, value in (set or {}).items()}
    if any(key.startswith("actual_pnl") for key in changes):
        raise InputError("report.actual_pnl is read when the study is run: set it there")
    try:
        settings = ReportSettings.model_validate(stated | changes)
    except ValidationError as error:
        raise InputError(explain(error, "report")) from None
    return Report(Subject(result, settings, variant))


def write_report(result: Result, path: Path) -> Path:
    return report(result).save(path)
