"""Mixtures of normals, held as rows (3, N) of weight, mean and 1/SD; the first `size` count."""

import numpy as np

from bayesits.kernels import special
from bayesits.kernels.jit import Floats, kernel


@kernel
def distribution(nodes: Floats, size: int, x: float) -> tuple[float, float, float]:
    """The distribution function at x, the density, and the density's slope."""
    means, roots, area, height = nodes[1], nodes[2], np.empty(size), np.empty(size)
    for node in range(size):  # apart from the sums, whose fixed order rules vector lanes out
        area[node], height[node] = special.normal((x - means[node]) * roots[node])
    below = density = slope = 0.0
    for node in range(size):
        part = nodes[0, node] * height[node] * roots[node]
        below += nodes[0, node] * area[node]
        density += part
        slope -= part * (x - means[node]) * roots[node] ** 2
    return below, density, slope


@kernel
def quantile(nodes: Floats, size: int, level: float, x: float, spread: float, near: float) -> float:
    """Halley's method from x, within a bracket. The error is about `spread` * `near`**3."""
    low, high = -np.inf, np.inf
    for attempt in range(300):
        below, density, slope = distribution(nodes, size, x)
        low, high = (x, high) if below < level else (low, x)
        newton = (level - below) / density
        step = newton / max(0.5, 1 + newton * slope / (2 * density))
        if abs(level - below) < 2 * near * min(level, 1 - level) and abs(step) < near * spread:
            return x + step
        reach = spread * 1.5**attempt
        x += step if abs(step) < reach else reach if below < level else -reach
        x = x if low < x < high else (low + high) / 2
    return np.nan


@kernel
def quantiles(nodes: Floats, levels: Floats, mean: float, spread: float) -> Floats:
    """Quantiles at rising levels, each search starting from the last."""
    out = np.empty(levels.size)
    for i in range(levels.size):
        out[i] = quantile(nodes, nodes.shape[1], levels[i], out[i - 1] if i else mean, spread, 1e-3)
    return out
