"""The torsion function of `discretisation.channels`, on several ranks."""

import numpy as np

from ratprec._types import Array, Mask, Sparse
from ratprec.petsc._bindings import PETSc
from ratprec.petsc._multigrid import set_levels
from ratprec.solvers.coarsening import COARSEST
from ratprec.solvers.matrices import with_int32

from ..discretisation.channels import TORSION_RTOL, TORSION_STEPS, rough_solution
from .collective import Holdings
from .graph import DistributedGraph
from .matrices import distribute
from .numbering import Numbering


def solve_torsion(vertices: Numbering, matrix: Sparse, load: Array, inside: Mask) -> Array:
    graph, (matrix,), (load,) = DistributedGraph(vertices).restricted(inside, [matrix], [load])
    w = rough_solution(matrix, load)[graph.own] if graph.is_whole else _by_multigrid(graph, matrix, load)
    return vertices.subset(inside).held(w)


def _by_multigrid(graph: DistributedGraph, matrix: Sparse, load: Array) -> Array:
    scale = graph.max(matrix.diagonal().max(initial=0))  # PyAMG has absolute thresholds
    matrix, own_load = matrix / scale, load[graph.own] / scale
    with Holdings() as held:
        matrices, interpolations = [held.keep(distribute(matrix, graph.nodes))], []
        while graph.size > COARSEST:
            P, kept = graph.prolongation(with_int32(matrix), anchored=None)
            if P is None:
                break
            interpolations.append(held.keep(distribute(P, graph.nodes, graph.nodes.subset(kept))))
            graph, (matrix,), _ = graph.coarser(P, kept, [matrix], [])
            matrices.append(held.keep(distribute(matrix, graph.nodes)))
        ksp = held.keep(PETSc.KSP().create(graph.nodes.comm))
        ksp.setOptionsPrefix("torsion_")
        ksp.setOperators(matrices[0])
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=TORSION_RTOL, atol=0, max_it=TORSION_STEPS)
        set_levels(ksp.getPC(), matrices, interpolations, "sor", coarse_steps=8)
        w, b = map(held.keep, matrices[0].createVecs())
        b.array_w[:] = own_load
        ksp.solve(b, w)
        return np.array(w.array_r)
