"""What a chart shows. Dates are days since 1970, as matplotlib counts them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

INK, SOFT, RULE, GRID, SHADE = "#1d2733", "#4a5563", "#9aa3ad", "#e6e9ed", "#eef1f5"


class Line(NamedTuple):
    """A NaN breaks it."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    width: float = 1.5
    dashed: bool = False


class Dots(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    colour: str
    size: float = 5


class Band(NamedTuple):
    """A pale fill between two lines."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: str


class Boxes(NamedTuple):
    """Rectangles. An infinite edge is that of the panel."""

    left: ArrayLike
    right: ArrayLike
    bottom: ArrayLike
    top: ArrayLike
    colour: str


class Label(NamedTuple):
    x: float
    y: float
    text: str
    colour: str = INK
    lift: float = 0
    """In points above the place."""


Mark: TypeAlias = Line | Dots | Band | Boxes | Label


class Axis(NamedTuple):
    label: str = ""
    kind: Literal["amount", "share", "date"] = "amount"
    names: Mapping[float, str] | None = None
    """Ticks in place of the kind's own, with no grid."""
    limits: tuple[float, float] | None = None
    from_zero: bool = False


class Panel(NamedTuple):
    marks: Sequence[Mark]
    x: Axis
    y: Axis
    title: str = ""
    backdrop: Sequence[Boxes] = ()
    """Drawn under the grid, with no effect on the scales."""


@dataclass(frozen=True)
class Plot:
    panels: Sequence[Panel]
    key: Mapping[str, str] = field(default_factory=dict)
    """Colours by name."""
    height: float = 240
    """Of each panel's data, in pixels."""
    same_y: bool = False
    same_x: bool = False
