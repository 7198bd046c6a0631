"""An invented book like Gan and Valdez's, and a plain monthly projection of it by their rules.

`python -m validation.gan_valdez POLICIES` prints such a book. The projection shares no code with
hedgesim: it is the second method in validation, and the yardstick in the benchmark.
"""

import sys

import numba
import numpy as np
import pandas as pd

AS_OF = np.datetime64("2014-06", "M")
RIDER_FEES = {
    "DBRP": 25,
    "DBRU": 35,
    "DBSU": 35,
    "MBRP": 50,
    "MBRU": 60,
    "MBSU": 60,
    "ABRP": 50,
    "ABRU": 60,
    "ABSU": 60,
    "IBRP": 60,
    "IBRU": 70,
    "IBSU": 70,
    "WBRP": 65,
    "WBRU": 75,
    "WBSU": 75,
    "DBAB": 75,
    "DBIB": 85,
    "DBMB": 75,
    "DBWB": 90,
}
FUND_FEES = np.array([30, 50, 60, 80, 10, 38, 45, 55, 57, 46]) / 1e4
INDICES = ("index", "small", "international", "bonds", "money")
VOLATILITIES = np.array([0.1514, 0.2052, 0.1705, 0.0429, 0.005])
CORRELATIONS = np.array(
    [
        [1, 0.7619, 0.5571, 0.2369, -0.0383],
        [0.7619, 1, 0.4433, 0.1303, -0.0334],
        [0.5571, 0.4433, 1, 0.1505, -0.0347],
        [0.2369, 0.1303, 0.1505, 1, 0.0360],
        [-0.0383, -0.0334, -0.0347, 0.0360, 1],
    ]
)
_MIXED = [[6, 4, 0, 0, 0], [5, 0, 5, 0, 0], [5, 0, 0, 5, 0], [0, 3, 7, 0, 0], [2, 2, 2, 2, 2]]
WEIGHTS = np.vstack((np.eye(5), np.array(_MIXED) / 10))
ZERO_RATES = {1: 0.002798, 2: 0.005783, 3: 0.010126, 4: 0.014299, 5: 0.017799}
ZERO_RATES |= {7: 0.023138, 10: 0.028105, 30: 0.035949}
MONTHS = 360
LIFE = {"model": "table", "embedded": "illustrative"}


def like_book(policies, seed=1):
    """Return policies of each product in turn, sold in 2000 to 2013, aged on made-up returns."""
    random = np.random.default_rng(seed)
    code = pd.Series(np.resize(list(RIDER_FEES), policies))
    issued = np.datetime64("2000-01") + random.integers(0, 168, policies)
    years = (AS_OF - issued).astype(int) // 12
    premium = random.uniform(50_000, 500_000, policies)
    held = random.random((policies, 10)) < random.uniform(0.1, 1, (policies, 1))
    held[np.arange(policies), random.integers(0, 10, policies)] = True
    spread = np.sqrt(np.diag(WEIGHTS * VOLATILITIES @ CORRELATIONS @ (WEIGHTS * VOLATILITIES).T))
    growth = np.exp(np.outer(np.sqrt(years + 0.5), spread) * random.normal(size=held.shape) / 2)
    funds = premium[:, None] * held / held.sum(axis=1, keepdims=True) * growth
    rolls, withdraws = code.str.endswith("RU").to_numpy(), code.str.contains("WB").to_numpy()
    peak = np.maximum(premium, funds.sum(axis=1)) * random.uniform(1, 1.1, policies)
    base = np.where(rolls, premium * 1.05**years, np.where(code.str.endswith("RP"), premium, peak))
    taken = np.minimum(0.05 * years * (premium + base) / 2, premium) * withdraws
    funds *= np.maximum(1 - taken / funds.sum(axis=1), 0)[:, None]

    def serial(months):
        return months.astype("datetime64[D]").astype(int) + 25_569

    table = {
        "recordID": np.arange(1, policies + 1),
        "survivorShip": 1,
        "gender": np.where(random.random(policies) < 0.4, "F", "M"),
        "productType": code,
        "issueDate": serial(issued),
        "matDate": serial(issued + 12 * random.integers(15, 30, policies)),
        "birthDate": serial(np.datetime64("1950-01") + random.integers(0, 360, policies)),
        "currentDate": serial(AS_OF),
        "baseFee": 0.02,
        "riderFee": code.map(RIDER_FEES) / 1e4,
        "rollUpRate": 0.05 * rolls,
        "gbAmt": base.round(),
        "gmwbBalance": ((premium - taken) * withdraws).round(),
        "wbWithdrawalRate": 0.05 * withdraws,
        "withdrawal": taken.round(),
    }
    for name, values in (("Value", funds.round().T), ("Num", range(1, 11)), ("Fee", FUND_FEES)):
        table |= {f"Fund{name}{k}": column for k, column in enumerate(values, 1)}
    return pd.DataFrame(table)


def scenario(book, life):
    """Return the tables that value a book in the benchmark's market, with one life table."""
    volatility, *others = VOLATILITIES.tolist()
    return {
        "book": {"frame": book, "layout": "gan_valdez", "as_of": "2014-06-01"},
        "mortality": life,
        "funds": {
            str(k): {"weights": {n: w for n, w in zip(INDICES, row, strict=True) if w}}
            for k, row in enumerate(WEIGHTS.tolist(), 1)
        },
        "market": {
            "model": "black_scholes",
            "curve": {"zero": {str(years): rate for years, rate in ZERO_RATES.items()}},
            "volatility": volatility,
            "indices": {n: {"volatility": x} for n, x in zip(INDICES[1:], others, strict=True)},
            "correlations": CORRELATIONS.tolist(),
        },
        "engine": {"key_rates": [2, 5, 10, 20, 30]},
    }


def backtest(policies, years=0.1):
    """Return a daily hedge of the book in futures and swaps, on invented indices."""
    table = scenario(like_book(policies), LIFE)
    days = pd.bdate_range("2014-05-01", "2016-06-30")
    normals = np.random.default_rng(1).normal(size=(days.size, 5))
    shocks = normals @ np.linalg.cholesky(CORRELATIONS).T * VOLATILITIES
    levels = 100 * np.exp(np.cumsum(shocks / 252**0.5, axis=0))
    first, *others = (
        {"frame": pd.DataFrame({"date": days, "close": level}), "total_return": True}
        for level in levels.T
    )
    market = table["market"]
    indices = zip(market["indices"].items(), others, strict=True)
    table["market"] = {
        "model": "history",
        "start": "2014-06-01",
        "equity": first,
        "rates": {"embedded": "treasury"},
        "volatility": market["volatility"],
        "indices": {name: own | prices for (name, own), prices in indices},
        "correlations": market["correlations"],
    }
    instruments = [{"kind": "future", "on": name} for name in INDICES]
    instruments += [{"kind": "swap", "maturity": key} for key in table["engine"]["key_rates"]]
    hedge = {"strategy": "greeks", "match": ["delta", "key_rates"], "instruments": instruments}
    table["hedge"] = [hedge | {"rebalance": "daily"}]
    return table | {"simulation": {"horizon": years, "attribution": "none"}}


def discount_factors():
    """By month, with level forward rates between the tenors and beyond the last."""
    tenors = np.array([0, *ZERO_RATES])
    exponents = tenors * np.array([0, *ZERO_RATES.values()])
    years = np.arange(12 * 130) / 12
    last = (exponents[-1] - exponents[-2]) / (tenors[-1] - tenors[-2])
    return np.exp(-np.interp(years, tenors, exponents) - last * np.maximum(years - tenors[-1], 0))


def fund_returns(scenarios, seed=1):
    """Return gross returns over (scenario, month, fund)."""
    normals = np.random.default_rng(seed).normal(size=(scenarios, MONTHS, 5))
    shocks = normals @ np.linalg.cholesky(CORRELATIONS).T * VOLATILITIES / 12**0.5
    discount = discount_factors()[: MONTHS + 1]
    interest = (discount[:-1] / discount[1:])[:, None]
    return interest * np.exp(shocks - VOLATILITIES**2 / 24) @ WEIGHTS.T


def plain_values(book, alive_by_age, returns):
    """Return each policy's value on each shared scenario. `alive_by_age` is by whole age."""

    def months(column):
        days = (book[column].to_numpy() - 25_569).astype("datetime64[D]")
        return (days.astype("datetime64[M]") - AS_OF).astype(int)

    discount, values = discount_factors(), np.empty((len(book), len(returns)))
    funds, fees = (book.filter(like=name).to_numpy(float) for name in ("FundValue", "FundFee"))
    dates = zip(months("issueDate"), months("matDate"), months("birthDate"), strict=True)
    for n, (row, (issue, maturity, birth)) in enumerate(zip(book.itertuples(), dates, strict=True)):
        ages = (np.arange(discount.size) - birth) / 12
        alive = np.interp(ages, np.arange(alive_by_age.size), alive_by_age)
        code, later = row.productType, alive[maturity::12]
        strike = 1.0 * any(living in code for living in ("MB", "AB"))
        if "IB" in code:
            strike = later @ discount[maturity::12] / discount[maturity]
            strike /= later @ np.exp(-0.05 * np.arange(later.size))
        kind = code[:2] == "DB", "AB" in code, "WB" in code, code[2:] not in ("RP", "RU")
        terms = row.baseFee, row.riderFee, row.rollUpRate, row.wbWithdrawalRate, strike
        state = funds[n], 1 - fees[n] / 12, float(row.gbAmt), float(row.gmwbBalance)
        _project(
            kind, terms, state, issue, maturity, alive / alive[0], discount, returns, values[n]
        )
    return values


@numba.njit(cache=True)
def _project(kind, terms, state, issue, first_maturity, alive, discount, returns, values):
    covers_death, renews, withdraws, ratchets = kind
    base_fee, rider_fee, rollup, rate, strike = terms
    funds, kept = np.empty(10), state[1]
    for s in range(len(returns)):
        funds[:], base, balance, maturity, value = state[0], state[2], state[3], first_maturity, 0.0
        for j in range(1, (MONTHS if renews else maturity) + 1):
            before = 0.0
            for k in range(10):
                funds[k] *= returns[s, j - 1, k] * kept[k]
                before += funds[k]
            account, fee, taken, living = before, 0.0, 0.0, 0.0
            if (j - issue) % 12 == 0:
                fee, account = rider_fee * account, account * (1 - base_fee - rider_fee)
                base = max(base, account) if ratchets else base * (1 + rollup)
                taken = min(rate * base, balance)
                living = max(taken - account, 0.0)
            death = max((balance if withdraws else base) - account, 0.0) if covers_death else 0.0
            if j == min(maturity, MONTHS):
                living = max((balance if withdraws else strike * base) - account, 0.0)
                if renews:
                    account = base = max(account, base)
                    maturity += first_maturity - issue
            value += discount[j] * ((alive[j - 1] - alive[j]) * death + alive[j] * (living - fee))
            account, balance = max(account - taken, 0.0), balance - taken
            if account != before:
                for k in range(10):
                    funds[k] *= account / before
        values[s] = value


if __name__ == "__main__":
    like_book(int(sys.argv[1])).to_csv(sys.stdout, index=False, float_format="%.10g")
