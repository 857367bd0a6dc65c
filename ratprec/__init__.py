"""Functions of large sparse matrices as sums of shifted solves, on solvers that are built once.

Start with `Resolvents`, or with `funm_multiply` for a single use.
"""

from . import functions
from ._errors import AccuracyError, ConvergenceError
from .approximation.fraction import PartialFraction
from .approximation.oga import oga
from .approximation.poles import Poles
from .approximation.reim import reim
from .approximation.selection import select_poles
from .darcy_stokes.forms.facet_laplacian import facet_laplacian
from .darcy_stokes.preconditioner import DarcyStokesPreconditioner
from .operators.block_diagonal import block_diagonal
from .operators.funm import funm_multiply
from .operators.linear import RationalOperator, RationalPreconditioner
from .operators.resolvents import Resolvents
from .solvers.krylov.scipy_minres import minres

__version__ = "0.4.0"
__all__ = [
    "AccuracyError",
    "ConvergenceError",
    "DarcyStokesPreconditioner",
    "PartialFraction",
    "Poles",
    "RationalOperator",
    "RationalPreconditioner",
    "Resolvents",
    "block_diagonal",
    "facet_laplacian",
    "functions",
    "funm_multiply",
    "minres",
    "oga",
    "reim",
    "select_poles",
]
