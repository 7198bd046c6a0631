"""How policyholders die."""

from hedgesim.core.registry import Registry

MORTALITY = Registry(
    "mortality model",
    __name__,
    none="base:NoDeaths",
    table="table:TableMortality",
    ornstein_uhlenbeck="affine:OrnsteinUhlenbeck",
    feller="affine:Feller",
    two_factor="affine:TwoFactor",
    cir_plus_plus="cir_plus_plus:CirPlusPlus",
    ar_arch="ar_arch:ArArch",
)
