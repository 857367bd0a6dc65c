"""The same operators on distributed PETSc matrices. Every call is collective."""

from ._mat import RationalMat
from ._pc import RationalPC, attach_mass
from ._resolvents import Resolvents

__all__ = ["RationalMat", "RationalPC", "Resolvents", "attach_mass"]
