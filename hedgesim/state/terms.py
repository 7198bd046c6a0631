"""The terms and behaviours that an engine must declare before it may value them."""

from collections.abc import Mapping
from enum import StrEnum


class Term(StrEnum):
    """Each is named as a user writes it."""

    FEE_ON_BASE = 'fee_base = "benefit_base"'
    CONTINUOUS_FEE_ON_BASE = "a continuous fee on the benefit base"
    ARREARS = "fees in arrears"
    MANAGEMENT_TIMING = "management_fee_timing"
    MONTH_END_DEATHS = 'death_timing = "month_end"'
    JOINT_LIFE = "joint_age"
    RATE_BY_AGE = "withdrawal rates by age"
    PRO_RATA = 'reduction = "pro_rata"'
    UNTIL_AGE = "until_age"
    CAP = "a cap on a benefit base"
    ANNIVERSARY_ROLLUP = 'rollup_timing = "anniversary"'
    RENEWAL = "maturity_benefit.renews"
    INCOME = "an income_benefit"
    BALANCE = "withdrawal_benefit.remaining_balance"
    WITHDRAWAL_ROLLUP = "withdrawal_benefit.rollup"
    EARLY_RATCHET = 'ratchet_timing = "before_withdrawal"'
    FIRST_WITHDRAWAL_AGE = "behaviour.first_withdrawal_age"
    EXCESS_WITHDRAWAL = "behaviour.excess_withdrawal"
    RATE_SENSITIVE_LAPSE = "behaviour.rate_sensitivity"


def terms_used(uses: Mapping[Term, object]) -> frozenset[Term]:
    return frozenset(term for term, used in uses.items() if used)
