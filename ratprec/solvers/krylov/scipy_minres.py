"""MINRES with the arguments of SciPy's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator

from ... import _checks
from ..._threads import serial_blas
from ..._types import Array, Map, Matrix
from .minres import dual_norm
from .minres import minres as run_minres


@serial_blas()
def minres(
    A: Matrix,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-5,
    shift: float = 0.0,
    maxiter: int | None = None,
    M: Matrix | None = None,
    callback: Callable[[Array], object] | None = None,
    show: bool = False,
    check: bool = False,
) -> tuple[Array, int]:
    """Solve a real symmetric system by MINRES, until the residual is small in the preconditioner's norm.

    It takes the arguments of `scipy.sparse.linalg.minres`. That one compares the residual with ‖A‖ ‖x‖,
    and so can stop far too early on a badly scaled system. This one stops when r = b - A x, computed
    afresh, has ``r @ M @ r <= rtol**2 * (b @ M @ b)``.

    A field that carries little of that norm is less accurate than ``rtol``. For Darcy–Stokes at K = 1e-12,
    ``rtol=1e-8`` leaves errors of up to 1e-3 in the Darcy fields. Solving once more for the residual,
    ``x += minres(A, b - A @ x, M=P, rtol=1e-6)[0]``, removes them.

    Parameters
    ----------
    A : sparse matrix, array or LinearOperator
    b, x0 : array of shape (n,) or (n, 1)
        The right-hand side, and a first guess.
    rtol : float
    shift : float
        The system is ``(A - shift I) x = b``.
    maxiter : int, optional
        The most steps. The default is five times the unknowns.
    M : sparse matrix, array or LinearOperator, optional
        The preconditioner: a symmetric positive definite approximation of the inverse.
    callback : callable, optional
        It is called with the current x after each step.
    show : bool
        Print the steps and the residual at the end.
    check : bool
        Test first that A and M are symmetric.

    Returns
    -------
    x : ndarray of shape (n,)
    info : int
        0 if ``rtol`` is met. Otherwise the steps that were taken, until ``maxiter`` or rounding stopped them.

    Raises
    ------
    ValueError
        If the shapes do not fit, or the data are complex or not finite.
    ConvergenceError
        If M is not positive definite.

    See Also
    --------
    DarcyStokesPreconditioner, block_diagonal : Preconditioners for it.

    Examples
    --------
    >>> import numpy as np, ratprec as rp
    >>> x, info = rp.minres(np.array([[2.0, 1.0], [1.0, 0.0]]), [4.0, 1.0], rtol=1e-12)
    >>> x.round(8), info
    (array([1., 2.]), 0)
    """
    size = np.shape(b)[0] if np.ndim(b) else 0
    load, x = _vector("b", b, size), np.zeros(size) if x0 is None else _vector("x0", x0, size)
    times_A, precondition = (
        _product("A", A, size, check),
        np.copy if M is None else _product("M", M, size, check),
    )
    rtol, shift = _checks.nonnegative("rtol", rtol), _checks.real("shift", shift)
    most_steps = 5 * size if maxiter is None else _checks.integer("maxiter", maxiter)

    unit = 2.0 ** np.frexp(abs(load).max(initial=0))[1]  # so that no square overflows or vanishes
    load, x = load / unit, x / unit

    def multiply(vector: Array) -> Array:
        return times_A(vector) - shift * vector

    def report(correction: Array) -> None:
        if callback is not None:
            callback(unit * (x + correction))

    preconditioned = precondition(load)
    initial = dual_norm(load, preconditioned)
    residual, norm, before, steps = load, initial, np.inf, 0
    x *= bool(initial)
    while True:
        if x.any():
            residual = load - multiply(x)
            norm = dual_norm(residual, preconditioned := precondition(residual))
        # The recurrence's residual drifts from the true one. A fresh start mends that, until rounding rules.
        if norm <= rtol * initial or steps >= most_steps or norm > before / 2:
            break
        reduction = max(rtol * initial / norm, 1e-15)
        correction, taken = run_minres(
            multiply, precondition, residual, reduction, most_steps - steps, preconditioned, report
        )
        x, steps, before = x + correction, steps + taken, norm
    if show:
        print(f"MINRES: {steps} steps, relative residual {norm / (initial or 1):.1e}")
    return unit * x, 0 if norm <= rtol * initial else max(steps, 1)


def _vector(name: str, given: ArrayLike, size: int) -> Array:
    values = np.asarray(given)
    if values.shape not in ((size,), (size, 1)):
        raise ValueError(f"{name} must be one vector of {size} numbers, not of shape {values.shape}")
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be real and finite")
    return values.astype(float).ravel()


def _product(name: str, given: Any, size: int, check_symmetry: bool) -> Map:
    operator = aslinearoperator(given if hasattr(given, "shape") else np.asarray(given))
    if operator.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)} to fit b, not {operator.shape}")
    if np.issubdtype(operator.dtype, np.complexfloating):
        raise ValueError(f"{name} must be real")

    def times(vector: Array) -> Array:
        return np.array(operator.matvec(vector), dtype=float).ravel()

    if check_symmetry:
        u, v = np.random.default_rng(0).standard_normal((2, size))
        Au, Av = times(u), times(v)
        if abs(v @ Au - u @ Av) > 1e-6 * (np.linalg.norm(Au) + np.linalg.norm(Av)):
            raise ValueError(f"{name} is not symmetric")
    return times
