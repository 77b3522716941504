"""The paper's synthetic study: a subspace that moves along a random geodesic."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.geometry import exponential_map, project_out


def random_direction(point: Array, random: np.random.Generator) -> Array:
    """A tangent vector of unit norm."""
    direction = project_out(point, random.normal(size=point.shape))
    return direction / np.linalg.norm(direction)


def geodesic(
    seed: int,
    samples: int = 151,
    rows: int = 5,
    dimension: int = 3,
    drift: float = 5e-5,
    noise: float = 1e-3,
) -> tuple[list[Array], Array]:
    """Return the true bases, at most `drift` apart, and of each a sample with that much noise."""
    random = np.random.default_rng(seed)
    start = np.eye(rows, dimension)
    direction = random_direction(start, random)
    bases = [exponential_map(start, time * drift * direction) for time in range(samples)]
    errors = random.normal(size=(samples, rows))
    errors *= noise / np.linalg.norm(errors, axis=1, keepdims=True)
    return bases, np.array([basis @ random.normal(size=dimension) for basis in bases]) + errors


def signal_bounds(bases: list[Array], samples: Array, window: int) -> tuple[float, float]:
    """The tight constants of the paper's Assumption 3, over all full windows after the first."""
    values = [
        np.linalg.svd(samples[time - window + 1 : time + 1] @ bases[time], compute_uv=False)
        for time in range(window, len(samples))
    ]
    return float(np.min(values)), float(np.max(values))
