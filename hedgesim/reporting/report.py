"""A result's report: its findings, tables and charts, in Python and as one HTML file."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import ValidationError

from hedgesim.analytics.outcome import stated_settings
from hedgesim.analytics.settings import ReportSettings
from hedgesim.core.errors import InputError
from hedgesim.core.files import drafting
from hedgesim.core.registry import suggest
from hedgesim.reporting import drawing, page
from hedgesim.reporting.combining import combine
from hedgesim.reporting.parts import Chart, Table
from hedgesim.reporting.sections import (
    assumptions,
    attribution,
    cascade,
    choice,
    distribution,
    exhibits,
    outcome,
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
    outcome.section,
    exhibits.segments,
    distribution.by_date_of_sale,
    exhibits.policyholders,
    exhibits.static_portfolios,
    distribution.section,
    through_time.section,
    attribution.section,
    choice.section,
    vm21.section,
    exhibits.others,
    assumptions.section,
)


class Report:
    """Get one from `hedgesim.report`."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        sections = [made for make in _SECTIONS if (made := make(subject))]
        self._sections = [section for section in sections if section.parts]
        parts = [part for section in self._sections for part in section.parts]
        self._charts = {part.name: part for part in parts if isinstance(part, Chart)}
        self.findings: list[str] = subject.verdict.sentences + [
            s for section in sections for s in section.findings
        ]
        """The sentences that open the report."""
        self.tables: dict[str, pd.DataFrame] = {
            part.name: part.frame for part in parts if isinstance(part, Table)
        }
        """Every table, by name, unrounded."""

    @property
    def charts(self) -> list[str]:
        """The names that `figure` takes."""
        return list(self._charts)

    def figure(self, name: str) -> "Figure":
        """Draw a chart as a new matplotlib figure."""
        if name not in self._charts:
            raise InputError(f"this report has no chart {name!r}; {suggest(name, self._charts)}")
        return drawing.figure_of(self._charts[name])

    @cached_property
    def html(self) -> str:
        lead = assumptions.lead(self._subject)
        return page.render(self._subject, lead, self.findings, self._sections)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the HTML. An earlier file is replaced only once the new one is whole."""
        path, html = Path(path), self.html
        with drafting(path) as draft:
            draft.write_text(html, encoding="utf-8")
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
