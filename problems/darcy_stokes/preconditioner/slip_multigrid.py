"""Multigrid for A + βT on quadratic velocities, with one coarsening for every β.

A large β pins the tangential velocity on the interface. Two things let the cycle follow that:
interface nodes carry normal and tangential components, which Gauss–Seidel relaxes separately; and
they interpolate from interface nodes alone, so that coarse functions can be pinned too.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Map, Mask, Sparse
from ratprec.solvers.coarsening import COARSEST, classical_prolongation
from ratprec.solvers.matrices import with_int32

from ..discretisation.stokes import StokesFlow


@dataclass(frozen=True)
class SlipCoarsening:
    """``frames`` takes local nodal components to the system's unknowns; the rest is in those components."""

    frames: Sparse
    viscous: Sparse
    slip: Sparse
    prolongations: list[Sparse]

    @classmethod
    def of(cls, flow: StokesFlow, viscous: Sparse) -> "SlipCoarsening":
        """From quadratics to linears, and then as Ruge–Stüben coarsens the scalar Laplacian."""
        normals = flow.space.normals(flow.region.interface)
        vertices = flow.free_nodes[flow.free_nodes < flow.mesh.nvertices]
        fine, coarse = normals[flow.free_nodes], normals[vertices]
        # Gauss–Seidel copes with T far better in a nodal basis than with bubbles on top of quadratics.
        offsets, identity = (
            flow.space.bubble_offsets()[flow.free_nodes][:, flow.free_nodes],
            sp.eye_array(len(fine)),
        )
        linear = (identity + offsets) @ flow.space.linear_interpolation()[flow.free_nodes][:, vertices]
        prolongations = [_for_vectors(linear, fine, coarse)] if len(vertices) else []
        laplacian = sp.csr_array(flow.space.linear_laplacian())[vertices][:, vertices]
        while laplacian.shape[0] > COARSEST / 2:
            on_interface = coarse.any(axis=1)
            P, kept = classical_prolongation(_closed(laplacian, on_interface), anchored=on_interface)
            if P is None or P.shape[1] > 0.9 * P.shape[0]:
                break
            prolongations.append(_for_vectors(P, coarse, coarse[kept]))
            laplacian, coarse = (P.T @ laplacian @ P).tocsr(), coarse[kept]
        frames = _for_vectors(identity, 0 * fine, fine) @ _for_vectors(identity - offsets, fine, fine)
        viscous, slip = (frames.T.tocsr() @ matrix @ frames for matrix in (viscous, flow.slip))
        return cls(frames, viscous, slip, prolongations)


class SlipMultigrid:
    def __init__(self, coarsening: SlipCoarsening) -> None:
        from ratprec.solvers.fused.hierarchy import Hierarchy  # imports numba

        self._frames = coarsening.frames
        self._hierarchy = Hierarchy(coarsening.viscous, coarsening.slip, coarsening.prolongations)

    def __call__(self, beta: float) -> Map:
        cycle = self._hierarchy.approximate_inverse(beta)
        return lambda load: self._frames @ cycle(self._frames.T @ load)


def _closed(laplacian: Sparse, on_interface: Mask) -> Sparse:
    """The matrix with the interface's rows cut off from the interior, at unchanged row sums."""
    entries = (laplacian / laplacian.diagonal().max()).tocoo()
    cut = on_interface[entries.row] & (~on_interface[entries.col] | (entries.data > 0))
    closed = sp.csr_array(
        (entries.data, (entries.row, np.where(cut, entries.row, entries.col))), entries.shape
    )
    # Positive couplings may have outweighed the rest, or nothing may be left.
    neighbours = abs(closed).sum(axis=1) - abs(closed.diagonal())
    lacking = np.where(on_interface, np.maximum(np.maximum(neighbours, 1e-8) - closed.diagonal(), 0), 0)
    return with_int32((closed + sp.diags_array(lacking)).tocsr())


def _frames(normals: Array) -> Array:
    """Reflections that take the first axis to each normal or its opposite; the identity for a zero."""
    dim = normals.shape[1]
    mirrors = normals + np.copysign(normals.any(axis=1), normals[:, 0] + 0.0)[:, None] * np.eye(dim)[0]
    mirrors /= np.maximum(np.linalg.norm(mirrors, axis=1, keepdims=True), 1)
    return np.eye(dim) - 2 * mirrors[:, :, None] * mirrors[:, None]


def _for_vectors(P: Sparse, fine: Array, coarse: Array) -> Sparse:
    """Along a curved interface, each vector is turned with the normal before it is interpolated."""
    P = sp.csr_array(P)
    rows = np.repeat(np.arange(P.shape[0]), np.diff(P.indptr))
    a, b = coarse[P.indices], fine[rows]
    cosines = np.sum(a * b, axis=1)[:, None, None]
    skew = np.where(cosines > 0.5, b[:, :, None] * a[:, None] - a[:, :, None] * b[:, None], 0)
    turns = np.eye(a.shape[1]) + skew + skew @ skew / (1 + abs(cosines))
    return _block_matrix(
        P.data[:, None, None] * (_frames(fine)[rows] @ turns @ _frames(coarse)[P.indices]), P
    )


def _block_matrix(blocks: Array, pattern: Sparse) -> Sparse:
    shape = tuple(blocks.shape[1] * n for n in pattern.shape)
    matrix = sp.bsr_array(
        (np.where(abs(blocks) > 1e-14, blocks, 0), pattern.indices, pattern.indptr), shape
    ).tocsr()
    matrix.eliminate_zeros()
    return with_int32(matrix)
