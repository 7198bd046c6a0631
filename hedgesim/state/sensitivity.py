"""The names of sensitivities: a kind, and after a dot the index or key rate that it is by.

`delta` and `gamma` alone are by the first index. `vega` and `rho` alone move every index's
volatility, or every rate, together.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from hedgesim.numerics.arrays import Array, Values

Greeks: TypeAlias = dict[str, Array]
"""A value and its sensitivities, by name. docs/guides/plug-ins.md lists the names."""

BASIS_POINT, VOLATILITY_POINT = 1e-4, 0.01
FUND_DELTA, FUND_GAMMA = "fund_delta", "fund_gamma"
"""In money by each fund, and each pair of funds, where accounts have their own mixes."""
BY_INDEX = ("delta", "gamma", "vega")
DEFAULT_KEY_RATES = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0)


class Sensitivity(NamedTuple):
    kind: str
    factor: str = ""

    @classmethod
    def of(cls, name: str) -> "Sensitivity":
        kind, _, factor = name.partition(".")
        return cls(kind, factor)


def by_index(kind: str, index: str, indices: Sequence[str]) -> str:
    """Return the shortest name of a sensitivity to one of `indices`."""
    is_implied = len(indices) == 1 or (index == indices[0] and kind != "vega")
    return kind if is_implied else f"{kind}.{index}"


def every_index(indices: Sequence[str]) -> dict[str, str]:
    """Return each name of a sensitivity to an index, with its shortest name."""
    return {f"{k}.{index}": by_index(k, index, indices) for k in BY_INDEX for index in indices}


class KeyRates:
    """Triangular bumps to continuous zero rates, which add up to a parallel shift.

    Each is 1 at its key and falls to 0 at the keys beside it; the first and last stay level
    outward. Ho, "Key Rate Durations: Measures of Interest Rate Risks".
    """

    def __init__(self, keys: Iterable[float]) -> None:
        self.keys = np.array(list(keys), float)
        self.names = tuple(f"dv01.{key:g}" for key in self.keys)
        self._units = dict(zip(self.names, np.eye(self.keys.size), strict=True))

    def among(self, greeks: Iterable[str]) -> list[str]:
        return [name for name in greeks if name in self._units]

    def weights(self, name: str, years: Values) -> Array:
        """Return the rise in ln(discount factor) to `years` for a fall of 1 bp at one key."""
        return np.asarray(BASIS_POINT * years * np.interp(years, self.keys, self._units[name]))
