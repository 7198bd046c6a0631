"""Array types."""

from typing import TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Complex: TypeAlias = NDArray[np.complex128]
Dates: TypeAlias = NDArray[np.datetime64]
Values: TypeAlias = float | Array
"""A number, or an array that broadcasts over paths."""
Like = TypeVar("Like", bound=Values)
"""A number for a number, and an array for an array."""
Anything = TypeVar("Anything")


def read_only(values: Anything) -> Anything:
    """Return a view of an array that cannot be written through."""
    if not isinstance(values, np.ndarray):
        return values
    view = values.view()
    view.setflags(write=False)
    return cast(Anything, view)
