"""Price, rate, volatility and CPI series from a source."""

import pandas as pd

from hedgesim.data import embedded
from hedgesim.data.series import TimeSeries
from hedgesim.data.sources import SeriesKind, SeriesSource


def load_series(source: SeriesSource, kind: SeriesKind) -> TimeSeries:
    if source.embedded:
        return embedded.series(source.embedded)
    frame = source.frame if source.file is None else pd.read_csv(source.file, index_col=0)
    frame = pd.DataFrame(frame)
    column = source.column or ("Close" if "Close" in frame else frame.columns[-1])
    values = pd.to_numeric(frame[column], errors="coerce").dropna()
    dates = pd.to_datetime(values.index).to_numpy().astype("datetime64[D]")
    scale = 100 if kind in ("rate", "volatility") and source.units != "decimal" else 1
    return TimeSeries(str(source.file), dates, dates, values.to_numpy(float) / scale, kind)
