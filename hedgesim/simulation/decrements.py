"""Turn chances of death and surrender into what happens: the expected share, or a draw."""

import numpy as np

from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.block import Block


class Decrements:
    """The decrements of one group of lives. `lives` is None if they are pooled."""

    def __init__(self, block: Block, group: int, lives: int | None) -> None:
        self._lives = lives
        if lives is not None:
            self._streams = {
                cause: block.stream(f"{cause} {group}").generator for cause in ("death", "lapse")
            }

    @property
    def are_drawn(self) -> bool:
        return self._lives is not None

    def share(self, cause: str, chance: Values, in_force: Array) -> Values:
        """Return the share of those in force who leave, each with `chance`."""
        if self._lives is None or not np.any(chance):
            return chance
        count = np.rint(in_force * self._lives).astype(np.int64)
        return self._streams[cause].binomial(count, chance) / np.maximum(count, 1)


def chance_of_death(before: Values, after: Values) -> Values:
    """Return the chance of dying while the share alive goes from `before` to `after`."""
    return np.where(before > 0, 1 - after / np.maximum(before, 1e-300), 1.0)
