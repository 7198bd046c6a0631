"""The question that a reverse stress test asks."""

from fnmatch import fnmatchcase
from typing import Literal, NamedTuple, Self

from pydantic import field_validator, model_validator

from hedgesim.core.spec import Spec


class Span(NamedTuple):
    """A stress key's value of no stress, and how far it is searched by default."""

    neutral: float
    low: float
    high: float


_SPANS = {
    "stress.volatility*.scale": Span(1.0, 0.25, 4.0),
    "stress.*scale": Span(1.0, 0.0, 10.0),
    "stress.equity*.change": Span(0.0, -0.95, 1.0),
    "stress.rates*.shift*": Span(0.0, -0.1, 0.1),
    "stress.*.share": Span(0.0, 0.0, 1.0),
}


def span_of(key: str) -> Span:
    for pattern, span in _SPANS.items():
        if fnmatchcase(key, pattern):
            return span
    raise ValueError(
        f"{key!r} is not the size of a stress: name a key such as stress.lapse_scale,"
        " stress.mortality_scale, stress.equity.change, stress.rates.shift,"
        " stress.volatility.scale or stress.mass_lapse.share"
    )


class ReverseSettings(Spec):
    """What `hedgesim reverse` solves for. A run leaves it out."""

    key: str
    """The dotted key of the stress whose size is sought, such as `stress.lapse_scale`."""
    loss: float
    """The loss to reach, as a present value at the start."""
    against: Literal["unstressed", "break_even"] = "unstressed"
    """What the loss is counted from: the P&L without this stress, or a P&L of 0."""
    hedge: str | None = None
    """The hedge whose P&L is measured, or `unhedged`. The default is the first that is listed."""
    measure: Literal["mean", "tail05", "tail30"] = "mean"
    """The mean P&L over all paths, or over the worst 5% or 30% of them."""
    between: tuple[float, float] | None = None
    """The lowest and highest values to try. The default depends on the key."""

    @field_validator("key")
    @classmethod
    def _a_size(cls, key: str) -> str:
        span_of(key)
        return key

    @model_validator(mode="after")
    def _can_be_asked(self) -> Self:
        if self.against == "unstressed" and self.loss <= 0:
            raise ValueError(
                "loss should be a positive amount; to find where the P&L is 0, set against ="
                ' "break_even"'
            )
        if self.between and self.between[0] >= self.between[1]:
            raise ValueError("between should be the lowest value, then the highest")
        return self

    @property
    def span(self) -> Span:
        usual = span_of(self.key)
        return Span(usual.neutral, *self.between) if self.between else usual
