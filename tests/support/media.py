"""Permeability fields for the porous half of the unit square."""

import numpy as np
from scipy.ndimage import gaussian_filter

_noise = gaussian_filter(np.random.default_rng(1).standard_normal((256, 256)), 8)


def _log_normal(deviation):
    return lambda x: np.exp(deviation / _noise.std() * _noise[tuple((255 * x).astype(int))])


def _is_odd(coordinates, bands):
    return (bands * coordinates).astype(int) % 2 == 1


MEDIA = {
    "clogging layer": lambda x: np.where(x[1] > 0.4375, 1e-4, 1),
    "gravel on clay": lambda x: np.where(x[1] > 0.4375, 1, 1e-6),
    "stripes": lambda x: np.where(_is_odd(x[0], 8), 1e-4, 1),
    "lenses": lambda x: np.where(_is_odd(x[0], 8) & _is_odd(x[1], 16), 1, 1e-6),
    "log-normal 2": _log_normal(2),
    "log-normal 4": _log_normal(4),
    "anisotropy": np.diag([1, 0.01]),
    "chessboard": lambda x: np.where(_is_odd(x[0], 8) ^ _is_odd(x[1], 8), 1, 1e-8),
}
