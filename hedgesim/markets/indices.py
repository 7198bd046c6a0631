"""The names of a world's further indices, and the correlations between all of them."""

import re
from collections.abc import Collection
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import AfterValidator

from hedgesim.core.spec import Correlation
from hedgesim.numerics.arrays import Array
from hedgesim.state.market import INDEX

_ROUNDING = 1e-9


def _plain_name(name: str) -> str:
    if name == INDEX:
        raise ValueError(
            f"{INDEX!r} is the index that the other keys describe: choose another name"
        )
    if not re.fullmatch(r"[\w-]+", name):
        raise ValueError(f"an index's name is letters, digits, _ and -, which {name!r} is not")
    return name


def _valid(rows: list[list[float]]) -> list[list[float]]:
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError("a correlation matrix has as many entries in each row as it has rows")
    matrix = np.array(rows, float)
    if (np.abs(matrix.diagonal() - 1) > _ROUNDING).any():
        raise ValueError("the diagonal of a correlation matrix is 1")
    if (apart := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING)).size:
        i, j = apart[0]
        raise ValueError(
            f"the matrix is not symmetric: row {i + 1}, column {j + 1} is {matrix[i, j]:g}, but"
            f" row {j + 1}, column {i + 1} is {matrix[j, i]:g}"
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise ValueError(
            "no indices can have these correlations: the matrix is not positive semi-definite"
            f" (its least eigenvalue is {least:.3g})"
        )
    return rows


IndexName: TypeAlias = Annotated[str, AfterValidator(_plain_name)]
CorrelationMatrix: TypeAlias = Annotated[list[list[Correlation]], AfterValidator(_valid)]


def misfit(rows: list[list[float]], names: Collection[str]) -> str | None:
    """Return why a matrix cannot be that of these indices, if it cannot."""
    if len(rows) == len(names):
        return None
    return f"correlations has {len(rows)} rows, but the indices are {', '.join(names)}"


def root(matrix: Array) -> Array:
    """Return Cholesky's lower factor, also of a matrix that is only semi-definite.

    It leaves the first index's paths as they are without the others.
    """
    factor = np.zeros_like(matrix)
    for k in range(len(matrix)):
        rest = matrix[k:, k] - factor[k:] @ factor[k]
        if rest[0] > 1e-12 * matrix[k, k]:
            factor[k:, k] = rest / np.sqrt(rest[0])
    return factor
