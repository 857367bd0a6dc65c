"""The torsion function of `discretisation.channels`, on several ranks."""

import numpy as np

from ..._types import Array, Mask, Sparse
from ...darcy_stokes.forms.channels import TORSION_RTOL, TORSION_STEPS, rough_solution
from .._bindings import PETSc
from ..parallel.collective import Cleanup
from ..parallel.distributed_cycles import classical_cycle
from ..parallel.distributed_graph import DistributedGraph
from ..parallel.mats import distribute, set_map
from ..parallel.numbering import Numbering


def solve_torsion(vertices: Numbering, matrix: Sparse, load: Array, inside: Mask) -> Array:
    graph, (matrix,), (load,) = DistributedGraph(vertices).restricted(inside, [matrix], [load])
    w = rough_solution(matrix, load)[graph.own] if graph.is_whole else _by_multigrid(graph, matrix, load)
    return vertices.subset(inside).with_ghosts(w)


def _by_multigrid(graph: DistributedGraph, matrix: Sparse, load: Array) -> Array:
    with Cleanup() as cleanup:
        operator = cleanup.keep(distribute(matrix, graph.nodes))
        ksp = cleanup.keep(PETSc.KSP().create(operator.comm))
        ksp.setOperators(operator)
        set_map(ksp.getPC(), classical_cycle(graph, matrix, cleanup), "a Ruge-Stueben cycle")
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=TORSION_RTOL, atol=0, max_it=TORSION_STEPS)
        w, b = map(cleanup.keep, operator.createVecs())
        b.array_w[:] = load[graph.own]
        ksp.solve(b, w)
        return np.array(w.array_r)
