"""Error messages for a user who has options and matrices, but no arguments to pass."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec

from .._errors import (
    ImplicitSchurComplement,
    Remediable,
    Singular,
    ToleranceTooTight,
    TooFewPoles,
    look_up_remedy,
)
from .._log import logger
from ..solvers.krylov.cg import Stalled
from ..solvers.pencils.pencil import Negative

Arguments = ParamSpec("Arguments")

_REMEDIES: dict[type, str] = {
    Negative: "for a negative matrix, such as the Schur complement of a saddle point, "
    "set -{prefix}pc_rational_negative",
    Singular: "attach the whole null space to the matrix with setNullSpace (MatSetNullSpace), "
    'or compose it with the split\'s index set as "nullspace"',
    ImplicitSchurComplement: "give the split an assembled matrix, with -pc_fieldsplit_schur_precondition "
    "selfp, a11 or user",
    ToleranceTooTight: "raise -{prefix}pc_rational_rtol{error.goal}",
    TooFewPoles: "raise -{prefix}pc_rational_rtol, or leave out -{prefix}pc_rational_n_poles",
    Stalled: "try -{prefix}rational_pc_type cholesky, or hypre",
}


@contextmanager
def advice_for_options(prefix: str) -> Iterator[None]:
    try:
        yield
    except Remediable as error:
        if remedy := look_up_remedy(error, _REMEDIES):
            error.advise(remedy.format(prefix=prefix, error=error))
        raise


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
