"""The error of valuing a book's policies at one flat rate each, in place of the day's curve."""

import pandas as pd

import hedgesim
from validation.harness import Row, Section
from validation.synthetic import PRODUCTS

_TEXT = """
The net liability of a new policy of 100, sold at 65 with a fee of 1%, on the embedded Treasury
curve with 20% volatility. Ours is the policy as a book of one. The independent figure is the
single contract's, on the whole curve. The curve was inverted in 2000 and steep in 2004 and 2010.
"""


def section():
    rows = []
    for start in ("2000-03-24", "2004-01-02", "2010-01-04", "2016-07-01"):
        equity, rates = {"embedded": "sp500", "dividend_yield": 0.02}, {"embedded": "treasury"}
        table = {
            "market": {
                "model": "history",
                "start": start,
                "equity": equity,
                "rates": rates,
                "volatility": 0.2,
            },
            "mortality": {"model": "table", "embedded": "dav2004r_male65"},
        }
        frame = pd.DataFrame({"issued": [start], "issue age": 65, "account": 100})
        for name, product in PRODUCTS.items():
            terms = product | {"rider_fee": 0.01, "term": None if name == "GLWB" else 15}
            alone = hedgesim.price(
                table | {"contract": terms | {"kind": "variable_annuity", "age": 65}}
            )
            book = hedgesim.price(table | {"book": {"frame": frame, "products": {name: terms}}})
            tolerance = 0.02 if name == "GMMB" else 0.25
            rows.append(
                Row(
                    f"{name}, {start}",
                    None,
                    alone.net_liability,
                    book.net_liability,
                    tolerance,
                    places=3,
                )
            )
    return Section("Books on a moving curve", _TEXT, rows)
