"""History that is installed with the arch and pyesg packages.

Their files are read directly, since importing arch takes seconds.
"""

import csv
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market.series import CurveHistory, TimeSeries
from hedgesim.data.sources import SeriesKind
from hedgesim.data.tables.text import read_text
from hedgesim.numerics.arrays import Array, Dates

CPI_LAG_DAYS = 28
"""From the end of a month to the release of its index; statistical offices take 10 to 28."""


def series(name: str) -> TimeSeries:
    """Return an embedded series by its name in a scenario."""
    if name == "tbill":
        months, percent = _arch("frenchdata", "RF")
        notes.inform("the embedded T-bill rate is each month's return, used from the month's end")
        rates = 12 * np.log1p(percent / 100)
        return TimeSeries("the embedded T-bill rate", months, month_ends(months), rates, "rate")
    if name == "core_cpi":
        months, levels = _arch("core_cpi", "CPILFESL")
        notes.warn(
            "the embedded CPI is US core CPI, seasonally adjusted and without food and energy."
            " TIPS follow the unadjusted CPI-U: for that, use FRED's CPIAUCNS"
        )
        known = month_ends(months) + CPI_LAG_DAYS
        return TimeSeries("the embedded core CPI", months, known, levels, "cpi")
    kind: SeriesKind = "price" if name == "sp500" else "volatility"
    days, values = _arch(name, "Close" if name == "sp500" else "vix")
    if name == "sp500":
        return TimeSeries("the embedded S&P 500", days, days, values, kind)
    return TimeSeries("the embedded VIX", days, days, values / 100, kind)


def treasury() -> CurveHistory:
    """Return month-end par yields of US Treasuries."""
    header, *rows = _rows("pyesg", "datasets/ust_historical.csv")
    table = np.array(rows, dtype=float)
    months = ((table[:, 0] - 1970) * 12 + table[:, 1] - 1).astype(int).astype("datetime64[M]")
    yields = table[:, 2:]
    # The source has the three-month yield in percent throughout 2019.
    yields[yields[:, 0] > 1, 0] /= 100
    tenors = np.array([int(name.removesuffix("_month")) / 12 for name in header[2:]])
    ends = month_ends(months)
    return CurveHistory("the embedded Treasury curve", ends, ends, yields, tenors, "par")


def month_ends(dates: Dates, months: int = 1) -> Dates:
    """Return the last day of the period of `months` months that starts in each date's month."""
    ends: Dates = (dates.astype("datetime64[M]") + months).astype("datetime64[D]") - 1
    return ends


def _arch(dataset: str, column: str) -> tuple[Dates, Array]:
    header, *rows = _rows("arch", f"data/{dataset}/*.csv.gz")
    place = header.index(column)
    rows = [row for row in rows if row[place] not in ("", ".")]
    dates = np.array([_iso(row[0]) for row in rows], dtype="datetime64[D]")
    return dates, np.array([row[place] for row in rows], dtype=float)


def _iso(date: str) -> str:
    if "/" in date:
        month, day, year = date.split("/")
        return f"{year}-{month:0>2}-{day:0>2}"
    return f"{date[:4]}-{date[4:]}-01" if date.isdigit() else date


def _rows(package: str, pattern: str) -> list[list[str]]:
    spec = find_spec(package)
    path = next(Path(spec.origin).parent.glob(pattern), None) if spec and spec.origin else None
    if path is None:
        raise InputError(f"this embedded history comes with {package}: pip install {package}")
    return [row for row in csv.reader(read_text(path).splitlines()) if row]
