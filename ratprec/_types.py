"""Type aliases used throughout."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Numbers: TypeAlias = NDArray[Any]  # float64 or complex128
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Interval: TypeAlias = tuple[float, float]
Target: TypeAlias = Callable[[Array], Any]
Map: TypeAlias = Callable[[Array], Array]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no type information


class Shaped(Protocol):
    """A SciPy sparse matrix, sparse array or LinearOperator."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Matrix: TypeAlias = Shaped | ArrayLike

EPS = float(np.finfo(float).eps)
