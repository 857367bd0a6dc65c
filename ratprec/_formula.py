"""A scalar function that knows its parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array, Numbers


@dataclass(frozen=True, repr=False)
class Formula:
    """``rule(x, *index, *orders, *scales)``.

    Pole selection fills the gaps in a family by varying ``orders`` evenly and ``scales``
    logarithmically. A function that ``decays`` to nothing has its error measured absolutely.
    """

    name: str
    rule: Callable[..., Array]
    index: tuple[int, ...] = ()
    orders: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    decays: bool = False

    @property
    def kind(self) -> str:
        """The name of the rule, such as "power"."""
        return self.rule.__name__.lstrip("_")

    @property
    def is_exponential(self) -> bool:
        """Whether this is exp(-τx) or φ_k(-τx), which have no singularity."""
        return self.decays and self.orders == (1,)

    def __call__(self, x: ArrayLike) -> Numbers:
        points = np.asarray(x)
        points = points.astype(np.result_type(points, float), copy=False)
        return self.rule(points, *self.index, *self.orders, *self.scales)[()]

    def __repr__(self) -> str:
        return self.name
