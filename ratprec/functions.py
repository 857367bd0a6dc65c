"""Scalar functions to apply to matrices. Any vectorised callable serves as well.

Examples
--------
>>> from ratprec import functions as fn
>>> f = fn.power(-0.5)
>>> f, float(f(4.0))
(power(-0.5), 0.5)
"""

import math as _math
from collections.abc import Sequence as _Sequence

import numpy as _np

from . import _checks
from ._formula import Formula as _Formula
from ._types import Array as _Array

__all__ = ["darcy_stokes", "exp", "fractional_resolvent", "inverse_power_sum", "log", "phi", "power"]


def power(p: float) -> _Formula:
    """``x**p``.

    Parameters
    ----------
    p : float

    Returns
    -------
    callable
        A vectorised function of x.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not a finite number in its range.

    See Also
    --------
    inverse_power_sum : The inverse of a sum of powers.
    log : The logarithm.

    Examples
    --------
    >>> from ratprec import functions as fn
    >>> fn.power(-0.5)([1, 4, 16])
    array([1.  , 0.5 , 0.25])
    """
    p = _checks.real("p", p)
    return _Formula(f"power({p:g})", _power, orders=(p,))


def fractional_resolvent(s: float, k: float) -> _Formula:
    """``1 / (x**s + k)``: an implicit step of size ``1/k``.

    Parameters
    ----------
    s : float
        The order, in (0, 1].
    k : float
        Not negative.

    Returns
    -------
    callable
        A vectorised function of x.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not a finite number in its range.

    See Also
    --------
    power : The case k = 0.
    ratprec.integrators.solve_heat : Implicit steps of a fractional heat equation.

    Examples
    --------
    >>> from ratprec import functions as fn
    >>> fn.fractional_resolvent(0.5, 1)([0, 1, 9])
    array([1.  , 0.5 , 0.25])
    """
    s, k = _checks.order(s), _checks.nonnegative("k", k)
    return _Formula(f"fractional_resolvent({s:g}, {k:g})", _resolvent, orders=(s,), scales=(k,))


def darcy_stokes(mu: float, K: float) -> _Formula:
    """``1 / (x**-0.5 / mu + K * x**0.5 / mu)``: the inverse of the Darcy–Stokes interface block.

    Parameters
    ----------
    mu, K : float
        The viscosity and the permeability, both positive.

    Returns
    -------
    callable
        A vectorised function of x.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not a finite number in its range.

    See Also
    --------
    inverse_power_sum : Any other sum of powers.

    Examples
    --------
    >>> from ratprec import functions as fn
    >>> fn.darcy_stokes(mu=2, K=1)([1, 4])
    array([1. , 0.8])
    """
    mu, K = _checks.positive("mu", mu), _checks.positive("K", K)
    return _Formula(f"darcy_stokes({mu:g}, {K:g})", _darcy_stokes, scales=(mu, K))


def inverse_power_sum(coefficients: _Sequence[float], powers: _Sequence[float]) -> _Formula:
    """``1 / sum(a * x**p for a, p in zip(coefficients, powers))``.

    Parameters
    ----------
    coefficients : sequence of float
        Not negative, and not all zero.
    powers : sequence of float
        One for each coefficient.

    Returns
    -------
    callable
        A vectorised function of x.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not a finite number in its range.

    See Also
    --------
    fractional_resolvent, darcy_stokes : Two such sums by name.

    Examples
    --------
    >>> from ratprec import functions as fn
    >>> fn.inverse_power_sum([1, 2], [1, 0.5])([4, 64])  # 1 / (x + 2 √x)
    array([0.125 , 0.0125])
    """
    if not (_np.iterable(coefficients) and _np.iterable(powers)):
        raise TypeError("coefficients and powers must be sequences of numbers")
    _checks.not_mapping("coefficients", coefficients)
    _checks.not_mapping("powers", powers)
    a = tuple(_checks.nonnegative("coefficients", value) for value in coefficients)
    p = tuple(_checks.real("powers", value) for value in powers)
    if len(a) != len(p):
        raise ValueError(f"coefficients and powers must have the same length, not {len(a)} and {len(p)}")
    if not any(a):
        raise ValueError("coefficients must include a positive one")
    return _Formula(f"inverse_power_sum({list(a)}, {list(p)})", _inverse_power_sum, orders=p, scales=a)


def exp(tau: float, s: float = 1) -> _Formula:
    """``exp(-tau * x**s)``.

    Parameters
    ----------
    tau : float
        The time, not negative.
    s : float
        The order, in (0, 1].

    Returns
    -------
    callable
        A vectorised function of x.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not a finite number in its range.

    See Also
    --------
    phi : The functions of exponential integrators.

    Examples
    --------
    >>> from ratprec import functions as fn
    >>> fn.exp(2)([0, 1]).round(4)
    array([1.    , 0.1353])
    """
    if isinstance(tau, complex) or _checks.real("tau", tau) < 0:
        error = TypeError if isinstance(tau, complex) else ValueError
        raise error(
            f"tau must not be negative or complex, not {tau}; for exp(z A) v, call "
            "funm_multiply(np.exp, z * A, v)"
        )
    tau, s = float(tau), _checks.order(s)
    return _Formula(f"exp({tau:g}, s={s:g})", _phi, index=(0,), orders=(s,), scales=(tau,), decays=True)


def phi(k: int, tau: float, s: float = 1) -> _Formula:
    """``phi_k(-tau * x**s)``, where ``phi_0 = exp`` and ``phi_k(z) = sum(z**j / (j + k)!)``.

    Parameters
    ----------
    k : int
        From 0 to 20.
    tau : float
        The time, not negative.
    s : float
        The order, in (0, 1].

    Returns
    -------
    callable
        A vectorised function of x.

    Raises
    ------
    TypeError, ValueError
        If a parameter is not a finite number in its range.

    See Also
    --------
    exp : The case k = 0.
    ratprec.Resolvents.phi_combination : A sum of such terms.

    Examples
    --------
    >>> from ratprec import functions as fn
    >>> fn.phi(1, 1)([0, 1]).round(4)  # (1 - exp(-x)) / x
    array([1.    , 0.6321])
    """
    k, tau, s = _checks.integer("k", k, 0, 20), _checks.nonnegative("tau", tau), _checks.order(s)
    return _Formula(f"phi({k}, {tau:g}, s={s:g})", _phi, index=(k,), orders=(s,), scales=(tau,), decays=True)


def log() -> _Formula:
    """The natural logarithm.

    Returns
    -------
    callable
        A vectorised function of x.

    See Also
    --------
    power : Powers.

    Examples
    --------
    >>> from ratprec import functions as fn
    >>> fn.log()([1, 10]).round(4)
    array([0.    , 2.3026])
    """
    return _Formula("log()", _log)


def _log(x: _Array) -> _Array:
    return _np.log(x)


def _power(x: _Array, p: float) -> _Array:
    return x**p


def _resolvent(x: _Array, s: float, k: float) -> _Array:
    return 1 / (x**s + k)


def _darcy_stokes(x: _Array, mu: float, K: float) -> _Array:
    return mu * _np.sqrt(x) / (1 + K * x)


def _inverse_power_sum(x: _Array, *parameters: float) -> _Array:
    terms = len(parameters) // 2
    powers, coefficients = parameters[:terms], parameters[terms:]
    return 1 / _np.sum([a * x**p for a, p in zip(coefficients, powers, strict=True) if a], axis=0)


def _phi(x: _Array, k: int, s: float, tau: float) -> _Array:
    z = _np.atleast_1d(-tau * x**s)
    values = _np.exp(z)
    # The recurrence cancels for |z| < k, which is just where the series' terms decrease.
    near = abs(z) < k
    for j in range(k):
        values = (values - 1 / _math.factorial(j)) / _np.where(near, 1, z)
    if k:
        series = [1 / _math.factorial(j + k) for j in range(20 + 2 * k)]
        values[near] = _np.polyval(series[::-1], z[near])
    return values.reshape(x.shape)
