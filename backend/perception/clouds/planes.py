"""The floor and the walls of a scan. A plane is a unit normal n and an offset d: n·p + d = 0."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from ...core.rotations import unit
from .neighbours import Cloud

Plane = Float[np.ndarray, " 4"]

SPACING = 0.05  # metres between the points that planes are sought in
THICKNESS = 0.03  # on each side of a plane
MIN_AREA = 1.3  # square metres; no slice through a person is so large
MAX_BEHIND = 0.1  # a room's surfaces bound it: few points lie behind them
MAX_PLANES = 6
TRIALS = 200


def heights(points: Float[np.ndarray, "*batch 3"], plane: Plane) -> np.ndarray:
    return points @ plane[:3] + plane[3]


def room_planes(points: Cloud) -> list[Plane]:
    """The large planes that bound one frame, by RANSAC, each facing the rest of it."""
    rng = np.random.default_rng(0)
    planes, left = [], points
    for _ in range(MAX_PLANES):
        if len(left) * SPACING**2 < MIN_AREA:
            break
        plane = _largest_plane(left, rng)
        on = np.abs(heights(left, plane)) < THICKNESS
        if on.sum() * SPACING**2 < MIN_AREA:
            break
        left = left[~on]
        above = heights(points, plane)
        front, behind = (above > 4 * THICKNESS).sum(), (above < -4 * THICKNESS).sum()
        if min(front, behind) <= MAX_BEHIND * len(points):
            planes.append(plane if front >= behind else -plane)
    return planes


def _largest_plane(points: Cloud, rng: np.random.Generator) -> Plane:
    # Three points from one neighbourhood are far likelier to share a surface than any three.
    seeds = points[rng.integers(len(points), size=TRIALS)]
    near = np.asarray(KDTree(points).query(seeds, 100)[1])
    first, second = (points[rng.choice(near[:, 50:], axis=1)] - seeds for _ in range(2))
    normals = unit(np.cross(first, second))
    sample = points[rng.integers(len(points), size=3000)]
    votes = (np.abs(sample @ normals.T - (normals * seeds).sum(1)) < THICKNESS).sum(0)
    best = np.argmax(votes * normals.any(1))
    plane = np.append(normals[best], -normals[best] @ seeds[best])
    for reach in (2 * THICKNESS, THICKNESS, THICKNESS, THICKNESS / 2):
        on = points[np.abs(heights(points, plane)) < reach]
        if len(on) >= 3:
            normal = np.linalg.eigh(np.cov(on.T))[1][:, 0]
            plane = np.append(normal, -normal @ on.mean(0))
    return plane
