"""What is promised to policyholders."""

from hedgesim.core.registry import Registry

CONTRACTS = Registry(
    "contract kind",
    __name__,
    variable_annuity="variable_annuity:VariableAnnuity",
    indexed_annuity="indexed_annuity:IndexedAnnuity",
)
