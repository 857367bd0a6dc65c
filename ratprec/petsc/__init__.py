"""The same operators on distributed PETSc matrices. Every call is collective."""

from ._ksp import configure_ksp
from ._mat import RationalMat
from ._pc import RationalPC, attach_mass
from ._resolvents import Resolvents
from .darcy_stokes.pc import DarcyStokesPC

__all__ = ["DarcyStokesPC", "RationalMat", "RationalPC", "Resolvents", "attach_mass", "configure_ksp"]
