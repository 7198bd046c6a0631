"""Histories of yield curves from a source."""

import numpy as np

from hedgesim.data import embedded
from hedgesim.data.series import CurveHistory
from hedgesim.data.sources import CurveSource, SeriesSource


def load_curves(source: CurveSource) -> CurveHistory:
    if source.embedded == "treasury":
        return embedded.treasury()
    keys = {key: getattr(source, key) for key in SeriesSource.model_fields}
    rate = SeriesSource(**keys).load("rate")
    return CurveHistory(rate.name, rate.dates, rate.known, rate.values[:, None], np.ones(1), "zero")
