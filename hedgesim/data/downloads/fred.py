"""Downloads series from FRED, the database of the Federal Reserve Bank of St. Louis."""

import bisect
import datetime
import email.utils
import http.client
import math
import os
import re
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.files import drafting
from hedgesim.data.tables.text import check_size, read_text

URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"

_ROW = re.compile(r"(\d{4}-\d\d-\d\d),(-?\d+\.?\d*(?:[eE][-+]?\d+)?|\.|)")
_LONGEST_PAUSE = 30.0
_LONGEST_WAIT = 120.0
"""Seconds. A server that asks for more is not asked again."""
_EARLIEST_YEAR, _YEARS_AHEAD = 1000, 15  # FRED has medieval series, and ten-year projections

Rows = dict[str, str]
"""Values as written, by ISO date. A missing one is empty."""


class Fetched(NamedTuple):
    series: str
    file: Path
    rows: int
    first: str
    last: str


class BusyError(InputError):
    """The server asked not to be called again yet."""


class _PassingError(Exception):
    """A failure that another try may not meet."""

    def __init__(self, reason: str, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait


@dataclass(frozen=True)
class Fred:
    url: str = URL
    timeout: float = 30.0
    """Seconds for each try."""
    retries: int = 3
    pause: float = 1.0
    """Seconds before the first retry. Each later one waits twice as long."""

    def fetch(self, series: str, folder: Path | str, replace: bool = False) -> Fetched:
        """Write `folder`/SERIES.csv whole, or leave it as it was.

        FRED keeps only the last ten years of some series, so saved values that the download
        lacks are kept, unless `replace`.
        """
        series = series.upper()
        if not re.fullmatch(r"[A-Z0-9_]{1,64}", series):
            raise InputError(f"{series!r} is not the name of a FRED series, such as DGS10")
        if not re.match(r"https?://[^/\s]\S*$", self.url) or not 0 < self.timeout <= 3600:
            raise InputError("the address must be http or https, and the timeout 0 to 3600 seconds")
        rows, path = self._download(series), Path(folder, f"{series}.csv")
        if path.exists() and not replace:
            rows = _extend(path, series, rows)
        if max(rows) > str(datetime.date.today() + datetime.timedelta(1)):
            notes.warn(f"{series} runs to {max(rows)}, so it holds projections, not only history")
        lines = [f"observation_date,{series}", *map(",".join, rows.items()), ""]
        _write_whole(path, "\n".join(lines))
        return Fetched(series, path, len(rows), min(rows), max(rows))

    def _download(self, series: str) -> Rows:
        for tries in range(1, self.retries + 2):
            try:
                return _parse(self._get(series), series)
            except _PassingError as error:
                reason = str(error)
                if error.wait > (_LONGEST_WAIT if tries <= self.retries else 0):
                    raise BusyError(
                        f"{series}: {reason}, and asked for a wait of {error.wait:,.0f} seconds."
                        " Nothing was written; try again after that"
                    ) from None
                if tries <= self.retries:
                    time.sleep(max(error.wait, min(self.pause * 2 ** (tries - 1), _LONGEST_PAUSE)))
        raise InputError(
            f"{series} could not be fetched in {self.retries + 1} tries: {reason}."
            " Nothing was written; check the connection, or try again later"
        )

    def _get(self, series: str) -> str:
        address = f"{self.url}{'&' if '?' in self.url else '?'}id={series}"
        deadline = time.monotonic() + self.timeout
        content = bytearray()
        try:
            with urllib.request.urlopen(address, timeout=self.timeout) as reply:
                check_size(reply.length or 0, series)
                while chunk := reply.read1(2**16):
                    content += chunk
                    check_size(len(content), series)
                    if time.monotonic() > deadline:
                        raise TimeoutError("timed out")
                if reply.length:  # what was promised and never came
                    raise _PassingError("the reply was cut short")
        except urllib.error.HTTPError as error:
            with error:
                raise _refusal(error, series) from None
        except http.client.IncompleteRead:
            raise _PassingError("the reply was cut short") from None
        except (OSError, http.client.HTTPException) as error:
            raise _PassingError(str(getattr(error, "reason", error))) from None
        return content.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")


def _refusal(error: urllib.error.HTTPError, series: str) -> Exception:
    said = f"the server answered {error.code} {error.reason}"
    if error.code in (408, 429) or error.code >= 500:
        return _PassingError(said, _seconds(error.headers.get("Retry-After", "")))
    if error.code in (400, 404):
        return InputError(f"FRED has no series {series} ({said}): check its name")
    return InputError(f"{series}: {said}. Download the CSV in a browser instead")


def _seconds(retry_after: str) -> float:
    """Return the wait that a Retry-After header asks for, as seconds or as a time."""
    if re.fullmatch(r"\d+(\.\d*)?", retry_after.strip()):
        return float(retry_after)
    try:
        until = email.utils.parsedate_to_datetime(retry_after)
    except ValueError:
        return 0.0
    until = until.replace(tzinfo=until.tzinfo or datetime.UTC)
    return max((until - datetime.datetime.now(datetime.UTC)).total_seconds(), 0.0)


def _parse(text: str, series: str) -> Rows:
    header, *lines = text.split("\n")
    if header.upper() not in (f"DATE,{series}", f"OBSERVATION_DATE,{series}", "DATE,VALUE"):
        raise _PassingError(f"the reply is not that series, but starts {text[:40]!r}")
    if not text.endswith("\n"):
        raise _PassingError("the reply was cut short")
    rows: Rows = {}
    for line in filter(None, lines):
        if not (row := _ROW.fullmatch(line)) or math.isinf(float(row[2].rstrip(".") or 0)):
            raise _PassingError(f"it has a row that cannot be read, {line[:40]!r}")
        if not _is_possible(row[1]):
            raise _PassingError(f"it has an impossible date, {row[1]}")
        value = "" if row[2] == "." else row[2]
        if rows.setdefault(row[1], value) != value:
            raise _PassingError(f"it has two values for {row[1]}")
    if not any(rows.values()):
        raise _PassingError("the reply has no values")
    return dict(sorted(rows.items()))


def _is_possible(date: str) -> bool:
    try:
        year = datetime.date.fromisoformat(date).year
    except ValueError:
        return False
    return _EARLIEST_YEAR <= year <= datetime.date.today().year + _YEARS_AHEAD


def _extend(path: Path, series: str, new: Rows) -> Rows:
    """Return the download with the saved values that it lacks, if the two belong together."""
    remedy = "it is left as it was. Pass --replace to overwrite it"
    try:
        old = _parse(read_text(path).rstrip() + "\n", series)
    except _PassingError as error:
        fault = str(error).replace("the reply", "it")
        raise InputError(f"{path} is not a FRED download of {series} ({fault}): {remedy}") from None
    if max(new) < max(old):
        raise InputError(f"the download ends on {max(new)}, sooner than {path} does: {remedy}")
    start = min(new)
    earlier = {date: value for date, value in old.items() if date < start}
    gaps = {d: value for d, value in old.items() if value and d >= start and not new.get(d)}
    shared = [date for date in new if new[date] and old.get(date)]
    agrees = [math.isclose(float(new[date]), float(old[date])) for date in shared]
    if earlier and not (shared and all(agrees[:5])):
        raise InputError(
            f"{path} starts sooner than the download and does not join up with it: {remedy}"
        )
    for date in gaps:  # a value from before a rebasing must not be left among the new ones
        place = bisect.bisect(shared, date)
        if shared and not any(agrees[max(place - 1, 0) : place + 1]):
            raise InputError(
                f"the download has no value for {date}, and revises those around it in {path}:"
                f" {remedy}"
            )
    if earlier:
        notes.inform(f"{path.name}: kept the rows from before {start}, which FRED no longer gives")
    if gaps:
        notes.warn(
            f"{path.name}: kept the saved value on {len(gaps):,} of its dates, from {min(gaps)},"
            " where the download has none. Pass --replace to drop them"
        )
    return dict(sorted((earlier | new | gaps).items()))


def _write_whole(path: Path, text: str) -> None:
    with drafting(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
