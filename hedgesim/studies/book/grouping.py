"""Model points: fewer rows that stand for the whole book."""

import numpy as np
import pandas as pd

from hedgesim.state.calendar import years_between
from hedgesim.studies.book.in_force import FUND, FUND_FEE, RIDER_TERM, SECOND_BASES
from hedgesim.studies.book.settings import Grouping

_AMOUNTS = ["account", "benefit_base", *SECOND_BASES, "withdrawal_balance", "premium"]


def model_points(policies: pd.DataFrame, grouping: Grouping, as_of: np.datetime64) -> pd.DataFrame:
    """Merge each band of policies into one row with the same count, account and bases.

    Its age and issue date are the band's means, weighted by benefit base. New business is merged
    only within a day, as each day's market sets its strike.
    """
    issued = policies.issued.to_numpy("datetime64[D]")
    base = np.maximum(policies.benefit_base, 1e-9)
    moneyness = np.log(np.maximum(policies.account / base, 1e-3))
    keys = [policies[key] for key in ("product", "sex", "rider_fee", "management_fee")]
    keys += [
        policies.age // grouping.age_years,
        # A lifelong term follows from the age, and so is settled again once ages are merged.
        policies.term.where(~policies.for_life, 0.0),
        np.floor(years_between(as_of, issued) * 12 / grouping.issue_months + 1e-9),
        np.maximum(issued, as_of - 1),
        np.floor(moneyness / grouping.moneyness),
        *(policies[key].isna() for key in SECOND_BASES),
        policies.withdrawal_rate.fillna(0.0),
        *(policies[key].fillna(0.0) for key in policies if key.startswith((FUND_FEE, RIDER_TERM))),
    ]
    band = policies.groupby(keys).ngroup().to_numpy()

    def mean(values: pd.Series, weights: pd.Series) -> np.ndarray:
        return np.asarray(np.bincount(band, values * weights) / np.bincount(band, weights))

    count, size = policies["count"], policies["count"] * base
    points = policies.groupby(band).first()
    points["count"] = np.bincount(band, count)
    for key in (*_AMOUNTS, *(key for key in policies if key.startswith(FUND))):
        points[key] = mean(policies[key], count)
    points["age"] = np.rint(mean(policies.age, size))
    last_age = mean(policies.age + policies.term, size)
    points["term"] = np.where(points.for_life, np.rint(last_age) - points.age, points.term)
    points["lifespan"] = np.floor(mean(policies.age + policies.lifespan, size) + 1e-9) - points.age
    days = np.rint(mean(pd.Series(issued.astype(float)), size))
    points["issued"] = days.astype(np.int64).astype("datetime64[D]")
    return points
