"""What a hedge can trade."""

from hedgesim.core.registry import Registry

INSTRUMENTS = Registry(
    "instrument",
    __name__,
    index="base:Index",
    bond="bond:Bond",
    put="option:Option",
    call="option:Option",
    future="future:Future",
    swap="swap:Swap",
    total_return_swap="total_return_swap:TotalReturnSwap",
    variance_swap="variance_swap:VarianceSwap",
    q_forward="q_forward:QForward",
    tips="tips:Tips",
    coupon_bond="coupon_bond:CouponBond",
)
