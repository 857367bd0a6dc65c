"""Answers with digits to spare: by mpmath, in extended precision, or by the Fourier transform."""

from math import factorial
from typing import Any

import mpmath
import numpy as np
import scipy.fft
import scipy.sparse as sp


def by_mpmath(A: Any, k: int, tau: float) -> Any:
    """The matrix φ_k(-τA) for k = 0 or 1, which is a block of one exponential, with 60 digits."""
    size = len(A)
    with mpmath.workdps(60):
        bordered = mpmath.zeros((k + 1) * size)
        bordered[:size, :size] = -mpmath.mpf(tau) * mpmath.matrix(A.tolist())
        if k:
            bordered[:size, size:] = mpmath.eye(size)
        return np.array(mpmath.expm(bordered)[:size, k * size :].tolist(), float)


def by_taylor(A: Any, k: int, tau: float, v: Any) -> Any:
    """φ_k(-τA) v by short Taylor steps in extended precision, on a matrix that is bordered by v."""
    if np.finfo(np.longdouble).eps > 1e-18:
        raise RuntimeError("this platform has no extended precision")
    kind = np.result_type(A.dtype, v.dtype, np.longdouble)
    X, state = -np.longdouble(tau) * sp.csr_array(A).astype(kind), v.astype(kind)
    # The norm of the square is what counts where the units differ, as in a wave equation.
    steps = int(np.sqrt(float((abs(X) @ abs(X)).sum(axis=1).max())) / 4) + 1
    if k:
        border = sp.csr_array(np.outer(state, np.eye(k)[0]))
        X = sp.block_array([[X, border], [None, sp.eye_array(k, k=1)]], format="csr")
        state = np.append(0 * state, np.eye(k)[-1])
    for _ in range(steps):
        term = state
        for j in range(1, 40):  # 4⁴⁰ / 40! = 1e-24
            term = X @ term / (steps * j)
            state = state + term
    return state[: len(v)].astype(np.result_type(A.dtype, v.dtype))


def by_fourier(f: Any, A: Any, v: Any) -> Any:
    """f(A) v for a real circulant A, whose eigenvalues are sums over one column, in extended precision."""
    column, size = sp.coo_array(sp.csc_array(A)[:, [0]]), len(v)
    offsets = np.where(column.row > size // 2, column.row - size, column.row)
    angles = (
        8 * np.arctan(np.longdouble(1)) * np.outer(scipy.fft.fftfreq(size, 1 / size).round(), offsets) / size
    )
    weights = column.data.astype(np.longdouble)
    # Written with 1 - cos = 2 sin², the small eigenvalues keep their digits.
    eigenvalues = weights.sum() - (2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles)) @ weights
    return scipy.fft.ifft(f(eigenvalues) * scipy.fft.fft(v.astype(np.longdouble))).real.astype(float)


def scalar_phi(k: int, z: Any) -> Any:
    """By its series near 0, and elsewhere by the recurrence."""
    near = abs(z) < 1
    value, far = np.exp(z), np.where(near, 1, z)
    for j in range(k):
        value = (value - np.longdouble(1) / factorial(j)) / far
    return np.where(near, sum((near * z) ** j / np.longdouble(factorial(j + k)) for j in range(22)), value)
