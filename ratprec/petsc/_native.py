"""The few C functions that petsc4py does not wrap in every supported version."""

import ctypes

from ._bindings import PETSc

# Looking a name up in petsc4py's extension module also searches the libpetsc that it is linked to.
_library = ctypes.PyDLL(PETSc.__file__)
_OLD_SUBPC_ERROR = 6  # PC_SUBPC_ERROR in petscpctypes.h of 3.18.5


def reuses_preconditioner(pc: PETSc.PC) -> bool:
    """The flag behind ``-ksp_reuse_preconditioner`` and ``-snes_lag_preconditioner``."""
    flag = ctypes.c_int(0)  # zeroed, so that it serves whether a PetscBool has one byte or four
    _call("PCGetReusePreconditioner", pc.handle, ctypes.byref(flag))
    return bool(flag.value)


def set_failed(pc: PETSc.PC, failed: bool) -> None:
    """A KSP that sees this ends with ``DIVERGED_PC_FAILED``."""
    if hasattr(pc, "setFailedReason"):
        pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if failed else PETSc.PC.FailedReason.NOERROR)
    else:
        _call("PCSetFailedReason", pc.handle, ctypes.c_int(_OLD_SUBPC_ERROR if failed else 0))


def add_reference(handle: int) -> None:
    """``incRef`` for an object of which Python holds no wrapper."""
    _call("PetscObjectReference", handle)


def _call(name: str, handle: int, *arguments: object) -> None:
    if code := getattr(_library, name)(ctypes.c_void_p(handle), *arguments):
        raise PETSc.Error(code)
