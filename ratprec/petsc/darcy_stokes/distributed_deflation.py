"""The constant pressures of `darcy_stokes.deflation`, from distributed constraints."""

from collections.abc import Sequence

from ..._types import Indices, Sparse
from ...darcy_stokes.deflation import ConstantModes
from .._bindings import PETSc
from ..parallel.collective import Cleanup, Ranks
from ..parallel.distributed_graph import DistributedGraph
from ..parallel.mats import OnArrays, own_rows


class DistributedConstants(ConstantModes):
    def __init__(self, constraints: PETSc.Mat, sizes: Sequence[int], cleanup: Cleanup) -> None:
        self._mat, self.ranks = constraints, Ranks(constraints.comm, cleanup)
        super().__init__(OnArrays(constraints, cleanup), sizes, own_rows(constraints))

    def _connected_rows(self, rows: Sparse) -> Indices:
        pattern = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        with Cleanup() as scratch:
            part = scratch.keep(PETSc.Mat().createAIJ(self._mat.sizes, csr=pattern, comm=self._mat.comm))
            links = own_rows(scratch.keep(part.matMult(scratch.keep(part.transpose(PETSc.Mat())))))
        links.eliminate_zeros()
        graph, (links,), _ = DistributedGraph.around([links], self._mat.comm)
        return graph.bodies(links)[graph.own]
