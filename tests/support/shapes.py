"""Triangulated surfaces."""

import meshio
import numpy as np
from scipy.spatial import ConvexHull


def sphere(level, jitter=0.0):
    """About 10 * 4**level points of a Fibonacci spiral. Jitter makes many of the triangles obtuse."""
    k = np.arange(count := 10 * 4**level)
    z, angle = 1 - (2 * k + 1) / count, np.pi * (3 - np.sqrt(5)) * k
    points = np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    points += jitter / 2**level * np.random.default_rng(0).standard_normal(points.shape)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, ConvexHull(points).simplices


def tube(n):
    """The unit cylinder from z = 0 to z = 1, open at both ends."""
    i, j = np.indices((4 * n, n + 1))
    points = np.stack([np.cos(np.pi * i / (2 * n)), np.sin(np.pi * i / (2 * n)), j / n], axis=-1)
    here = np.arange(i.size).reshape(i.shape)
    beside = np.roll(here, -1, axis=0)
    lower = np.stack([here[:, :-1], beside[:, :-1], beside[:, 1:]], axis=-1)
    upper = np.stack([here[:, :-1], beside[:, 1:], here[:, 1:]], axis=-1)
    return points.reshape(-1, 3), np.concatenate([lower, upper]).reshape(-1, 3)


def as_meshio(points, triangles):
    return meshio.Mesh(points, [("triangle", triangles)])
