"""Where C shows through: callers that are C programs, and public functions that petsc4py does not wrap.

What a call assumes of the C library is checked at its first use.
"""

import ctypes
import inspect
from collections.abc import Callable
from functools import cache, wraps
from itertools import count, takewhile
from typing import ParamSpec

from .._log import logger
from ._bindings import PETSc

Arguments = ParamSpec("Arguments")


def audible_from_c(hook: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """PETSc tells a C program only that Python raised. If no Python code is above, log the message too."""

    @wraps(hook)
    def audible(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            hook(*args, **kwargs)
        except Exception as error:
            if (frame := inspect.currentframe()) is not None and frame.f_back is None:
                logger.error("ratprec: %s: %s", type(error).__name__, error)
            raise

    return audible


def reuses_preconditioner(pc: PETSc.PC) -> bool:
    """The flag behind ``-ksp_reuse_preconditioner`` and ``-snes_lag_preconditioner``."""
    _check_reuse_flag()
    return _reuse_flag(pc)


def set_failed(pc: PETSc.PC, failed: bool) -> None:
    """A KSP that sees this ends with ``DIVERGED_PC_FAILED``."""
    if hasattr(pc, "setFailedReason"):
        pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if failed else PETSc.PC.FailedReason.NOERROR)
    else:
        reason = _failed_reason("SUBPC_ERROR" if failed else "NOERROR")
        _call("PCSetFailedReason", pc.handle, ctypes.c_int(reason))


def add_reference(handle: int) -> None:
    """``incRef`` for an object of which Python holds no wrapper."""
    _call("PetscObjectReference", handle)


def _reuse_flag(pc: PETSc.PC) -> bool:
    flag = ctypes.c_int(0)  # zeroed, so that it serves whether a PetscBool has one byte or four
    _call("PCGetReusePreconditioner", pc.handle, ctypes.byref(flag))
    return bool(flag.value)


@cache
def _check_reuse_flag() -> None:
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    try:
        for flag in (True, False):
            pc.setReusePreconditioner(flag)
            if _reuse_flag(pc) != flag:
                raise _unsupported("PCGetReusePreconditioner does not return the flag that was set")
    finally:
        pc.destroy()


@cache
def _failed_reason(name: str) -> int:
    """A PCFailedReason, from PETSc's own table of their names, which ends with a null pointer."""
    table = ctypes.cast(_symbol("PCFailedReasons"), ctypes.POINTER(ctypes.POINTER(ctypes.c_char_p))).contents
    for value, entry in enumerate(takewhile(bool, (table[i] for i in count()))):
        if entry.decode().endswith(name):
            return value
    raise _unsupported(f"PCFailedReason has no value {name}")


def _call(name: str, handle: int, *arguments: object) -> None:
    if code := _symbol(name)(ctypes.c_void_p(handle), *arguments):
        raise PETSc.Error(code)


@cache
def _symbol(name: str) -> "ctypes._NamedFuncPointer":
    """Looking a name up in petsc4py's extension module also searches the libpetsc that it is linked to."""
    try:
        return ctypes.PyDLL(PETSc.__file__)[name]
    except (AttributeError, OSError):
        raise _unsupported(f"{name} is not found in its shared library") from None


def _unsupported(cause: str) -> RuntimeError:
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    return RuntimeError(
        f"RationalPC cannot work with this PETSc {version}: {cause}; use one of the tested versions, "
        "built with shared libraries"
    )
