"""The HTML report."""

from pathlib import Path

from hedgesim.studies.result import Result


def write_report(result: Result, path: Path) -> Path:
    path.write_text(result.summary.to_html(index=False), encoding="utf-8")
    return path
