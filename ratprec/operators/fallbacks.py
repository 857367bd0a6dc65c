"""Trying routes in turn."""

from collections.abc import Callable
from functools import partial

from .._errors import AccuracyError, ConvergenceError
from .._log import logger
from .._types import Array, Target
from ..approximation.targets import NotFinite

# Real functions, a block of rows and a tolerance give the results, or None if the route declines.
Route = Callable[[list[Target], Array, float], Array | None]


def first_that_succeeds(routes: list[Route], functions: list[Target], block: Array, rtol: float) -> Array:
    """If all fail, the first error is raised: it comes from the route that suits the problem best."""
    errors: list[Exception] = []
    for route in routes:
        try:
            if (results := route(functions, block, rtol)) is not None:
                return results
        except (AccuracyError, NotFinite) as error:  # a series narrows the interval on which f is needed
            logger.info("fall-back: %s", error)
            errors.append(error)
    raise errors[0] if errors else AccuracyError(f"no route reaches rtol={rtol:g} at a bearable cost")


def beside_dense(dense: Route, competes: bool, trial: Route | None, sparse: list[Route]) -> list[Route]:
    """A dense route that ``competes`` follows only a ``trial`` of limited cost. Any other comes last."""
    if not competes:
        return [*sparse, dense]
    return [dense, *sparse] if trial is None else [partial(quietly, trial), dense, *sparse]


def quietly(trial: Route, functions: list[Target], block: Array, rtol: float) -> Array | None:
    try:
        return trial(functions, block, rtol)
    except (AccuracyError, ConvergenceError, ValueError) as error:  # so short a trial proves nothing
        logger.info("fall-back: %s", error)
        return None
