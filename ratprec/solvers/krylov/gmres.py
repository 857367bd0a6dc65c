"""Restarted flexible GMRES (Saad, SIAM J. Sci. Comput. 14, 1993), with its sums taken by a pencil."""

import numpy as np

from ..._types import Array, Map
from ..pencils.pencil import Pencil

RESTART = 40


def gmres_cycle(
    pencil: Pencil, matrix: Map, preconditioner: Map, residual: Array, tolerance: float
) -> tuple[Array, int]:
    """A correction for one residual of shape (1, rows), and the number of steps taken.

    It minimises the residual in the norm of the inverse diagonal of M, and stops at ``tolerance``.
    """
    length = residual_norm(pencil, residual)
    basis, directions = np.empty((2, RESTART + 1, residual.shape[1]))
    basis[0] = residual[0] / length
    hessenberg, weights = np.zeros((RESTART + 1, RESTART)), np.zeros(0)
    for step in range(1, RESTART + 1):
        directions[step - 1] = preconditioner(basis[step - 1 : step])[0]
        image = matrix(directions[step - 1 : step])
        for _ in range(2):
            overlaps = pencil.gram(image / pencil.diagonal_M, basis[:step])
            image = image - overlaps @ basis[:step]
            hessenberg[:step, step - 1] += overlaps[0]
        hessenberg[step, step - 1] = remainder = residual_norm(pencil, image)
        if not np.isfinite(remainder):
            break
        projected, target = hessenberg[: step + 1, :step], length * np.eye(step + 1)[0]
        weights = np.linalg.lstsq(projected, target, rcond=None)[0]
        if remainder == 0 or np.linalg.norm(target - projected @ weights) <= tolerance:
            break
        basis[step] = image[0] / remainder
    return weights[None] @ directions[: len(weights)], step


def residual_norm(pencil: Pencil, residual: Array) -> float:
    return float(pencil.lumped_norms(residual / pencil.diagonal_M)[0])
