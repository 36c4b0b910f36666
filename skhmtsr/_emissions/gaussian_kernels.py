"""Inner loops of the Gaussian mixtures. Frames are expanded to ``[1, x, x**2]`` on the fly."""

from typing import Any

import numpy as np

from skhmtsr._core.fastmath import exp32, f32, log32
from skhmtsr._core.jit import Ints, Mat32, OutMat32, OutMat64, Vec32, finite_kernel, helper

# A block of products this size stays in the second-level cache.
_FRAMES = 192
_COMPONENTS = 256
_NEGLIGIBLE = 1e-4  # of a pdf's share of a frame
_FAR = 1e6  # deviations; further out, squares would overflow


@helper
def _expand(X: Any, t: Any, centre: Any, factor: Any, Z: Any, row: Any) -> None:
    dim = np.uint64(X.shape[1])  # unsigned indices need no check for wrapping, so loops vectorise
    one = np.uint64(1)
    Z[row, 0] = 1.0
    for d in range(dim):
        x = min(max((X[t, d] - centre[d]) * factor[d], f32(-_FAR)), f32(_FAR))
        Z[row, one + d] = x
        Z[row, one + dim + d] = x * x


@helper
def _log_sum_exp(products: Any, low: Any, high: Any, top: Any, total: Any) -> None:
    """Leave the result in row ``low``. Frames run along rows, whatever the mixture's size."""
    n = products.shape[1]
    for t in range(n):
        top[t] = products[low, t]
        total[t] = 0.0
    for g in range(low + 1, high):
        for t in range(n):
            top[t] = max(top[t], products[g, t])
    for g in range(low, high):
        for t in range(n):
            total[t] += exp32(products[g, t] - top[t])
    for t in range(n):
        products[low, t] = top[t] + log32(total[t])


@finite_kernel
def score(
    X: Mat32, centre: Vec32, factor: Vec32, matrix: Mat32, first: Ints, pdfs: Ints, out: OutMat32
) -> None:
    """Fill ``out[t, i]`` with the log density of frame t under ``pdfs[i]``."""
    width = matrix.shape[1]
    start = np.zeros(len(pdfs) + 1, np.int64)
    largest = _COMPONENTS
    for i in range(len(pdfs)):
        size = first[pdfs[i] + 1] - first[pdfs[i]]
        start[i + 1] = start[i] + size
        largest = max(largest, size)
    rows = np.empty((start[-1], width), np.float32)
    for i in range(len(pdfs)):
        for g in range(start[i + 1] - start[i]):
            to, source = rows[start[i] + g], matrix[first[pdfs[i]] + g]
            for k in range(width):
                to[k] = source[k]

    Z = np.zeros((_FRAMES, width), np.float32)
    space = np.empty(largest * _FRAMES, np.float32)
    top = np.empty(_FRAMES, np.float32)
    total = np.empty(_FRAMES, np.float32)
    for t0 in range(0, len(X), _FRAMES):
        n = min(_FRAMES, len(X) - t0)
        for t in range(n):
            _expand(X, t0 + t, centre, factor, Z, t)
        padded = min(_FRAMES, (n + 31) // 32 * 32)  # leaves the vector loops no scalar tail
        low = 0
        while low < len(pdfs):
            high, base = low + 1, start[low]
            while high < len(pdfs) and start[high + 1] - base <= _COMPONENTS:
                high += 1
            size = start[high] - base
            products = space[: size * padded].reshape((size, padded))
            np.dot(rows[base : base + size], Z[:padded].T, products)
            for i in range(low, high):
                if start[i + 1] - start[i] > 1:
                    _log_sum_exp(products, start[i] - base, start[i + 1] - base, top, total)
            for t in range(n):
                frame = out[t0 + t]
                for i in range(np.uint64(low), np.uint64(high)):
                    frame[i] = products[np.uint64(start[i] - base), t]
            low = high


@finite_kernel
def share(
    X: Mat32,
    centre: Vec32,
    factor: Vec32,
    matrix: Mat32,
    first: Ints,
    frame: Ints,
    pdf: Ints,
    weight: Vec32,
) -> Any:
    """Return frames, components and weights, from frames, pdfs and weights."""
    room, largest = 0, 1
    for p in pdf:
        room += first[p + 1] - first[p]
        largest = max(largest, first[p + 1] - first[p])
    frames = np.empty(room, np.int32)
    components = np.empty(room, np.int32)
    weights = np.empty(room, np.float32)
    Z = np.zeros((1, matrix.shape[1]), np.float32)
    part = np.zeros(largest, np.float32)
    n, expanded = 0, -1
    for i in range(len(pdf)):
        low, size = first[pdf[i]], first[pdf[i] + 1] - first[pdf[i]]
        part[0] = total = f32(1.0)
        if size > 1:
            if frame[i] != expanded:
                expanded = frame[i]
                _expand(X, expanded, centre, factor, Z, 0)
            top, total = f32(-3e38), f32(0.0)
            for g in range(size):
                product = f32(0.0)
                for k in range(matrix.shape[1]):
                    product += matrix[low + g, k] * Z[0, k]
                part[g] = product
                top = max(top, product)
            for g in range(size):
                part[g] = exp32(part[g] - top)
                total += part[g]
        for g in range(size):
            frames[n], components[n], weights[n] = frame[i], low + g, weight[i] * part[g] / total
            n += part[g] > f32(_NEGLIGIBLE) * total
    return frames[:n], components[:n], weights[:n]


@finite_kernel
def add(
    X: Mat32,
    centre: Vec32,
    factor: Vec32,
    frame: Ints,
    component: Ints,
    weight: Vec32,
    totals: OutMat64,
) -> None:
    """Add each weighted, expanded frame to its component's row."""
    Z = np.zeros((1, totals.shape[1]), np.float32)
    expanded = -1
    for i in range(len(frame)):
        if frame[i] != expanded:
            expanded = frame[i]
            _expand(X, expanded, centre, factor, Z, 0)
        g, w = component[i], np.float64(weight[i])
        for k in range(totals.shape[1]):
            totals[g, k] += w * Z[0, k]
