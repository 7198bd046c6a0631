"""Invented books of any size. `python -m validation.synthetic` prints the bundled one."""

import sys

import numpy as np
import pandas as pd

PRODUCTS = {
    "GMMB": {"maturity_benefit": {}},
    "GMDB": {"death_benefit": {"rollup": 0.03}},
    "GLWB": {"withdrawal_benefit": {"rate": 0.05, "lifelong": True, "ratchet_years": 3}},
}


def synthetic_book(policies, as_of, terms=(15, 20), ages=range(65, 81), new_for=2, seed=1):
    """Return policies sold in the four years before `as_of` and the `new_for` years after it."""
    generator = np.random.default_rng(seed)
    product = generator.choice(list(PRODUCTS), policies)
    days = generator.integers(-4 * 365, new_for * 365 + 1, policies)
    years = np.maximum(-days / 365.25, 0)
    premium = 1000 * np.rint(generator.lognormal(4.5, 0.5, policies))
    account = premium * np.exp(
        0.03 * years + 0.12 * np.sqrt(years) * generator.normal(size=policies)
    )
    base = premium * np.where(product == "GMDB", 1.03**years, 1)
    fees = {"GMMB": 0.015, "GMDB": 0.009, "GLWB": 0.011}
    return pd.DataFrame(
        {
            "policy": [f"SYNTHETIC-{number + 1}" for number in range(policies)],
            "product": product,
            "issue_date": np.datetime64(as_of) + days,
            "issue_age": generator.choice(list(ages), policies),
            "sex": generator.choice(["M", "F"], policies),
            "account": account.round(),
            "benefit_base": base.round(),
            "rider_fee": pd.Series(product).map(fees),
            "term": np.where(product == "GLWB", np.nan, generator.choice(terms, policies)),
            "count": 1,
        }
    )


if __name__ == "__main__":
    book = synthetic_book(240, "2007-01-03", terms=(10,), ages=(65, 70, 75))
    book.to_csv(sys.stdout, index=False, float_format="%.10g")
