"""The 19 products of Gan and Valdez's benchmark, as ordinary riders.

Gan and Valdez, "Valuation of Large Variable Annuity Portfolios: Monte Carlo Simulation and
Synthetic Datasets". Fees, rates and terms come from each row of their file.
"""

from typing import TypeAlias

Terms: TypeAlias = dict[str, object]

CUT_OFF_YEARS = 30
"""A GMAB renews until this long after the date of the file. It is also the length of the curve,
past which a GMIB's annuity is valued on the last forward rate."""
_COMMON: Terms = {
    "fee_timing": "arrears",
    "management_fee_timing": "arrears",
    "death_timing": "month_end",
}
_BASES: dict[str, Terms] = {
    "RP": {},
    "RU": {"rollup": 0.05, "rollup_timing": "anniversary"},
    "SU": {"ratchet_years": 1},
}


def _benefit(code: str, base: Terms) -> Terms:
    early = {"ratchet_timing": "before_withdrawal"} if "ratchet_years" in base else {}
    benefits: dict[str, Terms] = {
        "DB": {"death_benefit": base},
        "MB": {"maturity_benefit": base},
        "AB": {"maturity_benefit": base | {"renews": 15}},
        "IB": {"income_benefit": base | {"annuity_interest": 0.05}},
        "WB": {"withdrawal_benefit": base | early | {"rate": 0.05, "remaining_balance": True}},
    }
    return benefits[code]


def products() -> dict[str, Terms]:
    found: dict[str, Terms] = {}
    living = ("AB", "IB", "MB", "WB")
    for code in (*living, "DB"):
        found |= {code + name: _benefit(code, base) for name, base in _BASES.items()}
    for code in living:  # with withdrawals the death benefit is the balance, which they lower
        death = _benefit("DB", _BASES["RP" if code == "WB" else "SU"])
        found[f"DB{code}"] = _benefit(code, _BASES["SU"]) | death
    return {name: _COMMON | found[name] for name in sorted(found)}
