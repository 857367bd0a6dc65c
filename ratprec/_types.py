"""Type aliases used throughout."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Interval: TypeAlias = tuple[float, float]
Target: TypeAlias = Callable[[Array], Any]
Map: TypeAlias = Callable[[Array], Array]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no type information

EPS = float(np.finfo(float).eps)
