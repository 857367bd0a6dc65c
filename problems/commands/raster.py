"""Linear functions on triangles, as pixels.

Matplotlib's smooth shading blends colours, not values, and its 3D axes can only shade a triangle flat.
"""

import numpy as np

from ratprec._types import Array

PIXELS = 700
# Pairs of a triangle and a pixel that are tested at once; this bounds the memory.
PAIRS = 2**20


def rasterise(corners: Array, heights: Array, values: Array) -> tuple[Array, tuple[float, ...]]:
    """The value of the highest triangle at each pixel's centre, or NaN; and the extent, as for ``imshow``.

    ``corners`` has the shape (triangles, 3, 2), and the others (triangles, 3).
    """
    lower, upper = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    scaled = (corners - lower) / (upper - lower) * PIXELS - 0.5  # the centres are at the integers
    first = np.ceil(scaled.min(axis=1)).astype(int)
    spans = np.floor(scaled.max(axis=1)).astype(int) + 1 - first
    edges = scaled[:, 1:] - scaled[:, :1]
    has_area = abs(np.linalg.det(edges)) > 1e-9
    to_barycentric = np.linalg.inv(np.where(has_area[:, None, None], edges, np.eye(2)))
    counts = spans.prod(axis=1) * has_area
    ends = np.cumsum(counts)
    image, highest = np.full(PIXELS**2, np.nan), np.full(PIXELS**2, -np.inf)
    for start in range(0, ends[-1], PAIRS):
        # Each triangle is paired with the pixels of its bounding box.
        pairs = np.arange(start, min(start + PAIRS, ends[-1]))
        owners = np.searchsorted(ends, pairs, side="right")
        centres = first[owners] + np.column_stack(np.divmod(ends[owners] - 1 - pairs, spans[owners, 1]))
        weights = np.einsum("pi,pij->pj", centres - scaled[owners, 0], to_barycentric[owners])
        weights = np.column_stack([1 - weights.sum(axis=1), weights])
        inside = weights.min(axis=1) > -1e-9
        owners, weights, pixels = owners[inside], weights[inside], centres[inside] @ [1, PIXELS]
        height = np.sum(weights * heights[owners], axis=1)
        np.maximum.at(highest, pixels, height)
        visible = height == highest[pixels]
        image[pixels[visible]] = np.sum(weights * values[owners], axis=1)[visible]
    # Without the clip, rounding would give a constant some structure.
    image = image.clip(values.min(), values.max())
    return image.reshape(PIXELS, PIXELS), (lower[0], upper[0], lower[1], upper[1])
