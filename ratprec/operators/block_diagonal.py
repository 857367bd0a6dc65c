"""Block-diagonal operators."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._types import Matrix
from .linear import ColumnOperator


def block_diagonal(blocks: Iterable[Matrix]) -> LinearOperator:
    """The LinearOperator with these operators or matrices on its diagonal.

    It keeps the blocks themselves, so it follows their ``update``.

    Parameters
    ----------
    blocks : iterable of matrices or LinearOperators
        They need not be square.

    Returns
    -------
    LinearOperator

    Raises
    ------
    TypeError, ValueError
        If a block is neither, or there is none.

    See Also
    --------
    Resolvents.preconditioner : A block that can be updated in place.

    Examples
    --------
    >>> import numpy as np, ratprec as rp
    >>> rp.block_diagonal([2 * np.eye(2), 3 * np.eye(1)]) @ np.ones(3)
    array([2., 2., 3.])
    """
    operators = []
    for position, block in enumerate(blocks):
        try:
            operators.append(aslinearoperator(block))
        except TypeError:
            kind = type(block).__name__
            raise TypeError(f"blocks[{position}] must be a matrix or a LinearOperator, not {kind}") from None
    if not operators:
        raise ValueError("blocks is empty")
    return _BlockDiagonal(operators)


class _BlockDiagonal(ColumnOperator):
    def __init__(self, blocks: list[LinearOperator]) -> None:
        ends = np.cumsum([block.shape for block in blocks], axis=0)
        super().__init__(np.result_type(*(block.dtype for block in blocks)), tuple(map(int, ends[-1])))
        self._blocks, self._cuts = blocks, ends[:-1, 1]

    def _matmat(self, X: Any) -> Any:
        parts = np.split(np.asarray(X), self._cuts)
        return np.concatenate([block @ part for block, part in zip(self._blocks, parts, strict=True)])

    def _adjoint(self) -> _BlockDiagonal:
        return _BlockDiagonal([block.H for block in self._blocks])
