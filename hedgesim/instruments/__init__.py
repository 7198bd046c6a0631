"""What a hedge can trade."""

from hedgesim.core.registry import Registry

INSTRUMENTS = Registry(
    "instrument",
    __name__,
    index="base:Index",
    bond="bond:Bond",
    put="option:Option",
    call="option:Option",
    q_forward="q_forward:QForward",
    tips="tips:Tips",
    coupon_bond="coupon_bond:CouponBond",
)
