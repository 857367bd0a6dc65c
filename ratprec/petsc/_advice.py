"""Error messages for a user who has options and matrices, but no arguments to pass."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec

from .._errors import AccuracyError, ConvergenceError
from .._log import logger

Arguments = ParamSpec("Arguments")

# Messages read "cause; advice". The first word of this table that is in a message picks the new advice.
_ADVICE = {
    "diagonal is negative": "for a negative matrix, such as the Schur complement of a saddle point, "
    "set -{prefix}pc_rational_negative",
    "null space": "attach the whole null space to the matrix with setNullSpace (MatSetNullSpace), "
    'or compose it with the split\'s index set as "nullspace"',
    "schurcomplement": "give the split an assembled matrix, with -pc_fieldsplit_schur_precondition "
    "selfp, a11 or user",
    "raise rtol to": "raise -{prefix}pc_rational_rtol",
    "extend": "raise -{prefix}pc_rational_rtol, or leave out -{prefix}pc_rational_n_poles",
    "direct solver": "try -{prefix}rational_pc_type cholesky, or hypre",
}


@contextmanager
def advice_for_options(prefix: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, AccuracyError, ConvergenceError) as error:
        message = str(error)
        if advice := next((text for word, text in _ADVICE.items() if word in message), None):
            error.args = (f"{message.partition(';')[0]}; {advice.format(prefix=prefix)}",)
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
