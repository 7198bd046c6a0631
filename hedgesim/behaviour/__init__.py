"""What policyholders do."""

from hedgesim.core.registry import Registry

BEHAVIOURS = Registry(
    "behaviour",
    __name__,
    static="base:Static",
    optimal="rational:Optimal",
    threshold="rational:Threshold",
    barrier="barrier:Barrier",
    lapse="lapse:Lapse",
    mixture="mixture:Mixture",
)
