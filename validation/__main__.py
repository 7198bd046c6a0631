"""Recompute and write the validation page, and fail if a figure is out of tolerance."""

import importlib
import sys
from pathlib import Path

SECTIONS = (
    "withdrawals",
    "static",
    "heston",
    "regression",
    "inflation",
    "cascade",
    "books:moving_curve",
)
SECTIONS += ("books:benchmark_products", "books:sampling_noise")
SECTIONS += (
    "surface",
    "desk",
)
_HEAD = """# Validation

Each table sets a published figure beside ours. Several published figures are wrong, so the test is
against the independent column, which was found by a different method from ours.
`python -m validation` recomputes this page, and `make validate` checks the same rows. Sections
on publishers' data need those files, which are not distributed."""


def section(name):
    module, _, function = name.partition(":")
    return getattr(importlib.import_module(f"validation.{module}"), function or "section")()


def main():
    sections = [*map(section, SECTIONS)]
    page = Path(__file__).parents[1] / "docs" / "reference" / "validation.md"
    rows = [row for section in sections for row in section.rows]
    checked = sum(row.is_checked for row in rows)
    count = (
        f"{checked} figures are checked. Another {len(rows) - checked} have no trustworthy"
        ' reference: they are shown, and marked "not checked".'
    )
    text = "\n\n".join([_HEAD, count, *(section.markdown() for section in sections)])
    page.write_text(text + "\n", encoding="utf-8")
    failures = [row.case for section in sections for row in section.failures]
    print(f"{page}: {count}")
    if failures:
        sys.exit("outside the tolerance: " + "; ".join(failures))


if __name__ == "__main__":
    main()
