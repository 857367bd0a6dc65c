"""Model problems on scikit-fem and meshio."""

from ratprec.darcy_stokes.preconditioner import DarcyStokesPreconditioner

from .darcy_stokes.discretisation.sampling import Field
from .darcy_stokes.problem import DarcyStokes
from .darcy_stokes.results.facet_values import Interface
from .darcy_stokes.solution import DarcyStokesSolution
from .fractional.problem import FractionalDiffusion
from .meshes.graded import graded_square
from .meshes.samples import sample_mesh
from .random_fields.matern import MaternField

__all__ = [
    "DarcyStokes",
    "DarcyStokesPreconditioner",
    "DarcyStokesSolution",
    "Field",
    "FractionalDiffusion",
    "Interface",
    "MaternField",
    "graded_square",
    "sample_mesh",
]
