"""The same operators on distributed PETSc matrices. Every call is collective."""

from importlib import import_module
from typing import Any

from ._mat import RationalMat
from ._pc import RationalPC, attach_mass
from ._resolvents import Resolvents

__all__ = ["DarcyStokesPC", "RationalMat", "RationalPC", "Resolvents", "attach_mass"]

# It shares its scalings and its flow network with the model problem, which is loaded only on request.
_LAZY = {"DarcyStokesPC": "ratprec.petsc.darcy_stokes.pc"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
