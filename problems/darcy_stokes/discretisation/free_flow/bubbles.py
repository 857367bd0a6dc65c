"""The velocity element in three dimensions.

The mean of a quadratic over a triangle depends on its edges alone. So on a regular interface, P2
cannot see a multiplier that alternates like a chessboard; one bubble on each face can.
"""

from typing import Any

import numpy as np
import skfem

from ratprec._types import Array

GRADIENTS = np.vstack([-np.ones(3), np.eye(3)])  # of the barycentric coordinates


class ElementTetP2FaceBubbles(skfem.ElementTetP2):
    """Hierarchical, so that leaving out any bubbles leaves P2 intact."""

    facet_dofs = 1
    maxdeg = 3
    dofnames = ("u", "u", "u")
    doflocs = np.vstack(
        [skfem.ElementTetP2.doflocs, skfem.ElementTetP2.doflocs[skfem.refdom.RefTet.facets].mean(axis=1)]
    )

    def lbasis(self, X: Array, i: int) -> tuple[Any, Any]:
        if i < 10:
            return super().lbasis(X, i)
        corners = self.refdom.facets[i - 10]
        a, b, c = np.array([1 - X.sum(axis=0), *X])[corners]
        return 27 * a * b * c, 27 * np.tensordot(GRADIENTS[corners].T, np.array([b * c, a * c, a * b]), 1)
